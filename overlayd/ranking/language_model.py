"""Query likelihood, as ESPRESSO's paper on ranking defines it."""

import math
from collections.abc import Sequence

import numpy as np

from overlayd.ranking.scoring import Integers, Scores, Statistics, log


class LanguageModel:
    """The paper's equations 10 to 12, whose background is made of document frequencies."""

    # The document's share against the background's. The paper does not give its own.
    SMOOTHING = 0.5

    def score(
        self, counts: Integers, lengths: Integers, repeats: Sequence[int], statistics: Statistics
    ) -> Scores:
        scores = np.zeros(len(lengths))
        if not statistics.documents:
            return scores
        # A frequency is 0 beside a count only for documents that the statistics leave out.
        background = np.maximum(statistics.frequencies, 1) / max(statistics.postings, 1)
        for tf, share, repeat in zip(counts, background.tolist(), repeats, strict=True):
            weights = np.full(len(lengths), _LOG_UNSEEN)
            seen = np.flatnonzero(tf)
            ratios = tf[seen] / np.maximum(lengths[seen], 1) / share
            weights[seen] = log(1 - self.SMOOTHING + self.SMOOTHING * ratios)
            scores += repeat * weights
        return scores

    def greatest_gain(self, part: Statistics, whole: Statistics) -> float:
        return math.inf


_LOG_UNSEEN = float(log(np.array([1 - LanguageModel.SMOOTHING]))[0])
