"""Waiting for work, and judging how long to wait for others."""

import math

import trio

# Scheduling delays up to this are normal.
_NORMAL_LAG = 0.01
# When this node's timers run late, peers on the same host or under the same load are likely to
# stall for much longer, since a stall is many turns on the processor and a timer needs one.
_LAG_FACTOR = 30
_MAX_EXTRA_PATIENCE = 8.0
_HALF_LIFE = 3.0


class Awareness:
    """A node that is slow itself waits longer before it blames others."""

    def __init__(self) -> None:
        self._extra = 0.0
        self._at = 0.0

    def woke(self, due: float) -> None:
        """Note that a timer set for `due` has just fired."""
        now = trio.current_time()
        extra = min((now - due - _NORMAL_LAG) * _LAG_FACTOR, _MAX_EXTRA_PATIENCE)
        if extra > self.patience(0):
            self._extra, self._at = extra, now

    def patience(self, usual: float) -> float:
        if not self._extra:
            return usual
        return usual + self._extra * math.pow(0.5, (trio.current_time() - self._at) / _HALF_LIFE)

    async def sleep(self, seconds: float) -> None:
        due = trio.current_time() + seconds
        await trio.sleep_until(due)
        self.woke(due)


class AutoResetEvent:
    """Wakes one task, and clears as it does. Sets that come while it is busy count as one."""

    def __init__(self) -> None:
        self._event = trio.Event()

    def set(self) -> None:
        self._event.set()

    async def wait(self, deadline: float = math.inf) -> None:
        if deadline == math.inf:
            await self._event.wait()
        else:
            with trio.move_on_at(deadline):
                await self._event.wait()
        self.clear()

    def clear(self) -> None:
        if self._event.is_set():
            self._event = trio.Event()
