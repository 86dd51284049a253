"""Running one job over many items at once, and taking turns."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import trio

from overlayd.errors import OverlaydError

T = TypeVar("T")
R = TypeVar("R")
Turn = trio.Lock | trio.StrictFIFOLock | trio.Semaphore


async def each(items: Sequence[T], job: Callable[[T], Awaitable[R]], workers: int = 8) -> list[R]:
    """Results in the order of `items`. The first of our own errors stops the rest and is raised."""
    if len(items) <= 1:
        return [await job(item) for item in items]
    results: dict[int, R] = {}
    errors: list[Exception] = []
    queue = iter(enumerate(items))

    async def work() -> None:
        try:
            for at, item in queue:
                results[at] = await job(item)
        except (OverlaydError, OSError) as error:
            errors.append(error)
            nursery.cancel_scope.cancel()

    async with trio.open_nursery() as nursery:
        for _ in range(min(workers, len(items))):
            nursery.start_soon(work)
    if errors:
        raise errors[0]
    return [results[at] for at in range(len(items))]


async def take_within(turn: Turn, seconds: float) -> bool:
    """False if the turn did not come in time. The caller releases one that did."""
    if _take(turn):
        return True
    with trio.move_on_after(seconds):
        await turn.acquire()
        return True
    return False


def _take(turn: Turn) -> bool:
    try:
        turn.acquire_nowait()
    except trio.WouldBlock:
        return False
    return True


class Holding:
    """Like `async with turn`, but spares a free turn the trip through the scheduler."""

    __slots__ = ("_turn",)

    def __init__(self, turn: Turn) -> None:
        self._turn = turn

    async def __aenter__(self) -> None:
        await trio.lowlevel.checkpoint_if_cancelled()
        if not _take(self._turn):
            await self._turn.acquire()

    async def __aexit__(self, *_: object) -> None:
        self._turn.release()
