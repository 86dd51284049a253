"""Whole documents and vocabularies, from segments that hold every term of a view."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from overlayd.catalog.matches import Matches
from overlayd.catalog.segment import Segment
from overlayd.errors import BadInput, Malformed
from overlayd.rerank.vectors import TermVectors, find
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers
from overlayd.wire.rounds import Terms

# A 4-byte number for each term then fits in one request between nodes.
MAX_VOCABULARY = 900_000


@dataclass(frozen=True, slots=True)
class Vocabulary:
    """Term hashes in ascending order, each with a number."""

    terms: Integers
    numbers: Integers

    @classmethod
    def summed(cls, parts: Iterable["Vocabulary"]) -> "Vocabulary":
        parts = [cls(np.zeros(0, np.uint64), np.zeros(0, np.int64)), *parts]
        hashes = np.concatenate([part.terms.astype(np.uint64, copy=False) for part in parts])
        terms, at = np.unique(hashes, return_inverse=True)
        numbers = np.concatenate([part.numbers.astype(np.int64) for part in parts])
        return cls(terms, np.bincount(at, numbers, len(terms)).astype(np.int64))

    @classmethod
    def of(cls, segments: Sequence[Segment]) -> "Vocabulary":
        """With the number of documents that hold each term."""
        return cls.summed(cls(segment.terms, np.diff(segment.bounds)) for segment in segments)

    @classmethod
    def unpacked(cls, packed: Terms) -> "Vocabulary":
        terms = hashes_of(packed.hashes)
        return cls(terms, arrays.unpack(packed.numbers, count=len(terms)))

    def packed(self) -> Terms:
        if len(self.terms) > MAX_VOCABULARY:
            raise BadInput(
                f"it has over {MAX_VOCABULARY:,} distinct terms, too many for this model"
            )
        return Terms(arrays.pack(self.terms), arrays.pack(self.numbers))

    def look_up(self, terms: Integers) -> Integers:
        known, at = find(self.terms, terms)
        numbers = np.zeros(len(terms), np.int64)
        numbers[known] = self.numbers[at]
        return numbers


def hashes_of(packed: bytes) -> Integers:
    terms = arrays.unpack(packed, widest=8).astype(np.uint64, copy=False)
    if len(terms) > MAX_VOCABULARY or (terms[1:] <= terms[:-1]).any():
        raise Malformed("its terms are too many, or out of order")
    return terms


def every_document(segments: Sequence[Segment]) -> Matches:
    """In order of their handles, which does not depend on the order of indexing."""
    nothing = np.zeros(0, np.uint64)
    places = [np.arange(len(s.lengths)) + (number << 32) for number, s in enumerate(segments)]
    handles = np.concatenate([nothing, *(segment.handles for segment in segments)])
    return Matches(
        segments,
        np.concatenate([nothing.astype(np.int64), *places]),
        np.zeros((0, len(handles)), np.uint8),
        np.concatenate([nothing, *(segment.lengths for segment in segments)]),
        handles,
    ).take(np.argsort(handles))


def term_vectors_of(documents: Matches) -> TermVectors:
    """One pass over the postings of each segment that holds any of them."""
    columns: list[tuple[Integers, ...]] = [
        (np.zeros(0, np.int64), np.zeros(0, np.uint64), np.zeros(0, np.uint8))
    ]
    numbers = documents.places >> 32
    for number in np.unique(numbers).tolist():
        segment, here = documents.segments[number], np.flatnonzero(numbers == number)
        position = np.full(len(segment.lengths), -1, np.int64)
        position[documents.places[here] & 0xFFFFFFFF] = here
        postings = np.flatnonzero((position >= 0)[segment.rows])
        terms = segment.terms[segment.bounds.searchsorted(postings, side="right") - 1]
        columns.append((position[segment.rows[postings]], terms, segment.counts[postings]))
    owners, terms, counts = map(np.concatenate, zip(*columns, strict=True))
    order = np.argsort(owners, kind="stable")
    return TermVectors(len(documents), owners[order], terms[order], counts[order])
