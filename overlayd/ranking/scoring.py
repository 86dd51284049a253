"""Scoring. A model sees a document only as its length and its counts of the query's terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]
Scores = NDArray[np.float64]

# So few scores are sorted sooner than the best are picked out.
_FEW = 128


@dataclass(frozen=True, slots=True)
class Statistics:
    """A reader's whole view, summed over every server."""

    documents: int
    length: int
    frequencies: tuple[int, ...]  # For each query term, the documents that hold it.
    postings: int = 0  # That frequency summed over every term. Only for the language model.


class Scorer(Protocol):
    def score(
        self, counts: Integers, lengths: Integers, repeats: Sequence[int], view: Statistics
    ) -> Scores:
        """Score documents. `counts` has a row for each query term and a column for each document.

        A document's score must not depend on the others in the batch, to the last bit: it is
        computed on its own server and again at the entry node.
        """


class Bm25:
    """Lucene's formula, with exact lengths."""

    def score(
        self, counts: Integers, lengths: Integers, repeats: Sequence[int], view: Statistics
    ) -> Scores:
        scores = np.zeros(len(lengths))
        if not view.documents or not view.length:
            return scores
        damping = 1.2 * (0.25 + 0.75 * lengths / (view.length / view.documents))
        for tf, df, repeat in zip(counts, view.frequencies, repeats, strict=True):
            scores += (repeat * _idf(view.documents, df) * 2.2) * (tf / (tf + damping))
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


class LanguageModel:
    """The paper's equations 10 to 12, whose background is made of document frequencies."""

    # The document's share against the background's. The paper does not give its own.
    SMOOTHING = 0.5

    def score(
        self, counts: Integers, lengths: Integers, repeats: Sequence[int], view: Statistics
    ) -> Scores:
        scores = np.zeros(len(lengths))
        if not view.documents or not view.length:
            return scores
        # A frequency is 0 beside a count only for documents that the statistics leave out.
        background = np.maximum(view.frequencies, 1) / max(view.postings, 1)
        for tf, share, repeat in zip(counts, background.tolist(), repeats, strict=True):
            weights = np.full(len(lengths), _LOG_UNSEEN)
            seen = np.flatnonzero(tf)
            ratios = tf[seen] / lengths[seen] / share
            weights[seen] = log(1 - self.SMOOTHING + self.SMOOTHING * ratios)
            scores += repeat * weights
        return scores


def log(values: Scores) -> Scores:
    """The natural logarithm by IEEE arithmetic alone. NumPy's last bit depends on the processor."""
    mantissas, exponents = np.frexp(values)
    low = mantissas < 0.7071067811865476
    mantissas = np.where(low, 2 * mantissas, mantissas)
    ratio = (mantissas - 1) / (mantissas + 1)
    square, series = ratio * ratio, np.zeros(len(values))
    for odd in range(21, 0, -2):  # Of atanh. The next term is below 1e-18.
        series = series * square + 1 / odd
    logarithms: Scores = 2 * ratio * series + (exponents - low) * 0.6931471805599453
    return logarithms


_LOG_UNSEEN = float(log(np.array([1 - LanguageModel.SMOOTHING]))[0])


def best_first(scores: Scores, ties: Integers, top: int | None) -> NDArray[np.intp]:
    """Positions of the `top` highest scores. Equal scores are ordered by their tie-breakers."""
    if top is None or len(scores) <= max(top, _FEW):
        return np.lexsort((ties, -scores))[:top]
    (contenders,) = (scores >= np.partition(scores, -top)[-top]).nonzero()
    best: NDArray[np.intp] = contenders[np.lexsort((ties[contenders], -scores[contenders]))[:top]]
    return best
