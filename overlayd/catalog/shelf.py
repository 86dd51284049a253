"""One audience's part of the catalog, ready for queries."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from overlayd.catalog.batch import Batch
from overlayd.catalog.bloom import Bloom
from overlayd.catalog.contents import Kind
from overlayd.catalog.database import Database
from overlayd.catalog.pod_table import PodTable
from overlayd.catalog.segment import Segment
from overlayd.catalog.segment_file import open_segment
from overlayd.catalog.summary import Keys
from overlayd.errors import Malformed
from overlayd.podindex.format import Index
from overlayd.podindex.reader import Pod

_Unstored = dict[frozenset[int], Segment]  # By the ids of their parts.


@dataclass(frozen=True, slots=True)
class Filtered:
    """An index of which the catalog holds only a filter."""

    pod: Pod
    index: Index
    bloom: Bloom
    analyzer: str


@dataclass(frozen=True, eq=False)
class Shelf:
    """Never changed: a query keeps the shelves it began with, through all its rounds."""

    audience: str
    # By the name of its file if it is stored, and otherwise by the ids of its parts.
    segments: Mapping[str | frozenset[int], Segment]
    filtered: dict[int, Filtered]
    unsummarised: list[Pod]
    failing: bool
    documents: int
    length: int
    size: int
    bloom: bytes | None = None  # The filter of all its terms, if that is stored.

    def without_segments(self) -> "Shelf":
        """Not for queries. Its pods' filters are kept for the next shelf."""
        freed = sum(segment.size for segment in self.segments.values())
        return replace(self, segments={}, bloom=None, size=self.size - freed)

    @cached_property
    def pods(self) -> PodTable:
        return PodTable.of(list(self.segments.values()))


def load_shelf(
    database: Database,
    keys: Keys,
    audience: str,
    previous: Shelf | None = None,
    distrusted: Collection[str] = (),
) -> Shelf:
    """Open its stored segments and pack the rest, keeping what is right of the previous shelf."""
    if distrusted:  # Any segment might hold such a pod.
        previous, stored, granted = None, {}, database.granted(audience)
    else:
        stored = _open_stored(database, audience, previous.segments if previous else {})
        granted = database.unstored(audience)
    live = {part for part, state in granted.items() if state == "live"}
    failing = "failing" in granted.values()
    unstored: _Unstored = {
        parts: segment
        for parts, segment in (previous.segments.items() if previous else ())
        if isinstance(parts, frozenset) and parts <= live
    }
    filtered = {p: f for p, f in previous.filtered.items() if p in live} if previous else {}

    unsummarised: list[Pod] = []
    batches: dict[Kind, Batch] = {}
    for number in sorted(live.difference(filtered, *unstored)):
        part = database.part(number)
        if part.pod.url in distrusted:
            failing = True
        elif part.index is None:
            unsummarised.append(part.pod)
        elif part.kind == "bloom":
            bloom = Bloom.from_bytes(part.summary)
            filtered[number] = Filtered(part.pod, part.index, bloom, part.analyzer)
        else:
            kind: Kind = part.analyzer, part.kind
            if kind not in batches:
                batches[kind] = Batch(keys)
            batches[kind].add(number, part)
            if batches[kind].is_full:
                unstored |= _packed(batches.pop(kind))
    for kind, batch in batches.items():
        _take_in_small(batch, kind, unstored, database)
        unstored |= _packed(batch)

    segments: dict[str | frozenset[int], Segment] = dict([*stored.items(), *unstored.items()])
    packed, others = segments.values(), filtered.values()
    return Shelf(
        audience,
        segments,
        filtered,
        unsummarised,
        failing,
        documents=sum(len(s.lengths) for s in packed) + sum(f.index.documents for f in others),
        length=sum(s.length for s in packed) + sum(f.index.length for f in others),
        size=2000 + sum(s.size for s in packed) + sum(f.bloom.size + 1500 for f in others),
        bloom=database.filter(audience) if stored and not unstored and not filtered else None,
    )


def _open_stored(
    database: Database, audience: str, open_already: Mapping[str | frozenset[int], Segment]
) -> dict[str, Segment]:
    opened = {}
    for one in database.stored(audience):
        try:
            known = open_already.get(one.file)
            opened[one.file] = known or open_segment(database.folder / one.file, one.bytes)
        except Malformed:
            database.discard_segment(one)  # Its parts are then packed with the rest.
    return opened


def _packed(batch: Batch) -> _Unstored:
    return {frozenset(batch.parts): batch.pack()}


def _take_in_small(batch: Batch, kind: Kind, unstored: _Unstored, database: Database) -> None:
    alike = [
        (parts, len(segment.rows))
        for parts, segment in unstored.items()
        if (segment.analyzer, "full" if segment.details else "counts") == kind
    ]
    for parts, postings in sorted(alike, key=lambda pair: pair[1]):
        if batch.takes_in(postings):
            del unstored[parts]
            for number in sorted(parts):
                batch.add(number, database.part(number))
