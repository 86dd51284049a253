"""Finding a query's terms in postings, whichever analyser built them."""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np

from overlayd.catalog.segment import Segment
from overlayd.catalog.summary import Keys
from overlayd.query.tree import Phrase, Scored, Term
from overlayd.ranking.analyzer import Analyzer
from overlayd.wire.arrays import Integers

Postings = tuple[Integers, Integers]  # Rows in no fixed order, and a count for each.
# What a document must hold: one term from each of the groups. With no groups, it cannot be told.
_Groups = Sequence[Sequence[str]]


class TermLookup:
    """A query's terms, as the indexes of one analyser hold them.

    If that is the query's own analyser, a word is found as its term or a synonym. If not, it is
    analysed again, and may come out as several terms, or as none if it is a stop word there.
    A phrase, prefix or near spelling is found as its plain words, which is all that postings know.
    """

    def __init__(self, terms: Iterable[Scored], keys: Keys, analyzer: Analyzer, own: bool) -> None:
        groups: dict[Scored, _Groups] = {
            term: [(term.text, *term.synonyms)]
            if own and isinstance(term, Term)
            else _analysed(term.words if isinstance(term, Phrase) else [term.word], analyzer)
            for term in terms
        }
        self.terms = sorted({text for own in groups.values() for group in own for text in group})
        self.hashes = keys.terms(self.terms)
        place = {text: at for at, text in enumerate(self.terms)}
        self._places = {
            term: [[place[text] for text in group] for group in own] for term, own in groups.items()
        }
        self.unindexed = {term for term, own in groups.items() if not own}

    def find(self, segment: Segment, terms: Iterable[Scored]) -> dict[Scored, Postings]:
        held = segment.postings(self.hashes)
        return {
            term: _combined([[held[at] for at in group] for group in self._places[term]], segment)
            for term in terms
        }

    def may_hold(self, term: Scored, maybe: Sequence[bool]) -> bool:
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
