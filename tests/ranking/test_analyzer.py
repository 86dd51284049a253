from collections import Counter

import pytest
from hypothesis import given, settings, strategies

from overlayd import BadInput
from overlayd.ranking.analyzer import VERSIONS, Analyzer, required
from tests.support.protocols import vectors


@pytest.mark.parametrize("name", ["plain", "english"])
@pytest.mark.parametrize("vector", vectors("analyzer"), ids=lambda vector: ascii(vector["text"]))
def test_version_1_follows_the_specification(name, vector):
    analyzer = Analyzer(f"{name}/1")
    assert analyzer.analyse(vector["text"]).terms == Counter(vector[name].split())
    assert analyzer.query_terms(vector["text"]) == Counter(
        vector.get("query", vector[name]).split()
    )


@settings(max_examples=300)
@given(strategies.text(), strategies.sampled_from(VERSIONS))
def test_any_text_finds_itself_with_terms_that_fit_on_a_line(text, name):
    analyzer = Analyzer(name)
    terms = analyzer.analyse(text).terms
    assert analyzer.query_terms(text).keys() <= terms.keys()
    assert all(term.split() == [term] and len(term) <= 64 for term in terms)


@settings(max_examples=200)
@given(strategies.text("abS' _-9.,+#\n\x1f"), strategies.sampled_from(VERSIONS))
def test_the_fast_path_for_ascii_agrees_with_the_general_one(text, name):
    analyzer = Analyzer(name)
    assert analyzer.analyse(text).terms == analyzer.analyse(text + "«").terms


def test_an_unknown_analyser_lists_the_known_ones():
    with pytest.raises(BadInput, match="english, plain"):
        Analyzer("english/3")


@pytest.mark.parametrize("vector", vectors("analyzer-2"), ids=lambda vector: ascii(vector["text"]))
def test_version_2_follows_the_specification(vector):
    text, words = vector["text"], vector["words"].split()
    for name, length in (("plain", len(words)), ("english", vector["english_length"])):
        analysis = Analyzer(name).analyse(text)
        assert (analysis.terms, analysis.length) == (Counter(vector[name].split()), length)
        assert Analyzer(name).words(text) == words


@given(strategies.lists(strategies.from_regex("[a-z][a-z0-9]{0,80}", fullmatch=True)))
def test_on_lower_case_words_plain_keeps_the_terms_of_version_1(words):
    text = " ".join(words)
    assert Analyzer("plain/2").analyse(text) == Analyzer("plain/1").analyse(text)


def finds(query, text, path="x", name="english"):
    analyzer = Analyzer(name)
    held = {*analyzer.analyse(text).terms, *analyzer.name_terms(path)}
    terms = [term for word in required(analyzer.query_words(query)) for term in word.terms]
    return bool(terms) and all(held & {term.text, *term.synonyms} for term in terms)


@pytest.mark.parametrize(
    ("query", "text"),
    [
        *((query, "Knee pain after running") for query in (
            "pain in the knee", "A pain in the knee", "PAIN IN THE KNEE", "Is It A Knee Pain",
            "Will running pain the knee?", "It is knee pain. A pain!", "knee AND pain",
        )),
        *((query, text) for query in ("vitamin A", "VITAMIN A", "vitamin a") for text in (
            "Vitamin A is low", "VITAMIN A DEFICIENCY", "low vitamin a levels", "vitamins A, C",
        )),
        ("IT", "Ask IT about it"), ("IT support", "IT SUPPORT"), ("AS", "diagnosed with AS."),
        ("Will", "Will is my brother"), ("Will", "Lunch with Will today"), ("Will", "Will called"),
        ("Will Smith", "Will Smith"), ("Will", "Will's coat"), ("the who", "The Who"),
        ("to be or not to be", "To be, or not to be"), ("it", "Do it"),
        ("2.5 mg", "2.5mg"), ("10mg", "10 mg"), ("44000", "44,000"), ("44,000", "44000"),
        ("email", "e-mail"), ("e-mail", "email"), ("e-mail", "E-mail"), ("covid 19", "COVID-19"),
        ("COVID-19", "covid19"), ("obrien", "O'Brien's"), ("O'Brien", "O’Brien"),
        ("mueller", "Müller"), ("muller", "Müller"), ("Müller", "Mueller"), ("crohns", "Crohn's"),
        ("c++", "C++11"), ("F#", "in F#."), ("⭐️", "done⭐"), ("مستشفي", "مُسْتَشْفَى"),
    ],
)  # fmt: skip
def test_a_query_finds_what_its_writer_means(query, text):
    assert finds(query, text)


@pytest.mark.parametrize(
    ("query", "text"),
    [
        *(("vitamin A", text) for text in (
            "Vitamin D", "Take a vitamin", "A vitamin D tablet", "THIS IS A VITAMIN TEST",
            "How To Take A Vitamin",
        )),
        ("IT", "It is late, so do it"), ("IT", "IT IS RAINING"), ("IT", "TAKE IT TWICE"),
        ("Will", "She will go"), ("Will", "Will you come?"), ("Will", "Will follow up"),
        ("not allergic", "allergic to eggs"), ("no pain", "pain"), ("2.5 mg", "5 mg, 2 times"),
        ("5 mg", "2.5 mg"), ("5 mg", "take .5 mg"), ("44", "44,000"), ("12 tablets", "1-2 tablets"),
        ("C++", "vitamin C"), ("C#", "C++"), ("C", "C++"), ("ill", "I'll go"), ("⭐", "★ 🌙"),
    ],
)  # fmt: skip
def test_a_query_does_not_find_what_only_looks_alike(query, text):
    assert not finds(query, text)


def test_in_plain_every_word_is_required():
    assert not finds("pain in the knee", "Knee pain after running", name="plain")


@pytest.mark.parametrize(
    ("path", "found", "missed"),
    [
        ("a/tax-return-2025.md", ["tax return", "2025", "tax-return-2025.md"], ["md"]),
        ("folder/MRIScan_left.v2.JPG", ["mri scan", "mriscan", "left", "v2"], ["jpg", "folder"]),
        ("Caf%C3%A9%20menu.pdf", ["cafe", "Café menu.pdf"], ["c3"]),
        ("scan_2024.01", ["2024", "scan"], []),
        (".profile", ["profile"], []),
    ],
)
def test_a_file_is_found_by_its_name_less_its_extension(path, found, missed):
    assert [query for query in found + missed if finds(query, "", path)] == found
    assert Analyzer("english/1").name_terms(path) == {}


_PIECES = ["A", "IT", "Will", "THE", "in", "vitamin", "b12", "mg", "2", "000", *" '.,,-_+#\n"]


@settings(max_examples=200)
@given(strategies.lists(strategies.sampled_from(_PIECES)).map("".join))
def test_documents_and_queries_find_the_same_words_among_capitals_commas_and_numbers(text):
    """Queries take none of the short cuts that documents do."""
    analyzer = Analyzer("english/2")
    words = [term.word for word in analyzer.query_words(text) for term in word.terms]
    assert analyzer.words(text) == words
    assert analyzer.analyse(text) == analyzer.analyse(text + " «")
