"""One audience's part of the catalog, in memory and ready for queries."""

from collections.abc import Collection
from dataclasses import dataclass

from overlayd.catalog.bloom import Bloom
from overlayd.catalog.database import Database
from overlayd.catalog.segment import Segment
from overlayd.catalog.summary import Counts
from overlayd.podindex.format import Index
from overlayd.podindex.reader import Pod

# A changed pod has its segment packed again, which at this size takes about 0.1 s and 50 MB.
SEGMENT_POSTINGS = 1_000_000


@dataclass(frozen=True, slots=True)
class Filtered:
    """An index of which the catalog holds only a filter."""

    pod: Pod
    index: Index
    bloom: Bloom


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
    if live.difference(filtered, *segments):
        # Small segments are packed again with what is new, so that they do not pile up.
        segments = {p: s for p, s in segments.items() if len(s.rows) >= SEGMENT_POSTINGS // 2}

    unsummarised: list[Pod] = []
    batch: dict[int, tuple[Pod, Index, Counts]] = {}
    postings = 0
    for number in sorted(live.difference(filtered, *segments)):
        part = database.part(number)
        if part.pod.url in distrusted:
            failing = True
        elif part.index is None:
            unsummarised.append(part.pod)
        elif part.kind == "bloom":
            filtered[number] = Filtered(part.pod, part.index, Bloom.from_bytes(part.summary))
        else:
            counts = Counts.from_bytes(part.summary)
            batch[number] = (part.pod, part.index, counts)
            postings += len(counts.slots)
            if postings >= SEGMENT_POSTINGS:
                segments[frozenset(batch)] = Segment.pack(list(batch.values()))
                batch, postings = {}, 0
    if batch:
        segments[frozenset(batch)] = Segment.pack(list(batch.values()))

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
