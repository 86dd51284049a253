"""BM25's best as the entry node holds them, for a model that works there alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from overlayd.ranking.scoring import Integers, Scores, Statistics, best_first
from overlayd.search.compiler import CompiledQuery
from overlayd.search.rescorer import Ranking
from overlayd.wire.answer import Hits


@dataclass(frozen=True, slots=True)
class Candidates:
    """Best first."""

    terms: Sequence[str]
    repeats: Sequence[int]
    view: Statistics
    counts: Integers  # A row for each term, a column for each candidate.
    lengths: Integers
    scores: Scores
    titles: Sequence[str]

    @classmethod
    def of(cls, ranking: Ranking, query: CompiledQuery) -> "Candidates":
        hits, parts = ranking.hits, ranking.rows
        counts: Integers = np.zeros((len(query.terms), 0), np.int64)
        lengths: Integers = np.zeros(0, np.int64)
        if hits:
            rows = ((node, url) for node, part in parts.items() for url in part.urls)
            columns = {row: column for column, row in enumerate(rows)}
            at = [columns[row] for row in zip(hits.node, hits.url, strict=True)]
            counts = np.concatenate([part.counts for part in parts.values()], axis=1)[:, at]
            lengths = np.concatenate([part.lengths for part in parts.values()])[at]
        lengths, view = query.statistics.for_scoring(lengths, ranking.totals)
        scores = np.array(hits.score)
        return cls(query.terms, query.repeats, view, counts, lengths, scores, hits.title)


def reordered(hits: Hits, scores: Scores, top: int | None) -> Hits:
    """The best hits by new scores. Equal scores keep BM25's order."""
    order = best_first(scores, np.arange(len(hits)), top).tolist()
    columns = hits.columns() | {"score": scores.tolist()}
    return Hits(**{name: [column[at] for at in order] for name, column in columns.items()})
