"""Documents that the catalog does not hold. They have no lengths, and no filter covers them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from overlayd.catalog.segment import Matches, Segment
from overlayd.catalog.summary import Hashes
from overlayd.podindex.format import Names
from overlayd.podindex.reader import Meter
from overlayd.search.compiler import Question
from overlayd.wire.rounds import Unmeasured


@dataclass(frozen=True, slots=True, eq=False)
class Matched(Segment):
    """The hits of one query, found by their source's own rules. It has no postings."""

    matches: Matches

    def match(self, terms: Hashes, *, every: bool) -> Matches:
        return self.matches


@dataclass(frozen=True, slots=True)
class Found:
    segment: Matched
    names: Mapping[tuple[str, str], Names]  # For each of the segment's files.
    counts: Unmeasured | None
    problem: str | None


@dataclass(frozen=True, slots=True)
class Extent:
    """How much of a source one reader may read."""

    pods: int
    documents: int
    problem: str | None


class Lookup(Protocol):
    async def find(self) -> Found:
        """May be cancelled and called again: what was read is kept."""


class Extra(Protocol):
    def look_up(self, reader: str | None, question: Question, meter: Meter) -> Lookup: ...

    async def extent(self, reader: str | None, meter: Meter) -> Extent: ...
