"""Once a node's Solid server has hung under one query, later queries do not wait for it."""

import math

import trio

from overlayd.podindex.reader import Fetch, Meter
from overlayd.solid.http.client import Unreachable
from overlayd.wire.request import DEFAULT_TIMEOUT

# A read abandoned after this long, during which the server answered no other, shows a stall.
STALL_SECONDS = 2.5
# What a read then waits for any sign of life: thirty times what a sound server takes.
SHORT_WAIT = 0.5
# After this long one query waits in full again, in case the server has become merely slow.
DOUBT_SECONDS = 30.0


class CircuitBreaker:
    """Wraps a Fetch. A reader who asked for more than the default time is left to wait."""

    def __init__(self, fetch: Fetch) -> None:
        self._fetch = fetch
        self._answers = 0
        self._doubt_until = -math.inf
        self._hurried: set[trio.CancelScope] = set()

    async def __call__(self, url: str, meter: Meter) -> bytes | None:
        start, answers, scope = trio.current_time(), self._answers, trio.CancelScope()
        if (
            start < self._doubt_until
            and trio.current_effective_deadline() <= start + DEFAULT_TIMEOUT
        ):
            scope.deadline = start + SHORT_WAIT
            self._hurried.add(scope)
        try:
            with scope:
                content = await self._fetch(url, meter)
                self._answered()
                return content
        except trio.Cancelled:
            now = trio.current_time()
            if answers == self._answers and now - start >= STALL_SECONDS:
                self._doubt_until = now + DOUBT_SECONDS
            raise
        finally:
            self._hurried.discard(scope)
        raise Unreachable("it has stopped answering")

    def _answered(self) -> None:
        self._answers += 1
        self._doubt_until = -math.inf
        while self._hurried:
            self._hurried.pop().deadline = math.inf
