"""Sources of documents besides the catalog, such as another system's indexes.

A source matches a query by its own rules. Its documents have no known length, and no filter
covers them, so a node that has a source gives no leases and is always asked.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from overlayd.catalog.matching import SegmentMatches
from overlayd.podindex.format import Names
from overlayd.podindex.reader import Meter
from overlayd.search.compiler import CompiledQuery
from overlayd.wire.rounds import Unmeasured


@dataclass(frozen=True, slots=True)
class Found:
    matches: SegmentMatches | None = None
    names: Mapping[tuple[str, str], Names] | None = None  # For each of the segment's files.
    counts: Unmeasured | None = None
    problem: str | None = None  # Why there may be more.


class Lookup(Protocol):
    """One query in one source."""

    async def find(self) -> Found:
        """May be cancelled and called again: what was read is kept."""


class DocumentSource(Protocol):
    def look_up(self, query: CompiledQuery, meter: Meter) -> Lookup: ...
