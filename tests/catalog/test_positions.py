import random

import numpy as np
import pytest

from overlayd.catalog import operators
from overlayd.catalog.positions import Gathered
from overlayd.catalog.segment import SegmentDetails
from overlayd.podindex.details import Details
from overlayd.query.tree import Phrase, Prefix
from overlayd.ranking.analyzer import Analyzer
from tests.support.data import ROOT


def packed(documents, per_index=3):
    parts = Gathered()
    for at in range(0, len(documents), per_index):
        own = documents[at : at + per_index]
        words = sorted({word for document in own for word in document})
        tokens = np.array([words.index(word) for document in own for word in document], int)
        parts.add(Details(np.ones(len(own), int), words, np.array(list(map(len, own))), tokens))
    return SegmentDetails.pack(parts)


@pytest.mark.parametrize("few", [0, 10**9])
def test_phrases_and_prefixes_are_counted_where_they_start_and_within_one_document(
    few, monkeypatch
):
    monkeypatch.setattr(operators, "_FEW_CANDIDATES", few)
    dice, words = random.Random(few), ["a", "ab", "b", "c", "rare"]
    # Long enough that a rare word's positions are more than 16 bits apart.
    sizes = [0, 1, 2, 90_000, 5, 0, 70_000, 3]
    documents = [dice.choices(words, [9, 3, 9, 9, 0.0004], k=size) for size in sizes]
    documents[1], documents[-1] = ["rare"], ["a", "b", "rare"]
    details, found = packed(documents), operators.Operators(Analyzer("plain"))
    for phrase in [
        ("a", "b"),
        ("a", "a", "a"),
        ("b", "rare"),
        ("rare", "a"),
        ("x", "a"),
        ("c", "ab", "b"),
    ]:
        starts = [zip(*(d[at:] for at in range(len(phrase))), strict=False) for d in documents]
        truth = [sum(run == phrase for run in runs) for runs in starts]
        assert found.find(Phrase(phrase), details).counts.tolist() == truth, phrase
    for start in ("a", "r", "z"):
        truth = [sum(word.startswith(start) for word in document) for document in documents]
        assert found.find(Prefix(start), details).counts.tolist() == truth, start


def test_a_phrase_finds_every_word_that_has_the_stem():
    roots = {*(ROOT / "LICENSE").read_text().lower().split(), "d", "sk", "l", "possib", "biolog"}
    endings = ("", "s", "ying", "ies", "ility", "ization", "ational", "ist", "ly", "ed", "iviti")
    words = sorted({root + end for root in roots if root.isalpha() for end in endings})
    analyzer = Analyzer("english")
    positions, found = (
        packed([words[at : at + 50] for at in range(0, len(words), 50)], 1).positions,
        operators.Operators(analyzer),
    )
    assert [
        w
        for w in words[::3]
        if w not in [positions.words[at] for at in found._forms(w, "", positions)]
    ] == []
