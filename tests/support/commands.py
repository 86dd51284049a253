"""The real command line and daemon, as separate processes with a home folder of their own."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from overlayd.client.blocking import Client
from overlayd.errors import OverlaydError
from overlayd.node.config import load_config
from tests.support.ports import keep_ports

# Only a failure waits this long.
PATIENCE = 180


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)


@dataclass
class Shell:
    home: Path
    daemon: subprocess.Popen | None = None

    @property
    def node(self):
        return self.home / "node"

    @property
    def log(self):
        return self.home / "daemon.log"

    def run(self, *arguments, status=0, stdin=""):
        with self.spawn(arguments, subprocess.PIPE, subprocess.PIPE) as process:
            try:
                out, err = process.communicate(stdin, timeout=2 * PATIENCE)
            finally:
                process.kill()
        assert process.returncode == status, out + err
        assert "Traceback" not in err, err
        return subprocess.CompletedProcess(arguments, status, out, err)

    def search(self, *arguments):
        answer = json.loads(self.run("search", *arguments, "--all", "--json").stdout)
        return {hit["url"] for hit in answer["hits"]}

    def found(self, query, reader=None):
        """Over the socket, which saves starting a process. None if the answer is partial."""
        with Client(self.node) as client:
            answer = client.request({"op": "search", "query": query, "as": reader, "top": None})
        return {hit["url"] for hit in answer["hits"]} if answer["complete"] else None

    def status(self):
        with Client(self.node) as client:
            return client.status()

    @contextmanager
    def background(self, *arguments):
        with (
            (self.home / "background.log").open("w") as log,
            self.spawn(arguments, log, log) as process,
        ):
            try:
                yield process
            finally:
                process.kill()

    def start(self):
        with self.log.open("a") as log:
            self.daemon = self.spawn(["run"], log, log)

        def loaded():
            assert self.daemon.poll() is None, self.log.read_text()
            try:
                return self.status()["catalog"]["loaded"]
            except OverlaydError:
                return False

        eventually(loaded)

    def stop(self):
        if self.daemon:
            self.daemon.terminate()
            self.daemon.communicate(timeout=PATIENCE)
            self.daemon = None
            keep_ports(load_config(self.node))

    @property
    def environment(self):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("XDG_")}
        return inherited | {"HOME": str(self.home), "OVERLAYD_NODE": str(self.node)}

    def spawn(self, arguments, stdout, stderr):
        return subprocess.Popen(
            [sys.executable, "-m", "overlayd", *map(str, arguments)],
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=stdout,
            stderr=stderr,
            text=True,
        )
