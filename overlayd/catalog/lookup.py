"""Finding a query's terms in postings, whichever analyser built them."""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from overlayd.catalog.segment import Segment
from overlayd.catalog.summary import Keys
from overlayd.query.tree import Term
from overlayd.ranking.analyzer import Analyzer
from overlayd.wire.arrays import Integers

Postings = tuple[Integers, Integers]  # Rows in no fixed order, and a count for each.
# What a document must hold: one term from each of the groups. With no groups, it cannot be told.
_Groups = Sequence[Sequence[str]]


class TermLookup:
    """A query's terms, as the indexes of one analyser hold them.

    If that is the query's own analyser, each is found as itself or a synonym. If not, its word is
    analysed again, and may come out as several terms, or as none if it is a stop word there.
    """

    def __init__(self, terms: Iterable[Term], keys: Keys, other: Analyzer | None) -> None:
        groups: dict[Term, _Groups] = {
            term: _analysed([term.word], other) if other else [(term.text, *term.synonyms)]
            for term in terms
        }
        self.terms = sorted({text for own in groups.values() for group in own for text in group})
        self.hashes = keys.terms(self.terms)
        place = {text: at for at, text in enumerate(self.terms)}
        self._places = {
            term: [[place[text] for text in group] for group in own] for term, own in groups.items()
        }
        self.unindexed = {term for term, own in groups.items() if not own}

    def find(self, segment: Segment) -> dict[Term, Postings]:
        held = segment.postings(self.hashes)
        return {
            term: _combined([[held[at] for at in group] for group in groups], segment)
            for term, groups in self._places.items()
        }

    def may_hold(self, term: Term, maybe: Sequence[bool]) -> bool:
        """`maybe` is what a Bloom filter says of each of `terms`."""
        return all(any(maybe[at] for at in group) for group in self._places[term])


def dense(postings: Postings, size: int) -> Integers:
    """A count for every row."""
    rows, counts = postings
    line = np.zeros(size, counts.dtype)
    line.put(rows, counts)
    return line


def _analysed(words: Iterable[str], analyzer: Analyzer) -> _Groups:
    found = (one for word in words for one in analyzer.query_words(word))
    return [(term.text,) for one in found for term in one.terms]


def _combined(groups: list[list[Postings]], segment: Segment) -> Postings:
    """A group counts as its most frequent term, and the whole as its least frequent group."""
    if not groups:
        return np.zeros(0, np.uint8), np.zeros(0, np.uint8)
    if len(groups) == len(groups[0]) == 1:
        return groups[0][0]
    size = len(segment.lengths)
    lines = (reduce(np.maximum, (dense(one, size) for one in group)) for group in groups)
    line = reduce(np.minimum, lines)
    (rows,) = line.nonzero()
    return rows, line[rows]
