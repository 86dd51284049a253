"""Threads that take turns, for work that is spread over many small jobs."""

from collections.abc import Callable
from typing import TypeVar

import trio

from overlayd.env import Env
from overlayd.tasks import take_within

T = TypeVar("T")

# Many times a small pod's longest job. Past it, the job ahead is a large pod's, and is overtaken.
_PATIENCE = 0.05


class SerialEnv(Env):
    """An `Env` that runs offloaded jobs one at a time.

    Two threads at once pass Python's lock back and forth at each system call.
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
        held = await take_within(self._turn, _PATIENCE)
        try:
            return await self._env.offload(work)
        finally:
            if held:
                self._turn.release()
