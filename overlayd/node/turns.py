"""Threads that take turns, for work that is spread over many small jobs."""

from collections.abc import Callable
from typing import TypeVar

import trio

from overlayd.env import Env
from overlayd.tasks import take

T = TypeVar("T")

# Many times a small pod's longest job. Past it, the job ahead is a large pod's, and is overtaken.
_PATIENCE = 0.05


class Turns(Env):
    """Two threads at once pass Python's lock back and forth at each system call.

    That costs small pods a sixth more time, and every query in between waits for both.
    """

    def __init__(self, env: Env) -> None:
        self._env = env
        self._turn = trio.Lock()

    def now(self) -> float:
        return self._env.now()

    def random_bytes(self, size: int) -> bytes:
        return self._env.random_bytes(size)

    async def offload(self, work: Callable[[], T]) -> T:
        if not (held := take(self._turn)):
            with trio.move_on_after(_PATIENCE):
                await self._turn.acquire()
                held = True
        try:
            return await self._env.offload(work)
        finally:
            if held:
                self._turn.release()
