"""Single commands, daemons and clusters, run as a user runs them."""

import json
import subprocess
import sys
from contextlib import contextmanager

from overlayd import Client, Unavailable
from tests.support.commands import eventually


def overlayd(*arguments, status=0, **options):
    command = [sys.executable, "-m", "overlayd", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def as_json(*arguments, status=0):
    return json.loads(overlayd(*arguments, "--json", status=status).stdout)


@contextmanager
def daemon(folder):
    """Yields the process once its socket answers."""

    def answers():
        assert process.poll() is None, (folder / "log").read_text()
        try:
            with Client(folder) as client:
                return client.status()
        except Unavailable:
            return None

    with open(folder / "log", "ab") as log:
        command = [sys.executable, "-m", "overlayd", "run", "--node", folder]
        process = subprocess.Popen(command, stderr=log)
    try:
        eventually(answers)
        yield process
    finally:
        process.terminate()
        process.wait(60)


@contextmanager
def cluster(folder, corpus, *flags):
    """Yields the nodes of cluster.json."""
    overlayd("cluster", "up", folder, "--corpus", corpus, *flags)
    try:
        yield json.loads((folder / "cluster.json").read_text())["nodes"]
    finally:
        overlayd("cluster", "down", folder)
