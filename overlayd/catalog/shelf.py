"""One audience's part of the catalog, in memory and ready for queries."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overlayd.catalog.bloom import Bloom
from overlayd.catalog.database import Database, Part
from overlayd.catalog.positions import Gathered
from overlayd.catalog.segment import Segment, SegmentDetails
from overlayd.catalog.summary import HashedIndex
from overlayd.podindex.details import load_details
from overlayd.podindex.format import Index
from overlayd.podindex.reader import Pod
from overlayd.wire import schema

# A changed pod has its segment packed again, which at this size takes about 0.1 s and 50 MB.
SEGMENT_POSTINGS = 1_000_000
# Each small segment is at least this many times the next smaller, so a shelf has few of them.
_GROWTH = 4

# What the parts of one segment have in common: their analyser, and whether they have details.
_Kind = tuple[str, bool]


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
    segments: dict[frozenset[int], Segment]  # By the ids of their parts.
    filtered: dict[int, Filtered]
    unsummarised: list[Pod]
    failing: bool
    documents: int
    length: int
    size: int

    @cached_property
    def pod_lengths(self) -> dict[Pod, int]:
        """Of the pods in its segments. An audience has at most one index in a pod."""
        lengths: dict[Pod, int] = {}
        for segment in self.segments.values():
            pods, pod_of = segment.pods
            sums = np.bincount(pod_of, segment.lengths, len(pods)).astype(np.int64)
            lengths.update(zip(pods, sums.tolist(), strict=True))
        return lengths


def load_shelf(
    database: Database, audience: str, previous: Shelf | None, distrusted: Collection[str]
) -> Shelf:
    """Read a shelf, keeping those of the previous one's segments that are still right."""
    granted = database.granted(audience)
    live = {part for part, state in granted.items() if state == "live"}
    failing = "failing" in granted.values()
    if distrusted:
        previous = None
    segments = {p: s for p, s in previous.segments.items() if p <= live} if previous else {}
    filtered = {p: f for p, f in previous.filtered.items() if p in live} if previous else {}

    unsummarised: list[Pod] = []
    packers: dict[_Kind, _Packer] = {}
    for number in sorted(live.difference(filtered, *segments)):
        part = database.part(number)
        if part.pod.url in distrusted:
            failing = True
        elif part.index is None:
            unsummarised.append(part.pod)
        elif part.kind == "bloom":
            bloom = Bloom.from_bytes(part.summary)
            filtered[number] = Filtered(part.pod, part.index, bloom, part.analyzer)
        else:
            kind = part.analyzer, part.details is not None
            packers.setdefault(kind, _Packer(segments, kind)).add(number, part)
    for packer in packers.values():
        packer.finish(database)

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
    )


class _Packer:
    """Adds segments for parts that are in none."""

    def __init__(self, segments: dict[frozenset[int], Segment], kind: _Kind) -> None:
        self._segments = segments
        self._kind = kind
        self._details = Gathered()
        self._batch: dict[int, tuple[Pod, Index, HashedIndex]] = {}
        self._postings = 0

    def add(self, number: int, part: Part) -> None:
        assert part.index
        counts = HashedIndex.from_bytes(part.summary)
        self._batch[number] = (part.pod, part.index, counts)
        files = (
            zip(schema.load(part.details, list[bytes]), part.index.details, strict=True)
            if part.details
            else ()
        )
        details = [load_details(content, entry.count) for content, entry in files]
        for one in details:
            self._details.add(one)
        # Ordinary text has two or three words for each posting.
        self._postings += max(len(counts.slots), sum(len(one.tokens) for one in details) // 3)
        if self._postings >= SEGMENT_POSTINGS:
            self._pack()

    def finish(self, database: Database) -> None:
        """The last batch takes in the segments that are not much larger than itself.

        So segments stay few, and a query among many changes does not pack a large one each time.
        """
        alike = [
            item
            for item in self._segments.items()
            if (item[1].analyzer, item[1].details is not None) == self._kind
        ]
        for parts, segment in sorted(alike, key=lambda item: len(item[1].rows)):
            size = len(segment.rows)
            if not self._batch or size > min(_GROWTH * self._postings, SEGMENT_POSTINGS // 2):
                break
            del self._segments[parts]
            for number in sorted(parts):
                self.add(number, database.part(number))
        if self._batch:
            self._pack()

    def _pack(self) -> None:
        details = SegmentDetails.pack(self._details) if self._details.sizes else None
        self._details = Gathered()  # Freed before the postings need the room.
        self._segments[frozenset(self._batch)] = Segment.pack(
            list(self._batch.values()), self._kind[0], details
        )
        self._batch, self._postings = {}, 0
