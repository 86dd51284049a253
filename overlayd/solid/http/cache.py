"""A bounded memory of fetched documents, in which concurrent askers share one fetch."""

from collections import OrderedDict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import trio

from overlayd.errors import Refused

T = TypeVar("T")


@dataclass(slots=True)
class _Entry(Generic[T]):
    value: T | None = None
    loaded_at: float = float("-inf")
    failure: str = ""
    failed_at: float = float("-inf")


class FetchCache(Generic[T]):
    """Keeps what was fetched from each URL, so that many askers cost one request.

    Refusals are remembered too, for `failure_age`, and never displace a value still in date.
    """

    def __init__(self, size: int, failure_age: float) -> None:
        self._size = size
        self._failure_age = failure_age
        self._entries: OrderedDict[str, _Entry[T]] = OrderedDict()
        self._loading: dict[str, trio.Event] = {}

    def __len__(self) -> int:
        return len(self._entries)

    async def get(self, key: str, load: Callable[[str], Awaitable[T]], max_age: float) -> T:
        while True:
            entry, now = self._entries.get(key) or _Entry(), trio.current_time()
            if entry.value is not None and now - entry.loaded_at < max_age:
                self._entries.move_to_end(key)
                return entry.value
            if now - entry.failed_at < self._failure_age:
                raise Refused(entry.failure)
            if key not in self._loading:
                break
            # If the one who fetches is cancelled, the next in line takes over.
            await self._loading[key].wait()
        self._loading[key] = trio.Event()
        try:
            value = await load(key)
            self._keep(key, _Entry(value, trio.current_time()))
            return value
        except Refused as error:
            entry.failure, entry.failed_at = str(error), trio.current_time()
            self._keep(key, entry)
            raise
        finally:
            self._loading.pop(key).set()

    def _keep(self, key: str, entry: _Entry[T]) -> None:
        self._entries[key] = entry
        self._entries.move_to_end(key)
        if len(self._entries) > self._size:
            self._entries.popitem(last=False)
