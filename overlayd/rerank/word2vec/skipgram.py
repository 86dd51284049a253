"""One pass of skip-gram over one server's documents, by gensim."""

import logging
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from overlayd.errors import BadInput
from overlayd.ranking.scoring import Integers
from overlayd.rerank.vectors import TermVectors, Vectors

# As in the paper's Algorithm 1.
DIMENSIONS, WINDOW, MIN_COUNT = 300, 5, 5
EPOCHS, EPOCHS_FROM_BASE = 10, 5
# gensim's defaults.
FIRST_RATE, LAST_RATE = 0.025, 0.0001
# gensim cuts longer sentences short.
_SENTENCE = 10_000


def require_gensim() -> None:
    if find_spec("gensim") is None:
        raise BadInput("Training Word2Vec needs gensim. Run: pip install 'overlayd[word2vec]'")


def learn(
    texts: TermVectors,
    terms: Integers,
    occurrences: Integers,
    weights: Vectors,
    rates: tuple[float, float],
    seed: int,
) -> Vectors:
    """`weights` has the terms' word vectors, then their context vectors. Repeatable by its seed.

    An index keeps no word order, so each document is read in a new random order in each pass.
    A word's context is then its whole document.
    """
    logging.getLogger("gensim").setLevel(logging.ERROR)
    from gensim.models import Word2Vec

    size, random = len(terms), np.random.default_rng(seed)
    texts, at = texts.within(terms)
    bounds = texts.documents.searchsorted(np.arange(texts.size + 1)).tolist()
    # Words go by their places, as their hashes would mean no more to gensim.
    names = list(map(str, range(size)))

    def sentences() -> Iterator[list[str]]:
        for own in map(slice, bounds, bounds[1:]):
            words = random.permutation(np.repeat(at[own], texts.counts[own].astype(np.int64)))
            for start in range(0, len(words), _SENTENCE):
                yield [names[word] for word in words[start : start + _SENTENCE].tolist()]

    model = Word2Vec(
        vector_size=weights.shape[1],
        window=WINDOW,
        min_count=1,
        sg=1,
        workers=1,
        seed=seed,
        sorted_vocab=0,
    )
    model.build_vocab_from_freq(dict(zip(names, occurrences.tolist(), strict=True)))
    model.wv.vectors[:], model.syn1neg[:] = weights[:size], weights[size:]
    total, (first, last) = int(texts.counts.sum()), rates
    model.train(sentences(), total_words=total, epochs=1, start_alpha=first, end_alpha=last)
    return np.concatenate([model.wv.vectors, model.syn1neg])
