"""Ranking with the model: as it is for most readers, and sampled for those who consent."""

from dataclasses import replace

import numpy as np

from overlayd.env import Env
from overlayd.errors import BadInput
from overlayd.learn import features, pdgd
from overlayd.learn.click_log import ClickLog, Sample
from overlayd.learn.rankers import Floats
from overlayd.learn.store import Store
from overlayd.ranking.analyzer import Analyzers
from overlayd.ranking.scoring import Scores
from overlayd.rerank.candidates import Candidates, reordered
from overlayd.rerank.plugin import CANDIDATES
from overlayd.search.compiler import CompiledQuery
from overlayd.search.rescorer import Ranking, Rescorer
from overlayd.wire.learning import Click


class Serving:
    """Plugs the learned model into searches, and takes readers' clicks."""

    def __init__(self, store: Store, click_log: ClickLog, analyzers: Analyzers, env: Env) -> None:
        self._store = store
        self._analyzers = analyzers
        self.click_log = click_log
        self.random = np.random.default_rng(int.from_bytes(env.random_bytes(16)))

    def rerank(self, candidates: Candidates) -> Scores:
        if not len(candidates.scores):
            return candidates.scores
        return _on_bm25_scale(candidates.scores, self.judge(candidates)[1])

    def draw(self, candidates: Candidates, top: int | None) -> tuple[Scores, Sample | None]:
        """Scores for an order drawn at random from the model, and what learning needs of it."""
        if not len(candidates.scores):
            return candidates.scores, None
        described, added = self.judge(candidates)
        scores = _on_bm25_scale(candidates.scores, pdgd.perturbed(added, self.random))
        prior = features.prior(candidates.scores[: len(added)])
        order = np.argsort(-scores[: len(added)], kind="stable")
        shown = order[:top]
        logits = (prior + added)[order]
        return scores, Sample(logits, prior[shown], described[shown].astype(np.float32))

    def judge(self, candidates: Candidates) -> tuple[Floats, Floats]:
        """The best candidates' features, and what the model adds to their logits."""
        model = self._store.serving
        described = features.describe(candidates, self._analyzers.current(), CANDIDATES)
        return described, model.ranker.score(model.weights[None], described[None])[0]

    def rewrite(self, query: CompiledQuery) -> CompiledQuery:
        """Gives a query for the model "learned" its rescorer, at the entry node."""
        request = query.request
        if request.consent:
            if request.model != "learned" or not request.top or request.top > CANDIDATES:
                raise BadInput(
                    f'Consent needs the model "learned", and a top of at most {CANDIDATES}.'
                )
            if request.offset:
                raise BadInput("Consent goes with the first page of hits, so leave out offset.")
            return replace(query, rescorer=_Sampled(self, query))
        return (
            replace(query, rescorer=_Learned(self, query)) if request.model == "learned" else query
        )

    def click(self, reader: str | None, click: Click) -> bool:
        return self.click_log.click(reader, click)


class _Learned(Rescorer):
    def __init__(self, serving: Serving, query: CompiledQuery) -> None:
        self._serving = serving
        self._query = query

    def finish(self, ranking: Ranking) -> Ranking:
        scores = self._serving.rerank(Candidates.of(ranking, self._query))
        return replace(ranking, hits=reordered(ranking.hits, scores, self._query.request.depth))


class _Sampled(_Learned):
    """For a reader who consents: the answer is noted, so that clicks on it can teach the model."""

    def finish(self, ranking: Ranking) -> Ranking:
        query, top = self._query, self._query.request.top
        scores, sample = self._serving.draw(Candidates.of(ranking, query), top)
        hits = reordered(ranking.hits, scores, top)
        ticket = self._serving.click_log.give(query.reader, hits.url, sample)
        return replace(ranking, hits=hits, ticket=ticket)


def _on_bm25_scale(bm25: Scores, added: Floats) -> Scores:
    """Adding nothing leaves every bit as it was. Hits past the candidates stay below them."""
    best, rest = bm25[: len(added)], bm25[len(added) :]
    scores = best + added * features.unit(best)
    return np.concatenate([scores, rest + min(scores.min() - best[-1], 0)])
