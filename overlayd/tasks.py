"""Running one job over many items at once."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

import trio

from overlayd.errors import OverlaydError

T = TypeVar("T")
R = TypeVar("R")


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
