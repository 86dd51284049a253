"""What all the links of one node have in common: handlers, counters and its sense of load."""

import traceback
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from structlog.typing import FilteringBoundLogger

from overlayd.errors import OverlaydError
from overlayd.mesh.settings import MeshSettings
from overlayd.mesh.waiting import Awareness

Handler = Callable[[str, object], Awaitable[object]]


@dataclass(slots=True)
class Traffic:
    """Totals over all of a node's links."""

    frames_sent: int = 0
    frames_received: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0


@dataclass
class LinkContext:
    """What each link needs from its node: settings, the log, and the handlers of calls."""

    settings: MeshSettings
    log: FilteringBoundLogger
    handlers: dict[str, Handler] = field(default_factory=dict)
    awareness: Awareness = field(default_factory=Awareness)
    traffic: Traffic = field(default_factory=Traffic)

    async def handle(self, peer: str, op: str, body: object) -> object:
        """Run a handler. Raises only OverlaydError."""
        handler = self.handlers.get(op)
        if handler is None:
            raise OverlaydError(f"it does not know the operation {op[:40]!r}; upgrade it")
        try:
            return await handler(peer, body)
        except Exception as error:
            raise self.blame(op, error) from None

    def blame(self, op: str, error: BaseException) -> OverlaydError:
        while isinstance(error, BaseExceptionGroup):
            bugs = [e for e in error.exceptions if not isinstance(e, OverlaydError)]
            error = (bugs or error.exceptions)[0]
        if isinstance(error, OverlaydError):
            return error
        # The exception's own text is left out, because it may quote a query.
        trace = "".join(traceback.format_tb(error.__traceback__))
        self.log.error("handler failed", op=op, error=type(error).__name__, trace=trace)
        return OverlaydError("internal error; see that node's log")
