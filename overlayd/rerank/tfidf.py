"""Scoring BM25's best as whole documents, on their own servers, on one scale for the network.

With its counts, each node sends an offer. From all the offers, the entry node makes each node a
parcel with what it lacks: the network's frequencies of its own terms, or the query's vector.
"""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from overlayd.catalog.matches import Selection
from overlayd.errors import Malformed, Unavailable
from overlayd.ranking.scoring import Scores
from overlayd.rerank import vectors
from overlayd.rerank.term_vectors import Vocabulary, bags_of
from overlayd.search.compiler import Question
from overlayd.wire import arrays
from overlayd.wire.rounds import Counts, Offer, Parcel, Terms

if TYPE_CHECKING:
    from overlayd.search.leaf.local import Session


class Scoring(Protocol):
    """A node's half, for one state of the reader's view."""

    @property
    def offer(self) -> Offer: ...

    def score(self, documents: Selection, parcel: Parcel, totals: Counts) -> Scores: ...


class Pooling(Protocol):
    """The entry node's half."""

    def take(self, node: str, offer: Offer) -> None:
        """Raises Malformed."""

    def unfit(self, counts: Mapping[str, Counts]) -> dict[str, str]:
        """The nodes that cannot take part, with why."""

    def parcels(self, nodes: Collection[str], query: bytes) -> dict[str, Parcel]:
        """One for each of these nodes, from their offers alone."""


@dataclass(frozen=True)
class TfIdfScoring:
    question: Question
    vocabulary: Vocabulary
    terms: Terms

    @classmethod
    async def of(cls, session: "Session") -> "TfIdfScoring":
        if session.figures:
            vocabulary = session.figures.in_documents
        else:
            vocabulary = await session.compute(partial(Vocabulary.of, session.segments))
        return cls(session.question, vocabulary, vocabulary.packed())

    @property
    def offer(self) -> Offer:
        return Offer(_digest(self.terms), self.terms)

    def score(self, documents: Selection, parcel: Parcel, totals: Counts) -> Scores:
        question, own = self.question, self.vocabulary.terms
        if parcel.basis != _digest(self.terms):
            raise Unavailable("its documents changed while they were ranked")
        network = Vocabulary(own, arrays.unpack(parcel.values, count=len(own)))
        view, bags = totals.overall or totals, bags_of(documents)
        weights = vectors.idf(network.look_up(bags.terms), view.documents)
        query = vectors.idf(np.array(view.frequencies), view.documents) * question.repeats
        return vectors.tfidf(bags, weights, question.hashes, query, question.model.measure)


class TfIdfPooling:
    def __init__(self) -> None:
        self._offers: dict[str, tuple[bytes, Vocabulary]] = {}

    def take(self, node: str, offer: Offer) -> None:
        if offer.terms is None:
            raise Malformed("it sent no vocabulary")
        self._offers[node] = offer.basis, Vocabulary.unpacked(offer.terms)

    def unfit(self, counts: Mapping[str, Counts]) -> dict[str, str]:
        return {node: "it sent no vocabulary" for node in counts if node not in self._offers}

    def parcels(self, nodes: Collection[str], query: bytes) -> dict[str, Parcel]:
        offers = {node: self._offers[node] for node in nodes}
        network = Vocabulary.summed(vocabulary for _, vocabulary in offers.values())
        return {
            node: Parcel(query, basis, arrays.pack(network.look_up(own.terms).clip(0, 2**32 - 1)))
            for node, (basis, own) in offers.items()
        }


def _digest(terms: Terms) -> bytes:
    return hashlib.sha256(terms.hashes + terms.numbers).digest()[:16]
