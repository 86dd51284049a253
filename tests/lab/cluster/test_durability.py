"""A real daemon, killed or out of disk in the middle of registering a pod."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from overlayd import Client
from overlayd.cli import main
from overlayd.errors import OverlaydError
from overlayd.lab.cluster import processes
from overlayd.lab.cluster.local import Blueprint, build_cluster
from overlayd.lab.cluster.seeding import owner_webid
from overlayd.lab.data.corpus import Corpus
from overlayd.solid.identity.credentials import save_credentials
from tests.support.data import ROOT
from tests.support.network import doc

# The daemon, which sends itself SIGKILL inside a catalog transaction once a file appears.
DOOMED = """
import os, signal, sqlite3, sys
from overlayd.cli import main
trigger, statement, *arguments = sys.argv[1:]
connect = sqlite3.connect
def watch(sql):
    if sql.startswith(statement) and os.path.exists(trigger):
        os.kill(os.getpid(), signal.SIGKILL)
def traced(*a, **k):
    connection = connect(*a, **k)
    connection.set_trace_callback(watch)
    return connection
sqlite3.connect = traced
sys.exit(main(arguments))
"""
PODS = ("ada", "bea", "cyd", "dee")


def eventually(condition):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(OverlaydError):
            if condition():
                return
        time.sleep(0.05)
    assert condition()


class Server:
    """One node that knows of pods only through their owners' registrations."""

    def __init__(self, folder):
        self.folder = folder
        documents = tuple(doc(0, pod, "note", f"knee {pod}") for pod in PODS)
        blueprint = Blueprint(analyzer="plain", config={"solid": {"data": None}})
        self.cluster = build_cluster(folder, Corpus(documents, 1), blueprint)
        [self.node] = self.cluster.nodes
        self.home = Path(self.node.dir)
        self.daemon = None

    def start(self, *program):
        command = [sys.executable, *(program or ("-m", "overlayd")), "run", "--node", self.node.dir]
        self.daemon = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        eventually(lambda: self.search().complete)

    def kill(self):
        self.daemon.kill()
        self.daemon.wait()

    def register(self, pod):
        url, file = f"{self.node.solid}{pod}/", self.folder / f"{pod}.json"
        save_credentials(file, self.cluster.credentials(owner_webid(url)))
        flags = ["--credentials", str(file), "--indexer", "owner", "--via", self.node.http]
        return main(["index", url, *flags]) == 0

    def search(self):
        with Client(self.node.socket) as client:
            return client.search("knee")

    def found(self):
        return {hit.url.split("/")[3] for hit in self.search().hits}

    def keys(self):
        files = [
            *self.home.rglob("*.key"),
            *self.home.rglob("*.pem"),
            self.home / "credentials.json",
        ]
        assert len(files) >= 3
        return {file: file.read_bytes() for file in files}


@contextmanager
def serving(folder):
    server = Server(folder)
    processes.spawn(folder, "overlayd.lab.podhost", [str(folder / "podhost.json")], folder / "log")
    try:
        eventually(lambda: "http://" in (folder / "log").read_text())
        yield server
    finally:
        if server.daemon:
            server.kill()
        processes.stop_all(folder)


def test_a_kill_inside_a_catalog_write_loses_no_registration_or_key(tmp_path):
    trigger = tmp_path / "trigger"
    with serving(tmp_path / "cluster") as server:
        keys, registered = server.keys(), set()
        for kept, doomed, statement in [
            ("ada", "bea", "INSERT INTO grants"),
            ("cyd", "dee", "COMMIT"),
        ]:
            server.start("-c", DOOMED, str(trigger), statement)
            # Or the kill could strike as the daemon catches up with the last one.
            eventually(lambda: server.found() == registered)
            registered.update((kept, doomed))
            assert server.register(kept)
            trigger.touch()
            assert not server.register(doomed)
            assert server.daemon.wait(30) == -signal.SIGKILL
            trigger.unlink()
        server.start()
        eventually(lambda: server.found() == set(PODS))
        assert server.keys() == keys


def fill_the_disk(folder, tmpfs):
    with serving(folder) as server:
        keys, filler = server.keys(), server.home / "filler"
        if tmpfs:
            shutil.copytree(server.home, folder / "copy")
            subprocess.run(
                ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", server.home], check=True
            )
            shutil.copytree(folder / "copy", server.home, dirs_exist_ok=True)
        server.start()
        assert server.register("ada")

        def leave(room):
            if not tmpfs:
                limits = (room if room < 10**6 else resource.RLIM_INFINITY, resource.RLIM_INFINITY)
                resource.prlimit(server.daemon.pid, resource.RLIMIT_FSIZE, limits)
                return
            filler.unlink(missing_ok=True)
            filler.write_bytes(bytes(max(0, shutil.disk_usage(server.home).free - room)))

        # With no room the registration's own file fails; with one page, the catalog's write does.
        for room, pod in [(0, "bea"), (4096, "cyd")]:
            leave(room)
            assert not server.register(pod)
            assert server.found() == {"ada"}
        leave(10**7)
        assert server.register("bea")
        assert server.found() >= {"ada", "bea"}

        leave(0)
        server.kill()
        server.start()
        assert server.found() >= {"ada", "bea"}
        leave(10**7)
        eventually(lambda: server.found() == {"ada", "bea", "cyd"})
        assert server.keys() == keys


def test_a_full_disk_refuses_new_pods_and_loses_no_registration_or_key(tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    trial = [*private, "mount", "-t", "tmpfs", "tmpfs", tmp_path]
    if shutil.which("unshare") and not subprocess.run(trial, capture_output=True).returncode:
        command = [*private, sys.executable, __file__, tmp_path / "cluster"]
        subprocess.run(command, env={**os.environ, "PYTHONPATH": str(ROOT)}, check=True)
    elif hasattr(resource, "prlimit"):
        fill_the_disk(tmp_path / "cluster", tmpfs=False)
    else:
        pytest.skip("needs a private tmpfs or prlimit")


if __name__ == "__main__":
    fill_the_disk(Path(sys.argv[1]), tmpfs=True)
