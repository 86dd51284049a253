"""One daemon for each node folder. The lock dies with its process, however that ends."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from overlayd.errors import BadInput

_FILE = "overlayd.pid"


@contextmanager
def sole_daemon(folder: Path) -> Iterator[None]:
    with open(folder / _FILE, "a+b", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(
                f"The node in {folder} is already running, as process {running_pid(folder)}."
            ) from None
        with suppress(OSError):  # A full disk must not keep a node from answering.
            file.truncate(0)
            file.write(f"{os.getpid()}\n".encode())
        yield


def running_pid(folder: Path) -> int | None:
    try:
        with open(folder / _FILE, "rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(file.read())
    except (OSError, ValueError):
        pass
    return None
