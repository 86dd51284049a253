"""Collectors: which of the scored matches an answer keeps, and in what order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from overlayd.ranking.scoring import Scores, best_first
from overlayd.wire.arrays import Integers


class Collector(Protocol):
    """Nodes and relays keep the matches with the highest keys. The entry node gives the order."""

    @property
    def limit(self) -> int | None:
        """How many hits are kept. With None all are, and nodes need not rank before they name."""

    @property
    def unnamed(self) -> int:
        """How many of the first will be dropped, and so need no read of a pod."""

    @property
    def titles(self) -> bool:
        """Whether the hits' titles, types and dates are wanted."""

    def keys(self, scores: Scores, dates: Callable[[], Integers]) -> Scores: ...

    def order(self, keys: Scores, handles: Integers, counts: Integers) -> Integers:
        """The positions of the matches that are kept, first hit first."""


@dataclass(frozen=True)
class BestFirst:
    """By score. Equal scores go by handle, so their order is the same on every route."""

    limit: int | None
    unnamed: int = 0
    titles: bool = True

    def keys(self, scores: Scores, dates: Callable[[], Integers]) -> Scores:
        return scores

    def order(self, keys: Scores, handles: Integers, counts: Integers) -> Integers:
        return best_first(keys, handles, self.limit)


class NewestFirst(BestFirst):
    """By date, and within one second by score. Documents of unknown date come last."""

    def keys(self, scores: Scores, dates: Callable[[], Integers]) -> Scores:
        keys: Scores = dates() + scores / (4 * (1 + abs(scores))) + 0.25
        return keys
