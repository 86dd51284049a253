"""What a ranker sees of a candidate. All of it comes from the reader's own view."""

import numpy as np

from overlayd.learn.rankers import Floats
from overlayd.ranking.analyzer import Analyzer
from overlayd.rerank.candidates import Candidates

# Part of the model's format: a change to any feature needs a new format.
NAMES = (
    "bm25",
    "rank",
    "bm25 without length",
    "tf-idf density",
    "terms matched",
    "idf matched",
    "length",
    "idf in title",
    "title made of terms",
    "title length",
    "terms like the best",
    "title like the best",
)
# The prior's logit for the best candidate. One with a tenth less BM25 is then sampled before it
# about one time in four.
SHARPNESS = 10.0
# How many of BM25's best the two likenesses are measured against.
_LEADERS = 5
# In standard deviations, so that one odd document cannot swamp an update.
_MAX_DEVIATION = 4.0


def prior(scores: Floats) -> Floats:
    """BM25 as logits, on the same scale for every query."""
    return scores / unit(scores)


def unit(scores: Floats) -> float:
    """The BM25 score that is worth one logit."""
    return float(scores.max(initial=0)) / SHARPNESS or 1.0


def standardised(features: Floats) -> Floats:
    """Each column centred and scaled within one query's candidates, whatever its units."""
    shifted = features / np.maximum(np.abs(features).max(axis=0), 1e-300)
    shifted -= shifted.mean(axis=0)
    spread = shifted.std(axis=0)
    scaled: Floats = shifted / np.where(spread > 1e-12, spread, np.inf)
    return scaled.clip(-_MAX_DEVIATION, _MAX_DEVIATION)


def describe(candidates: Candidates, analyzer: Analyzer, depth: int) -> Floats:
    """A row for each of the first `depth` candidates, of which there must be at least one."""
    view, scores = candidates.view, candidates.scores[:depth]
    counts = candidates.counts[:, :depth].T.astype(float)
    lengths = np.maximum(candidates.lengths[:depth], 1)
    frequencies = np.array(view.frequencies)
    idf = np.log1p((view.documents - frequencies + 0.5) / (frequencies + 0.5))
    idf *= candidates.repeats
    titles = [analyzer.analyse(title).terms for title in candidates.titles[:depth]]
    in_title = np.array([[term in title for term in candidates.terms] for title in titles])
    title_lengths = np.array([len(title) for title in titles])
    # Candidates with equal scores share a rank, so that nothing is learned from tie-breaking.
    ranks = 1 + np.searchsorted(-scores, -scores)
    columns = [
        scores,
        -np.log(ranks),
        counts / (counts + 1.2) @ idf,
        np.sqrt(counts / lengths[:, None]) @ idf,
        (counts > 0).sum(axis=1),
        (counts > 0) @ idf,
        np.log(lengths),
        in_title @ idf,
        in_title.sum(axis=1) / np.maximum(title_lengths, 1),
        np.log1p(title_lengths),
        _like_leaders(np.log1p(counts) * idf),
        _like_leaders(_title_vectors(titles)),
    ]
    return standardised(np.column_stack(columns))


def _title_vectors(titles: list[dict[str, int]]) -> Floats:
    """Terms are weighted by their rarity among these titles."""
    columns: dict[str, int] = {}
    rows = [[columns.setdefault(term, len(columns)) for term in title] for title in titles]
    vectors = np.zeros((len(titles), len(columns)))
    for at, row in enumerate(rows):
        vectors[at, row] = 1
    weighted: Floats = vectors * np.log1p(len(titles) / vectors.sum(axis=0))
    return weighted


def _like_leaders(vectors: Floats) -> Floats:
    """Mean cosine with the best candidates, each one's own self left out."""
    units = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
    cosines = units @ units[:_LEADERS].T
    others = 1 - np.eye(*cosines.shape)
    likeness: Floats = (cosines * others).sum(axis=1) / np.maximum(others.sum(axis=1), 1)
    return likeness
