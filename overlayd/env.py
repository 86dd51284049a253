"""The clock, randomness and threads, passed in so that a simulation can replace them.

Durations and deadlines use Trio's own clock, which a simulation replaces through Trio.
"""

import os
import time
from collections.abc import Callable
from typing import TypeVar

import trio

T = TypeVar("T")


class Env:
    """The real world."""

    def now(self) -> float:
        """Seconds since the Unix epoch, for times that other machines will read."""
        return time.time()

    def random_bytes(self, size: int) -> bytes:
        return os.urandom(size)

    async def offload(self, work: Callable[[], T]) -> T:
        """Run CPU-heavy or blocking work away from the event loop."""
        return await trio.to_thread.run_sync(work)
