"""The paper's formulas by brute force over ASCII text, sharing no code with overlayd."""

import math
from collections import Counter
from pathlib import Path

import tomlkit

from tests.support.oracle import may_read, name_words, split


def opt_in(*nodes):
    def prepare(cluster):
        for at in nodes:
            path = Path(cluster.nodes[at].dir, "overlayd.toml")
            config = tomlkit.parse(path.read_text())
            config["ranking"] = {"global_statistics": True}
            path.write_text(tomlkit.dumps(config))

    return prepare


class Bag(Counter):
    """The words of texts and of their files' names. The names add nothing to its length."""

    named = 0

    def total(self):
        return super().total() - self.named

    def add(self, other):
        self.update(other)
        self.named += other.named


def name_terms(url):
    """For a name of one word. It is also held joined to its extension."""
    [word] = name_words(url)
    return [word, word + url.rpartition(".")[2]]


def bag_of(text):
    bag = Bag(split(text.words) + name_terms(text.url))
    bag.named = len(name_terms(text.url))
    return bag


def bags(texts, reader=None, *, everyone=False):
    chosen = [t for t in texts if everyone or may_read(t.readers, reader)]
    return {t.url: bag_of(t) for t in chosen}


def df(term, collection):
    return sum(term in bag for bag in collection)


def bm25(query, bag, collection):
    mean = sum(other.total() for other in collection) / len(collection)
    return sum(
        math.log(1 + (len(collection) - df(t, collection) + 0.5) / (df(t, collection) + 0.5))
        * bag[t]
        * 2.2
        / (bag[t] + 1.2 * (0.25 + 0.75 * bag.total() / mean))
        for t in query.elements()
    )


def lm(query, bag, collection):
    every = sum(df(term, collection) for term in set().union(*collection))
    return sum(
        math.log(0.5 + 0.5 * (bag[t] and (bag[t] / bag.total()) / (df(t, collection) / every)))
        for t in query.elements()
    )


def tfidf_vector(bag, collection):
    size, held = len(collection), {t: df(t, collection) for t in sorted(set().union(*collection))}
    return [bag[t] * (math.log((size - n + 0.5) / (n + 0.5)) + 1) for t, n in held.items()]


def cosine(one, other):
    norms = math.hypot(*one) * math.hypot(*other)
    return sum(a * b for a, b in zip(one, other, strict=True)) / norms if norms else 0.0


def tfidf_cosine(query, bag, collection):
    return cosine(tfidf_vector(query, collection), tfidf_vector(bag, collection))


def tfidf_euclidean(query, bag, collection):
    return -math.dist(tfidf_vector(query, collection), tfidf_vector(bag, collection))


def w2v(measure, vectors):
    def mean(bag):
        rows = [vectors[word] for word in bag.elements() if word in vectors]
        return [sum(column) / len(rows) for column in zip(*rows, strict=True)]

    def score(query, bag, _):
        one, other = mean(query), mean(bag)
        if not one or not other:
            return 0.0
        return cosine(one, other) if measure == "cosine" else 1 / (1 + math.dist(one, other))

    return score


FORMULAS = {
    "bm25": bm25,
    "lm": lm,
    "tfidf-cosine": tfidf_cosine,
    "tfidf-euclidean": tfidf_euclidean,
}


def expected(formula, texts, words, reader=None, match="any", statistics="view"):
    """Every match, as {url: (score, frequency)}."""
    query = Counter(split(words))
    collection = list(bags(texts, reader, everyone=statistics == "global").values())
    return {
        url: (formula(query, bag, collection), sum(bag[term] for term in query))
        for url, bag in bags(texts, reader).items()
        if (all if match == "all" else any)(term in bag for term in query)
    }
