"""How the searches at an entry node ended, and how long the answered ones took."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import trio

from overlayd.errors import OverlaydError
from overlayd.wire.answer import Answer

# In seconds: from a search that skips every other node to the default timeout for all hits.
BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 60.0)
_KINDS = ("complete", "partial", "bad_input", "refused", "overloaded", "cancelled", "failed")


@dataclass(slots=True)
class Tally:
    """The figures that `overlayd status` shows."""

    complete: int = 0
    partial: int = 0
    running: int = 0
    messages: int = 0
    pod_requests: int = 0

    def answered(self, answer: Answer) -> None:
        self.complete += answer.complete
        self.partial += not answer.complete
        self.messages += answer.cost.messages
        self.pod_requests += answer.cost.pod_requests


class Outcomes:
    """The counters and the histogram that `/metrics` shows."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(_KINDS, 0)
        self.buckets = [0] * (len(BOUNDS) + 1)
        self.seconds = 0.0

    def answered(self, answer: Answer) -> None:
        self.counts["complete" if answer.complete else "partial"] += 1
        self.buckets[bisect_left(BOUNDS, answer.cost.ms / 1000)] += 1
        self.seconds += answer.cost.ms / 1000

    @contextmanager
    def unanswered(self) -> Iterator[None]:
        """Counts the error, if any, that ends a search."""
        try:
            yield
        except BaseException as error:
            cause = error
            while isinstance(cause, BaseExceptionGroup):
                cause = cause.exceptions[0]
            kind = cause.code if isinstance(cause, OverlaydError) else "failed"
            if isinstance(cause, trio.Cancelled):
                kind = "cancelled"
            self.counts[kind if kind in self.counts else "failed"] += 1
            raise
