"""Collectors: which of the scored matches an answer keeps, and in what order."""

from dataclasses import dataclass
from typing import Protocol

from overlayd.ranking.scoring import Scores, best_first
from overlayd.wire.arrays import Integers


class Collector(Protocol):
    @property
    def limit(self) -> int | None:
        """How many hits are kept. With None all are, and nodes need not rank before they name."""

    @property
    def titles(self) -> bool:
        """Whether the hits' titles are wanted."""

    def order(self, scores: Scores, handles: Integers, counts: Integers) -> Integers:
        """The positions of the matches that are kept, first hit first."""


@dataclass(frozen=True, slots=True)
class BestFirst:
    """By score. Equal scores go by handle, so their order is the same on every route."""

    limit: int | None
    titles: bool = True

    def order(self, scores: Scores, handles: Integers, counts: Integers) -> Integers:
        return best_first(scores, handles, self.limit)
