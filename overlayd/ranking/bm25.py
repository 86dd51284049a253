"""BM25, the default model."""

import math
from collections.abc import Sequence

import numpy as np

from overlayd.ranking.scoring import Integers, Scores, Statistics

# Lucene's defaults. K1 sets how soon repeats of a term stop adding to a score, and B how much a
# long document is marked down.
K1 = 1.2
B = 0.75


class Bm25:
    """Lucene's formula, with exact lengths."""

    def score(
        self, counts: Integers, lengths: Integers, repeats: Sequence[int], view: Statistics
    ) -> Scores:
        scores = np.zeros(len(lengths))
        if not view.documents or not view.length:
            return scores
        damping = K1 * (1 - B + B * lengths / (view.length / view.documents))
        for tf, df, repeat in zip(counts, view.frequencies, repeats, strict=True):
            scores += (repeat * _idf(view.documents, df) * (K1 + 1)) * (tf / (tf + damping))
        return scores

    @staticmethod
    def greatest_gain(part: Statistics, whole: Statistics) -> float:
        """No document of `part` scores more than this many times higher by `whole`'s figures."""
        pairs = zip(part.frequencies, whole.frequencies, strict=True)
        weights = [
            _idf(whole.documents, df) / _idf(part.documents, own) for own, df in pairs if own
        ]
        # A longer mean shrinks the damping, and so lifts a score, by at most its own ratio.
        lengths = (whole.length / whole.documents) / (part.length / part.documents)
        return max(weights, default=1.0) * max(lengths, 1.0) * (1 + 1e-9)  # The last for rounding.


def _idf(documents: int, df: int) -> float:
    return math.log(1 + (documents - df + 0.5) / (df + 0.5))
