import math
import random
from collections import Counter

import numpy as np
import pytest

from overlayd.ranking.bm25 import Bm25
from overlayd.ranking.language_model import LanguageModel
from overlayd.ranking.scoring import Statistics, log
from overlayd.rerank import vectors
from tests.support import ranking

SOURCE = random.Random(0)
# Terms are numbers. Term 0 is in nearly every document, so equation 7 is negative for it.
DOCUMENTS = [
    Counter(SOURCE.choices(range(30), [1 / (n + 1) for n in range(30)], k=SOURCE.randint(1, 40)))
    for _ in range(50)
]
QUERY = Counter({17: 1, 0: 1, 4: 2, 99: 1})
ENTRIES = [(at, *entry) for at, bag in enumerate(DOCUMENTS) for entry in sorted(bag.items())]
TEXTS = vectors.TermVectors(len(DOCUMENTS), *map(np.array, zip(*ENTRIES, strict=True)))


def frequencies(terms):
    return [ranking.df(term, DOCUMENTS) for term in terms]


def truth(formula):
    return pytest.approx([formula(QUERY, bag, DOCUMENTS) for bag in DOCUMENTS], rel=1e-12)


@pytest.mark.parametrize("model", ["bm25", "lm"])
def test_keyword_scores_follow_their_formula_and_ignore_the_batch(model):
    counts = np.array([[bag[term] for bag in DOCUMENTS] for term in QUERY], np.uint8)
    lengths = np.array([bag.total() for bag in DOCUMENTS], np.uint8)
    view = Statistics(len(DOCUMENTS), int(lengths.sum()), tuple(frequencies(QUERY)), len(ENTRIES))
    score, repeats = {"bm25": Bm25, "lm": LanguageModel}[model]().score, list(QUERY.values())
    scores = score(counts, lengths, repeats, view).tolist()
    assert scores == truth(ranking.FORMULAS[model])
    wide = counts.astype(np.uint32), lengths.astype(np.float64)
    assert scores == [score(wide[0][:, [n]], wide[1][[n]], repeats, view)[0] for n in range(50)]


@pytest.mark.parametrize("measure", ["cosine", "euclidean"])
def test_tfidf_follows_its_formula(measure):
    weights = vectors.idf(np.array(frequencies(TEXTS.terms.tolist())), len(DOCUMENTS))
    query = vectors.idf(np.array(frequencies(QUERY)), len(DOCUMENTS)) * list(QUERY.values())
    assert weights.min() < 0
    scores = vectors.tfidf(TEXTS, weights, np.array(list(QUERY)), query, measure)
    assert scores.tolist() == truth(ranking.FORMULAS[f"tfidf-{measure}"])


@pytest.mark.parametrize("measure", ["cosine", "euclidean"])
def test_word2vec_scores_follow_their_formula(measure):
    known = np.arange(4, 25)
    table = np.random.default_rng(0).normal(size=(len(known), 8)).astype(np.float32)
    query = vectors.mean_vector(table[[0, 13]], np.array([2, 1]))
    scores = vectors.embedded(TEXTS, known, table, query, measure)
    words = dict(zip(known.tolist(), table.tolist(), strict=True))
    assert scores.tolist() == truth(ranking.w2v(measure, words))


def test_the_portable_logarithm_is_as_good_as_the_system_one():
    values = [0.5, 1.0, 1 + 1e-12, 2**-0.5, *(10 ** SOURCE.uniform(-12, 12) for _ in range(2000))]
    assert log(np.array(values)).tolist() == pytest.approx(
        list(map(math.log, values)), rel=1e-15, abs=0
    )
