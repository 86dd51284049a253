"""Searching with a model that lies in parts. Every part has the same vector for the same term."""

import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from overlayd.catalog.matches import Selection
from overlayd.errors import BadInput, Malformed, Unavailable
from overlayd.ranking.scoring import Scores
from overlayd.rerank import vectors
from overlayd.rerank.term_vectors import bags_of, hashes_of
from overlayd.rerank.word2vec.messages import MAX_DIMENSIONS, Part, matrix
from overlayd.search.compiler import Question
from overlayd.wire.rounds import Counts, Embedding, Offer, Parcel


@dataclass(frozen=True)
class Word2VecScoring:
    question: Question
    part: Part | None

    @property
    def offer(self) -> Offer:
        if (part := self.part) is None:
            return Offer(b"")
        known, at = vectors.find(hashes_of(part.hashes), self.question.hashes)
        size, places = 4 * part.dimensions, iter(at.tolist())
        starts = [size * next(places) if has else len(part.vectors) for has in known]
        rows = tuple(part.vectors[start : start + size] for start in starts)
        return Offer(part.model, embedding=Embedding(part.trained, part.members, rows))

    def score(self, documents: Selection, parcel: Parcel, totals: Counts) -> Scores:
        if (part := self.part) is None or part.model != parcel.basis:
            raise Unavailable("its Word2Vec model was dropped or replaced during the search")
        if not parcel.values:
            return np.zeros(len(documents))
        terms, measure = hashes_of(part.hashes), self.question.model.measure
        query = matrix(parcel.values, 1, part.dimensions)[0].astype(np.float64)
        table = matrix(part.vectors, len(terms), part.dimensions)
        return vectors.embedded(bags_of(documents), terms, table, query, measure)


class Word2VecPooling:
    def __init__(self, question: Question, reader: str | None) -> None:
        self._question = question
        self._train = "overlayd train" + (f" --as {shlex.quote(reader)}" if reader else "")
        self._held: dict[str, tuple[bytes, Embedding]] = {}
        self._model: bytes | None = None

    def take(self, node: str, offer: Offer) -> None:
        if embedding := offer.embedding:
            sizes = {len(row) for row in embedding.vectors} - {0}
            if len(embedding.vectors) != len(self._question.terms) or len(sizes) > 1:
                raise Malformed("its vectors do not fit the query")
            for row in filter(None, embedding.vectors):
                matrix(row, 1, min(len(row) // 4, MAX_DIMENSIONS))
            self._held[node] = offer.basis, embedding

    def unfit(self, counts: Mapping[str, Counts]) -> dict[str, str]:
        if self._model is None and any(part.documents for part in counts.values()):
            self._model = self._choose(counts)
        reason = f"it has no part of the reader's Word2Vec model; run `{self._train}`"
        return {n: reason for n, part in counts.items() if part.matches and not self._holds(n)}

    def parcels(self, nodes: Collection[str], query: bytes) -> dict[str, Parcel]:
        offered = [self._held[node][1].vectors for node in sorted(nodes) if self._holds(node)]
        rows = [next(filter(None, copies), b"") for copies in zip(*offered, strict=True)]
        size, values = max(map(len, rows), default=0), b""
        if size:
            known = [at for at, row in enumerate(rows) if len(row) == size]
            table = matrix(b"".join(rows[at] for at in known), len(known), size // 4)
            mean = vectors.mean_vector(table, np.array(self._question.repeats)[known])
            values = mean.astype("<f4").tobytes()
        return dict.fromkeys(nodes, Parcel(query, self._model or b"", values))

    def _holds(self, node: str, model: bytes | None = None) -> bool:
        return node in self._held and self._held[node][0] == (model or self._model)

    def _choose(self, counts: Mapping[str, Counts]) -> bytes:
        """The newest model that none of its members has dropped."""
        whole = [
            (embedding.trained, model)
            for model, embedding in self._held.values()
            if all(self._holds(node, model) for node in embedding.members if node in counts)
        ]
        if not whole:
            raise BadInput(
                "This reader has no Word2Vec model: none was trained, or access to one of its "
                f"documents has ended. Run `{self._train}` on a node."
            )
        return max(whole)[1]
