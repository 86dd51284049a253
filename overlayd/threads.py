"""Work on a thread that stops when its task is cancelled."""

import threading
from collections.abc import Callable
from typing import TypeVar

import trio

from overlayd.env import Env

T = TypeVar("T")


async def stoppable(env: Env, work: Callable[[threading.Event], T]) -> T:
    """`work` must end soon after its event is set. What it then gives or raises is dropped."""
    stop = threading.Event()
    failure = None

    async def watch() -> None:
        try:
            await trio.sleep_forever()
        finally:
            stop.set()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(watch)
        try:
            result = await env.offload(lambda: work(stop))
        except Exception as error:
            failure = error  # Raised outside the nursery, so that it is not wrapped in a group.
        nursery.cancel_scope.cancel()
    await trio.lowlevel.checkpoint_if_cancelled()
    if failure:
        raise failure
    return result
