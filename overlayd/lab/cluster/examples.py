"""Choosing, from any corpus, queries that show something: words, a phrase and a cohort."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

from overlayd.errors import BadInput, OverlaydError
from overlayd.lab.data.corpus import Corpus
from overlayd.podindex.extract.decoding import decode_text
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid.readers import audiences_of

# Words are chosen from this much of each document.
_SAMPLE_CHARACTERS = 20_000
# Enough to find a common phrase quickly.
_PHRASE_DOCUMENTS = 500
# Every pair of these is tried for a cohort.
_COHORT_CANDIDATES = 60
_WORD = re.compile(r"[^\W\d_]{2,}")
_PAIR = re.compile(r"\b(?=([^\W\d_]{4,}) ([^\W\d_]{4,})\b)")


@dataclass(frozen=True)
class Sample:
    pod: tuple[int, str]
    text: str  # In lower case.
    words: frozenset[str]


def views_of(corpus: Corpus, readers: Sequence[str | None]) -> list[list[Sample]]:
    """For each reader, the start of each text that they may read."""
    views: list[list[Sample]] = [[] for _ in readers]
    for document in corpus.documents:
        try:
            text = decode_text(document.content)[:_SAMPLE_CHARACTERS].lower()
        except OverlaydError:
            continue
        sample = Sample((document.server, document.pod), text, frozenset(_WORD.findall(text)))
        for view, reader in zip(views, readers, strict=True):
            if not set(audiences_of(reader)).isdisjoint(document.readers):
                view.append(sample)
    return views


def common_and_rare(views: Sequence[Sequence[Sample]]) -> tuple[str, str]:
    """A word that both readers find in a fair share of their documents, and one seldom found."""
    first, second = (Counter(word for one in view for word in one.words) for view in views)
    usable = [word for word in sorted(first or second) if _terms(word)]
    if not usable:
        raise BadInput("The corpus has no words that a reader may read. Give one with some text.")
    usable = [word for word in usable if 6 <= len(word) <= 12] or usable
    stems = Counter[tuple[str, ...]]()
    for word, documents in first.items():
        stems[_terms(word)] += documents
    common = min(usable, key=lambda w: (not second[w], abs(first[w] - len(views[0]) / 10)))
    rare = min(usable, key=lambda w: (abs(stems[_terms(w)] - 2), -len(w)))
    return common, rare


def phrase_in(view: Sequence[Sample]) -> str | None:
    """Two words that often stand together. Short ones, as in "have been", are a last resort."""
    some = view[:: 1 + len(view) // _PHRASE_DOCUMENTS]
    pairs = Counter(pair for one in some for pair in set(_PAIR.findall(one.text)))
    ordered = sorted(pairs, key=lambda pair: (min(map(len, pair)) < 6, -pairs[pair], pair))
    return next((" ".join(pair) for pair in ordered if all(map(_terms, pair))), None)


def cohort_in(view: Sequence[Sample]) -> tuple[str, str, str] | None:
    """Two words that some pods have only in different documents, and a third to exclude."""
    holders: defaultdict[tuple[str, ...], set[int]] = defaultdict(set)
    spelling: dict[tuple[str, ...], str] = {}
    for at, sample in enumerate(view):
        for word in sorted(sample.words):
            if 4 <= len(word) <= 12 and (terms := _terms(word)):
                holders[terms].add(at)
                spelling.setdefault(terms, word)
    documents = {spelling[terms]: own for terms, own in holders.items()}
    pods = {word: {view[at].pod for at in own} for word, own in documents.items()}
    half = len({sample.pod for sample in view}) / 2
    words = sorted(pods, key=lambda word: (abs(len(pods[word]) - half), -len(word), word))
    words = words[:_COHORT_CANDIDATES]

    def apart(one: str, other: str) -> set[tuple[int, str]]:
        together = {view[at].pod for at in documents[one] & documents[other]}
        return (pods[one] & pods[other]) - together

    for one, other in sorted(combinations(words, 2), key=lambda pair: -len(apart(*pair))):
        both, shown = pods[one] & pods[other], apart(one, other)
        if thirds := [word for word in words if shown - pods[word]]:
            return one, other, min(thirds, key=lambda w: abs(len(both & pods[w]) - len(both) / 2))
    return None


@cache
def _terms(word: str) -> tuple[str, ...]:
    """None for a stop word."""
    found = _analyzer().query_words(word)
    return tuple(term.text for one in found if not one.optional for term in one.terms)


@cache
def _analyzer() -> Analyzer:
    return Analyzer("english")
