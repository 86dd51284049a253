"""Which HTTP connections are served, and which give way when there are too many. No I/O."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import trio

# Connections kept only until they have read their refusal. Past this, the oldest is closed.
MAX_LEAVING = 1024
# Time for a TLS handshake and a request over a poor link.
LEAVING_TIMEOUT = 5.0
# A reply cannot be taken back, so its caller keeps its place for long enough to read a usual one.
REPLY_GRACE = 2.0


@dataclass(eq=False, slots=True)
class Caller:
    connection: trio.CancelScope
    """Cancelling it closes the connection."""
    place: trio.CancelScope = field(default_factory=trio.CancelScope)
    """Cancelling it stops the serving of requests, and leaves the connection open for a refusal."""
    replying_since: float | None = None

    @property
    def turned_away(self) -> bool:
        return self.place.cancel_called


class ConnectionLimiter:
    """Counts open connections, and chooses which to close when there is no room."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._served: set[Caller] = set()
        # Those whose turn it is to send or to read, longest first. They give way to new ones.
        self._waiting: dict[Caller, None] = {}
        self._leaving: dict[Caller, None] = {}

    @contextmanager
    def enter(self, connection: trio.CancelScope) -> Iterator[Caller]:
        """The new caller is itself turned away if no other can give way."""
        caller = Caller(connection)
        self._served.add(caller)
        self.idle(caller)
        if len(self._served) > self._size:
            self._turn_away(self._longest_waiting())
        try:
            yield caller
        finally:
            self._release(caller)

    def idle(self, caller: Caller) -> None:
        caller.replying_since = None
        self._wait_for(caller)

    def working(self, caller: Caller) -> None:
        """Its whole request has arrived."""
        self._waiting.pop(caller, None)

    def replying(self, caller: Caller) -> None:
        if caller.replying_since is None:
            caller.replying_since = trio.current_time()
        self._wait_for(caller)

    def _wait_for(self, caller: Caller) -> None:
        self._waiting.pop(caller, None)
        if caller in self._served:
            self._waiting[caller] = None

    def _longest_waiting(self) -> Caller:
        due = trio.current_time() - REPLY_GRACE
        return next(c for c in self._waiting if c.replying_since is None or c.replying_since <= due)

    def _turn_away(self, caller: Caller) -> None:
        if caller.replying_since is not None:
            self._close(caller)
            return
        self._release(caller)
        self._leaving[caller] = None
        caller.place.cancel()
        caller.connection.deadline = trio.current_time() + LEAVING_TIMEOUT
        if len(self._leaving) > MAX_LEAVING:
            self._close(next(iter(self._leaving)))

    def _close(self, caller: Caller) -> None:
        self._release(caller)
        caller.connection.cancel()

    def _release(self, caller: Caller) -> None:
        self._served.discard(caller)
        self._waiting.pop(caller, None)
        self._leaving.pop(caller, None)
