"""Fresh child processes, without the cost of starting Python for each.

A server imports the parsers once, and forks for each connection that it is handed. It never reads
from one, so no child inherits anything of an earlier document. The server in `multiprocessing`
would do the same, but it imports the main script of the program that uses us a second time.
"""

import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

# Longer than the pauses within one pod's indexing. An idle node gets the memory back.
IDLE_SECONDS = 20


class ForkServer:
    """Runs `python -m module` when it is needed. That module must call `serve`."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._control: socket.socket | None = None
        self._lock = threading.Lock()

    def connect(self) -> socket.socket:
        """A connection to a new child. It closes unanswered if the server was just ending."""
        ours, theirs = socket.socketpair()
        with self._lock, theirs:
            if self._control:
                with suppress(OSError):
                    socket.send_fds(self._control, [b"."], [theirs.fileno()])
                    return ours
                self._control.close()
            self._control, far = socket.socketpair()
            with far:
                self._control.setblocking(False)
                socket.send_fds(self._control, [b"."], [theirs.fileno()])
                self._start(far)
        return ours

    def _start(self, control: socket.socket) -> None:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", self._module],
            stdin=control.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,  # Parsers' warnings quote the document.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        threading.Thread(target=process.wait, name="fork server", daemon=True).start()


def serve(handle: Callable[[socket.socket], None]) -> None:
    """Calls `handle` in a child for each connection, until it is idle or its parent has ended."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system then reaps the children.
    control = socket.socket(fileno=os.dup(0))
    while select.select([control], [], [], IDLE_SECONDS)[0]:
        _, descriptors, _, _ = socket.recv_fds(control, 1, 1)
        if not descriptors:
            return
        with socket.socket(fileno=descriptors[0]) as connection:
            if os.fork() == 0:
                try:
                    # A child must not be able to take the connections of later documents.
                    control.close()
                    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                    handle(connection)
                finally:
                    os._exit(0)


def end_with(connection: socket.socket) -> None:
    """For a child that has read its request: it ends as soon as nobody waits for the answer."""

    def watch() -> None:
        with suppress(OSError):
            connection.recv(1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
