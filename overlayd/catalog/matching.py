"""Which documents of a segment match a query's tree. Nothing else in a node decides that."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from overlayd.catalog.segment import Segment
from overlayd.catalog.summary import Keys
from overlayd.query.tree import And, Clause, Or, Query, Term
from overlayd.wire.arrays import Integers


@dataclass(frozen=True, slots=True)
class SegmentMatches:
    segment: Segment
    frequencies: list[int]  # For each term, the documents that hold it, matching or not.
    rows: Integers  # In no fixed order.
    counts: Integers  # A row for each term, a column for each match.


class Matcher:
    """A query made ready for segments, which hold keyed hashes in place of terms."""

    def __init__(self, query: Query, keys: Keys) -> None:
        self.query = query
        self.hashes = keys.terms(query.terms)
        self._place = {term: at for at, term in enumerate(query.terms)}

    def match(self, segment: Segment) -> SegmentMatches:
        postings = segment.postings(self.hashes)
        frequencies = [len(rows) for rows, _ in postings]
        if len(postings) == 1 and isinstance(self.query.root, Term):
            # The postings are the answer, so no work is done for the other documents.
            rows, counts = postings[0]
            return SegmentMatches(segment, frequencies, rows.astype(np.int64), counts[None])
        table = np.zeros((len(postings), len(segment.lengths)), segment.counts.dtype)
        for line, (rows, counts) in zip(table, postings, strict=True):
            line.put(rows, counts)
        (rows,) = self._holds(self.query.root, table).nonzero()
        return SegmentMatches(segment, frequencies, rows, table.take(rows, axis=1))

    def _holds(self, clause: Clause, table: Integers) -> Integers:
        """For each document, zero unless it matches the clause."""
        match clause:
            case Term():
                line: Integers = table[self._place[clause.text]]
                return line
            case And():
                return reduce(np.minimum, (self._holds(child, table) for child in clause.children))
            case Or():
                return reduce(np.maximum, (self._holds(child, table) for child in clause.children))
