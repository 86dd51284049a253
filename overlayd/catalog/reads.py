"""One view's reads of pod indexes: in parallel, and past the pods that fail."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from overlayd.errors import OverlaydError, Unavailable
from overlayd.podindex.reader import Pod
from overlayd.podindex.store import Withdrawn
from overlayd.solid.http.client import Unreachable
from overlayd.tasks import each

T = TypeVar("T")

# Times that an index may be found replaced under one query before its pod is given up.
_MAX_MISSES = 3
# Batches of reads with failures, after which the Solid server is taken to be failing.
_MAX_STRIKES = 3


class PodReads:
    """A pod that cannot be read is given up, and one whose index was replaced is loaded again."""

    def __init__(self, reload: Callable[[str], Awaitable[None]], parallel: int) -> None:
        self._reload = reload
        self._parallel = parallel
        self._misses: dict[str, int] = {}
        self._strikes = 0
        self.unreadable: dict[str, str] = {}  # By the pod's URL, with the reason.
        self.replaced: set[str] = set()  # The view clears this when it is opened again.

    @property
    def problem(self) -> str | None:
        reason = next(iter(self.unreadable.values()), None)
        return None if reason is None else f"a pod's index could not be read: {reason}"

    async def read(
        self, targets: Sequence[tuple[Pod, T]], read: Callable[[Pod, T], Awaitable[None]]
    ) -> bool:
        """False if an index had been replaced, so that the view must be opened again."""
        if not targets and self._strikes < _MAX_STRIKES:
            return True
        replaced: set[str] = set()
        unreadable = len(self.unreadable)

        async def attempt(target: tuple[Pod, T]) -> None:
            url = target[0].url
            try:
                if url not in self.unreadable and url not in replaced:
                    await read(*target)
            except Unreachable as error:
                raise Unavailable(f"its Solid server cannot be reached: {error}") from None
            except Withdrawn:
                replaced.add(url)
            except OverlaydError as error:
                self.unreadable[url] = str(error)

        await each(targets, attempt, self._parallel)
        self._strikes += len(self.unreadable) > unreadable
        if self._strikes >= _MAX_STRIKES:
            raise Unavailable(self.problem)
        await each(sorted(replaced), self._follow, self._parallel)
        return not replaced

    async def _follow(self, url: str) -> None:
        self.replaced.add(url)
        self._misses[url] = self._misses.get(url, 0) + 1
        try:
            if self._misses[url] == _MAX_MISSES:
                raise Unavailable("one of its files is missing")
            await self._reload(url)
        except OverlaydError as error:
            self.unreadable[url] = str(error)
