"""Judged queries with their candidates' features, and nDCG@10 over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from overlayd.learn import pdgd
from overlayd.learn.rankers import Floats, Positions, Ranker

# Hits on a page, and the depth of nDCG.
SHOWN = 10
_DISCOUNTS = 1 / np.log2(np.arange(SHOWN) + 2)


@dataclass(frozen=True, slots=True)
class Judged:
    """One query. `judgements` has every grade given for it, to candidates or not."""

    features: Floats
    prior: Floats
    grades: Positions
    judgements: Positions


@dataclass(frozen=True, slots=True)
class Queries:
    """All candidates in one table. `rows` lists each query's, padded with the last, a blank."""

    features: Floats
    prior: Floats
    grades: Positions
    rows: Positions
    gains: Floats  # By grade.
    ideal: Floats  # The best DCG for each query.

    @classmethod
    def of(cls, queries: Sequence[Judged], gains: Floats) -> "Queries":
        sizes = np.array([len(query.grades) for query in queries])
        places = np.arange(max(sizes.max(), SHOWN))
        rows = np.where(places < sizes[:, None], (sizes.cumsum() - sizes)[:, None] + places, -1)
        blank = np.zeros((1, queries[0].features.shape[1]))
        return cls(
            np.concatenate([*(query.features for query in queries), blank], dtype=np.float32),
            np.concatenate([*(query.prior for query in queries), [-np.inf]]),
            np.concatenate([*(query.grades for query in queries), [0]]),
            rows,
            gains,
            np.array([_best_dcg(gains[query.judgements]) for query in queries]),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def regraded(self, grades: Positions) -> "Queries":
        ideal = np.array([_best_dcg(self.gains[grades[row]]) for row in self.rows])
        return replace(self, grades=grades, ideal=ideal)

    def ndcg(
        self, ranker: Ranker, weights: Floats, random: np.random.Generator | None = None
    ) -> float:
        """Over the queries that have a relevant document, or NaN if none has.

        With `random`, of rankings that are sampled as for a consenting reader.
        """
        scores = self.prior + ranker.score(weights[None], self.features[None])[0]
        if random:
            scores = pdgd.perturbed(scores, random)
        order = np.argsort(-scores[self.rows], axis=1, kind="stable")[:, :SHOWN]
        dcg = self.gains[self.grades[np.take_along_axis(self.rows, order, 1)]] @ _DISCOUNTS
        judged = self.ideal > 0
        return float((dcg[judged] / self.ideal[judged]).mean()) if judged.any() else np.nan


@dataclass(frozen=True, slots=True)
class Data:
    train: Queries
    test: Queries


def _best_dcg(gains: Floats) -> float:
    best = np.sort(gains)[::-1][:SHOWN]
    return float(best @ _DISCOUNTS[: len(best)])
