"""Ranking with the model: as it is for most readers, and sampled for those who consent."""

from collections.abc import Sequence

import numpy as np

from overlayd.env import Env
from overlayd.errors import BadInput
from overlayd.learn import features, pdgd
from overlayd.learn.notebook import Notebook, Sample
from overlayd.learn.rankers import Floats
from overlayd.learn.store import Store
from overlayd.ranking.analyzer import Analyzer
from overlayd.ranking.registry import CANDIDATES, Candidates
from overlayd.ranking.scoring import Scores
from overlayd.wire.learning import Click
from overlayd.wire.request import Request


class Serving:
    def __init__(self, store: Store, notebook: Notebook, analyzer: Analyzer, env: Env) -> None:
        self._store = store
        self._analyzer = analyzer
        self.notebook = notebook
        self.random = np.random.default_rng(int.from_bytes(env.random_bytes(16)))

    def rerank(self, candidates: Candidates) -> Scores:
        if not len(candidates.scores):
            return candidates.scores
        return _on_bm25_scale(candidates.scores, self.judge(candidates)[1])

    def judge(self, candidates: Candidates) -> tuple[Floats, Floats]:
        """The best candidates' features, and what the model adds to their logits."""
        model = self._store.serving
        described = features.describe(candidates, self._analyzer, CANDIDATES)
        return described, model.ranker.score(model.weights[None], described[None])[0]

    def trial(self, request: Request) -> "_Trial":
        if request.model != "learned" or not request.top or request.top > CANDIDATES:
            raise BadInput(f'Consent needs the model "learned", and a top of at most {CANDIDATES}.')
        return _Trial(self, request.top)

    def click(self, reader: str | None, click: Click) -> bool:
        return self.notebook.click(reader, click)


class _Trial:
    def __init__(self, serving: Serving, top: int) -> None:
        self._serving = serving
        self._top = top
        self._sample: Sample | None = None

    def rerank(self, candidates: Candidates) -> Scores:
        if not len(candidates.scores):
            return candidates.scores
        described, added = self._serving.judge(candidates)
        scores = _on_bm25_scale(candidates.scores, pdgd.perturbed(added, self._serving.random))
        prior = features.prior(candidates.scores[: len(added)])
        order = np.argsort(-scores[: len(added)], kind="stable")
        shown = order[: self._top]
        logits = (prior + added)[order]
        self._sample = Sample(logits, prior[shown], described[shown].astype(np.float32))
        return scores

    def ticket(self, reader: str | None, urls: Sequence[str]) -> str:
        return self._serving.notebook.give(reader, urls, self._sample)


def _on_bm25_scale(bm25: Scores, added: Floats) -> Scores:
    """Adding nothing leaves every bit as it was. Hits past the candidates stay below them."""
    best, rest = bm25[: len(added)], bm25[len(added) :]
    scores = best + added * features.unit(best)
    return np.concatenate([scores, rest + min(scores.min() - best[-1], 0)])
