"""A call to a member as its caller sees it: pending, and then a reply."""

from collections.abc import Callable

import trio
from msgspec import Struct

from overlayd.errors import OverlaydError


class Reply(Struct, frozen=True):
    """`sent` and `received` are the sizes of the call's two frames."""

    body: object
    sent: int
    received: int


class PendingCall:
    """Needs no task of its own, so one task can have many out. `cancel` it when done with it."""

    __slots__ = ("_cancel", "_done", "_outcome", "ended", "queued", "sent")

    def __init__(self, sent: int, cancel: Callable[[], None]) -> None:
        self.sent = sent
        self.queued = False  # It leaves only once the link's writer has had a turn.
        self.ended: float | None = None  # When the reply or the error came.
        self._cancel = cancel
        self._done = trio.Event()
        self._outcome: Reply | OverlaydError

    def finish(self, outcome: Reply | OverlaydError, now: float) -> None:
        self._outcome, self.ended = outcome, now
        self._done.set()

    async def wait(self) -> None:
        """Gives no turn to other tasks if the call has ended already."""
        if self.ended is None:
            await self._done.wait()

    def reply(self) -> Reply:
        """Of a call that has ended. Raises the handler's own error, Unavailable or Overloaded."""
        if isinstance(self._outcome, OverlaydError):
            raise self._outcome
        return self._outcome

    def cancel(self) -> None:
        """Tell the peer to stop, unless the call has ended."""
        if self.ended is None:
            self._cancel()
