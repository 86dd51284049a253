"""What TF-IDF and Word2Vec share: scoring BM25's best as whole documents, on their own nodes."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from overlayd.catalog.matches import Matches
from overlayd.catalog.view import View
from overlayd.env import Env
from overlayd.errors import Malformed
from overlayd.ranking.scoring import Scores
from overlayd.rerank.candidates import reordered
from overlayd.rerank.vectors import Measure
from overlayd.search.compiler import CompiledQuery
from overlayd.search.rescorer import Ranking, Rescorer
from overlayd.wire.rounds import Counts, Offer, Parcel, Receipt


class LocalModel(Protocol):
    """One node's part of a model, for one opening of the reader's view."""

    @property
    def offer(self) -> Offer: ...

    def score(self, documents: Matches, parcel: Parcel, totals: Counts) -> Scores: ...


class VectorRescorer(Rescorer, ABC):
    """The parcels put every node's scores on one scale, so the entry node need only sort them."""

    scores_at_leaf = True

    def __init__(self, query: CompiledQuery, measure: Measure, env: Env) -> None:
        self._query = query
        self._measure: Measure = measure
        self._env = env
        self._local: tuple[object, LocalModel] | None = None  # With the segments that it is for.

    @abstractmethod
    async def _load(self, view: View) -> LocalModel: ...

    @abstractmethod
    def _take_offer(self, node: str, offer: Offer) -> None:
        """Raises Malformed."""

    @abstractmethod
    def _parcels(self, nodes: Collection[str], query_id: bytes) -> dict[str, Parcel]:
        """Blocks."""

    async def offer(self, view: View) -> Offer:
        return (await self._model(view)).offer

    async def score(
        self, view: View, winners: Matches, parcel: Parcel | None, totals: Counts
    ) -> Scores:
        if parcel is None:
            raise Malformed("its parcel did not arrive")
        model = await self._model(view)
        return await view.compute(partial(model.score, winners, parcel, totals))

    def take(self, node: str, receipt: Receipt) -> None:
        if receipt.offer:
            self._take_offer(node, receipt.offer)
        if receipt.rows and len(receipt.rows.rescored or ()) != receipt.rows.count:
            raise Malformed("its hits lack their scores")

    async def parcels(self, nodes: Collection[str], query_id: bytes) -> dict[str, Parcel]:
        return await self._env.offload(partial(self._parcels, nodes, query_id))

    def finish(self, ranking: Ranking) -> Ranking:
        by_hit = {
            (node, url): score
            for node, rows in ranking.rows.items()
            for url, score in zip(rows.urls, rows.rescored or (), strict=True)
        }
        scores = np.array([by_hit[hit.node, hit.url] for hit in ranking.hits])
        ranking = replace(ranking, hits=reordered(ranking.hits, scores, self._query.request.depth))
        if ranking.totals.matches > (limit := self._query.collector.limit or 0):
            note = f"This model scored only BM25's best {limit:,}, so better hits may exist."
            return replace(ranking, approximate=True, notes=(*ranking.notes, note))
        return ranking

    async def _model(self, view: View) -> LocalModel:
        if self._local is None or self._local[0] is not view.segments:
            self._local = view.segments, await self._load(view)
        return self._local[1]
