"""Which documents of a segment match a query's tree. Nothing else in a node decides that."""

from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import reduce

import numpy as np

from overlayd.catalog.lookup import TermLookup, dense
from overlayd.catalog.segment import Segment
from overlayd.catalog.summary import Keys
from overlayd.query.tree import And, Clause, Or, Query, Term
from overlayd.ranking.analyzer import Analyzer, Analyzers
from overlayd.wire.arrays import Integers


@dataclass(frozen=True, slots=True)
class SegmentMatches:
    segment: Segment
    frequencies: list[int]  # For each term, the documents that hold it, matching or not.
    rows: Integers  # In no fixed order.
    counts: Integers  # A row for each term, a column for each match.


class Matcher:
    """A query made ready for segments, which hold keyed hashes in place of terms."""

    def __init__(self, query: Query, keys: Keys, analyzer: Analyzer, analyzers: Analyzers) -> None:
        """`analyzer` is the one that the query was parsed with."""
        self.query = query
        self.analyzer = analyzer
        self.hashes = keys.terms(term.text for term in query.terms)
        self._keys = keys
        self._analyzers = analyzers
        self._lookups: dict[str, TermLookup] = {}

    def any_term(self) -> "Matcher":
        return Matcher(self.query.any_term(), self._keys, self.analyzer, self._analyzers)

    def lookup(self, version: str) -> TermLookup:
        """For indexes that were built by this version of an analyser."""
        if version not in self._lookups:
            other = None if version == self.analyzer.version else self._analyzers.named(version)
            self._lookups[version] = TermLookup(self.query.terms, self._keys, other)
        return self._lookups[version]

    def match(self, segment: Segment) -> SegmentMatches:
        lookup = self.lookup(segment.analyzer)
        found = lookup.find(segment)
        frequencies = [len(rows) for rows, _ in found.values()]
        if len(found) == 1 and isinstance(self.query.root, Term):
            # The postings are the answer, so no work is done for the other documents.
            rows, counts = found[self.query.root]
            return SegmentMatches(segment, frequencies, rows.astype(np.int64), counts[None])
        lines = {term: dense(one, len(segment.lengths)) for term, one in found.items()}
        (rows,) = _holds(self.query.root, lines, lookup.unindexed).nonzero()
        counts = np.array([line[rows] for line in lines.values()])
        return SegmentMatches(segment, frequencies, rows, counts)


def _holds(clause: Clause, lines: Mapping[Term, Integers], unindexed: Set[Term]) -> Integers:
    """For each document, zero unless it matches the clause."""
    match clause:
        case Term():
            return lines[clause]
        case And():
            # An old index lacks stop words, so it goes by the other words.
            children = [child for child in clause.children if child not in unindexed]
            parts = (_holds(child, lines, unindexed) for child in children or clause.children)
            return reduce(np.minimum, parts)
        case Or():
            return reduce(np.maximum, (_holds(one, lines, unindexed) for one in clause.children))
