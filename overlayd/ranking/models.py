"""Scoring. A model sees a document only as its length and its counts of the query's terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]
Scores = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Statistics:
    """A reader's whole view, summed over every server."""

    documents: int
    length: int
    frequencies: tuple[int, ...]  # For each query term, the documents that hold it.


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
            idf = math.log(1 + (view.documents - df + 0.5) / (df + 0.5))
            scores += (repeat * idf * 2.2) * (tf / (tf + damping))
        return scores


def best_first(scores: Scores, ties: Integers, top: int | None) -> NDArray[np.intp]:
    """Positions of the `top` highest scores. Equal scores are ordered by their tie-breakers."""
    if top is None or len(scores) <= top:
        return np.lexsort((ties, -scores))
    contenders = np.flatnonzero(scores >= np.partition(scores, -top)[-top])
    return contenders[np.lexsort((ties[contenders], -scores[contenders]))[:top]]
