"""Telling a service manager how the daemon stands, as sd_notify(3) does."""

import os
import socket
import time
from contextlib import suppress


class Manager:
    """Does nothing when no manager is listening."""

    def __init__(self) -> None:
        # Removed, so that a child that reads a stranger's document does not inherit it.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, state: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.settimeout(1)
                sender.sendto(state.encode(), self._address)
