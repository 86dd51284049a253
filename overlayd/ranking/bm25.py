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
        self, counts: Integers, lengths: Integers, repeats: Sequence[int], statistics: Statistics
    ) -> Scores:
        scores = np.zeros(len(lengths))
        if not statistics.documents:
            return scores
        # Where no document has any text, each is as long as the mean.
        mean = statistics.length / statistics.documents
        damping = K1 * (1 - B + B * lengths / mean) if mean else K1
        for tf, df, repeat in zip(counts, statistics.frequencies, repeats, strict=True):
            scores += (repeat * _idf(statistics.documents, df) * (K1 + 1)) * (tf / (tf + damping))
        return scores

    def greatest_gain(self, part: Statistics, whole: Statistics) -> float:
        if not part.length:
            return math.inf
        pairs = zip(part.frequencies, whole.frequencies, strict=True)
        weights = [
            _idf(whole.documents, df) / _idf(part.documents, own) for own, df in pairs if own
        ]
        # A longer mean shrinks the damping, and so lifts a score, by at most its own ratio.
        lengths = (whole.length / whole.documents) / (part.length / part.documents)
        return max(weights, default=1.0) * max(lengths, 1.0) * (1 + 1e-9)  # The last for rounding.


def _idf(documents: int, df: int) -> float:
    return math.log(1 + (documents - df + 0.5) / (df + 0.5))
