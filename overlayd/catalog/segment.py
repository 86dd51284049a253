"""Many pods' summaries packed into one set of arrays, so that a query does no work per pod."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from overlayd.catalog.summary import Counts, Hashes
from overlayd.podindex.format import Index, NamesEntry
from overlayd.podindex.reader import Pod
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers


@dataclass(frozen=True, slots=True)
class Matches:
    frequencies: list[int]  # For each term, over the whole segment.
    rows: Integers
    counts: Integers  # A row for each term, a column for each match.


@dataclass(frozen=True, slots=True, eq=False)
class Segment:
    """Documents are numbered by row: each index's slots in turn."""

    terms: Integers  # Ascending. The postings of terms[i] are at bounds[i]:bounds[i + 1].
    bounds: Integers
    rows: Integers
    counts: Integers
    lengths: Integers
    handles: Integers
    length: int
    files: list[tuple[Pod, NamesEntry]]
    file_starts: Integers

    @classmethod
    def pack(cls, indexes: Sequence[tuple[Pod, Index, Counts]]) -> "Segment":
        summaries = [summary for _, _, summary in indexes]

        def joined(name: str) -> Integers:
            return np.concatenate([getattr(summary, name) for summary in summaries])

        first_rows = arrays.starts(np.array([len(summary.lengths) for summary in summaries]))
        rows = np.repeat(first_rows.astype(np.uint32), [len(s.slots) for s in summaries])
        rows += joined("slots").astype(np.uint32)
        terms, frequencies = joined("terms").astype(np.uint64, copy=False), joined("frequencies")
        order = np.argsort(terms)
        terms, sizes = terms[order], frequencies[order]
        spans = arrays.spans(arrays.starts(frequencies)[order], sizes)
        first = np.ones(len(terms), bool)
        first[1:] = terms[1:] != terms[:-1]
        files = [(pod, entry) for pod, index, _ in indexes for entry in index.names]
        return cls(
            terms=terms[first],
            bounds=arrays.narrow(np.append(arrays.starts(sizes)[first], len(spans))),
            rows=arrays.narrow(rows)[spans],
            counts=joined("counts")[spans],
            lengths=joined("lengths"),
            handles=joined("handles").astype(np.uint64, copy=False),
            length=sum(index.length for _, index, _ in indexes),
            files=files,
            file_starts=arrays.starts(np.array([entry.count for _, entry in files])),
        )

    @property
    def size(self) -> int:
        """Bytes of memory, about."""
        columns = (self.terms, self.bounds, self.rows, self.counts, self.lengths, self.handles)
        return sum(column.nbytes for column in columns) + 400 * len(self.files)

    def match(self, terms: Hashes, *, every: bool) -> Matches:
        """The rows come in no fixed order."""
        spans = [
            slice(self.bounds.item(at), self.bounds.item(at + 1))
            if at < len(self.terms) and self.terms.item(at) == term
            else slice(0, 0)
            for term, at in zip(
                terms.tolist(), self.terms.searchsorted(terms).tolist(), strict=True
            )
        ]
        frequencies = [span.stop - span.start for span in spans]
        if len(spans) == 1:
            rows = self.rows[spans[0]].astype(np.int64)
            return Matches(frequencies, rows, self.counts[None, spans[0]])
        table = np.zeros((len(terms), len(self.lengths)), self.counts.dtype)
        for counts, span in zip(table, spans, strict=True):
            counts.put(self.rows[span], self.counts[span])
        (rows,) = (np.minimum if every else np.maximum).reduce(table).nonzero()
        return Matches(frequencies, rows, table.take(rows, axis=1))

    def locate(self, rows: Integers) -> tuple[list[tuple[Pod, NamesEntry]], Integers, Integers]:
        """The names files that hold these rows and, for each row, its file and its line there."""
        files = self.file_starts.searchsorted(rows, side="right") - 1
        (distinct,) = np.bincount(files).nonzero()
        needed = list(map(self.files.__getitem__, distinct.tolist()))
        return needed, distinct.searchsorted(files), rows - self.file_starts[files]
