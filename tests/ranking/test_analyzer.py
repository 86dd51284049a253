from collections import Counter

import pytest
from hypothesis import given, settings, strategies

from overlayd import BadInput
from overlayd.ranking.analyzer import Analyzer
from tests.support.protocols import vectors


@pytest.mark.parametrize("name", ["plain", "english"])
@pytest.mark.parametrize("vector", vectors("analyzer"), ids=lambda vector: ascii(vector["text"]))
def test_terms_follow_the_specification(name, vector):
    analyzer = Analyzer(name)
    assert analyzer.document_terms(vector["text"]) == Counter(vector[name].split())
    assert analyzer.query_terms(vector["text"]) == Counter(
        vector.get("query", vector[name]).split()
    )


@settings(max_examples=300)
@given(strategies.text(), strategies.sampled_from(["plain", "english"]))
def test_any_text_finds_itself_with_terms_that_fit_on_a_line(text, name):
    analyzer = Analyzer(name)
    terms = analyzer.document_terms(text)
    assert analyzer.query_terms(text).keys() <= terms.keys()
    assert all(term.split() == [term] and len(term) <= 64 for term in terms)


@settings(max_examples=200)
@given(strategies.text("abS' _-9.\n\x1f"))
def test_the_fast_path_for_ascii_agrees_with_the_general_one(text):
    analyzer = Analyzer("english")
    assert analyzer.document_terms(text) == analyzer.document_terms(text + "\u2003…")


def test_an_unknown_analyser_lists_the_known_ones():
    with pytest.raises(BadInput, match="english, plain"):
        Analyzer("english/2")
