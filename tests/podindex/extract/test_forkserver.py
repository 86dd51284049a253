"""The children that read documents are apart from each other, and none outlives its use."""

import os
import signal
import time

import pytest

from overlayd.errors import Unavailable
from overlayd.podindex.extract import forkserver, isolated

SERVER = """
import os, time
from overlayd.podindex.extract import forkserver

seen = []

def handle(connection):
    seen.append(1)
    connection.sendall(f"{os.getpid()} {os.getppid()} {len(seen)}".encode())
    forkserver.end_with(connection)
    time.sleep(600)

forkserver.serve(handle)
"""


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "counting.py").write_text(SERVER)
    monkeypatch.syspath_prepend(tmp_path)
    return forkserver.ForkServer("counting")


def ask(server):
    with server.connect() as connection:
        return [int(number) for number in connection.recv(99).split()]


def wait_until_gone(process):
    with pytest.raises(ProcessLookupError):
        for _ in range(30_000):
            os.kill(process, 0)
            time.sleep(0.01)


def test_each_child_starts_afresh_and_ends_when_nobody_waits_for_it(server):
    (first, _, count), (second, _, next_count) = ask(server), ask(server)
    assert first != second
    assert count == next_count == 1
    wait_until_gone(first)


def test_a_server_that_has_ended_is_replaced(server):
    _, parent, _ = ask(server)
    os.kill(parent, signal.SIGKILL)
    wait_until_gone(parent)
    assert ask(server)[1] != parent


async def test_a_server_that_cannot_start_is_not_blamed_on_the_document(monkeypatch):
    monkeypatch.setattr(isolated, "_SERVER", forkserver.ForkServer("overlayd.missing"))
    with pytest.raises(Unavailable, match="Reinstall"):
        await isolated.extract(b"knee", "text/plain", None)
