"""The `web` syntax: precedence, forgiveness, refusals and limits."""

import pytest

from overlayd.errors import BadInput
from overlayd.query.parse import parse
from overlayd.query.tree import (
    And,
    Changed,
    Fuzzy,
    HasIri,
    InField,
    InPod,
    Not,
    OnServer,
    Or,
    Phrase,
    Prefix,
    Term,
)
from overlayd.query.web import MAX_DEPTH, MAX_EXPANDED, parse_web
from overlayd.query.words import parse_words
from overlayd.ranking.analyzer import Analyzer
from overlayd.wire.request import MAX_QUERY_TERMS, Request

PLAIN, ENGLISH = Analyzer("plain"), Analyzer("english")
a, b, c, d = map(Term, "abcd")


def both(*parts):
    return frozenset([And, *parts])


def either(*parts):
    return frozenset([Or, *parts])


def no(part):
    return Not, part


def shape(clause):
    """Without the order of the operands, which means nothing."""
    if isinstance(clause, And | Or):
        return frozenset([type(clause), *map(shape, clause.children)])
    return no(shape(clause.child)) if isinstance(clause, Not) else clause


def parsed(text, match="all", analyzer=PLAIN):
    return shape(parse_web(text, analyzer, match).root)


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a AND b", both(a, b)),
        ("a b OR c d", either(both(a, b), both(c, d))),
        ("a OR b AND NOT c", either(a, both(b, no(c)))),
        ("NOT a b", both(no(a), b)),
        ("(a OR b) c", both(either(a, b), c)),
        ("a -(b c)", both(a, no(both(b, c)))),
        ('a -"b c"', both(a, no(Phrase(("b", "c"))))),
        ("a NOT -b", both(a, no(no(b)))),
        ("Physio* metfromin~", both(Prefix("physio"), Fuzzy("metfromin"))),
        ("a -name:b", both(a, no(InField("name", Phrase(("b",)))))),
        ("after:1970-01-02 before:1970-02", both(Changed(True, 86400), Changed(False, 2678400))),
        (
            "(pod:https://x.example/a/ OR server:n1)",
            either(InPod("https://x.example/a/"), OnServer("n1")),
        ),
        ("(link:https://x.example/Knee_(a))", HasIri("link", "https://x.example/Knee_(a)")),
        ("class:<urn:X>", HasIri("class", "urn:X")),
    ],
)
def test_not_binds_tightest_then_and_then_or(text, tree):
    assert parsed(text) == tree


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("a AND b -c server:n1", both(either(a, b), no(c), OnServer("n1"))),
        ("a -(b c)", both(a, no(both(b, c)))),
        ("(a -b) c", both(either(a, c), no(b))),
    ],
)
def test_match_any_widens_words_but_no_exclusion_or_filter(text, tree):
    assert parsed(text, "any") == tree


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ('a "b c', 'a "b c"'),
        ("a ((b OR c", "a (b OR c)"),
        ("a OR b) c", "a OR b c"),
        ("“a b” „c d“", '"a b" "c d"'),
        ("a\u00a0OR\u3000b\n-c", "a OR b -c"),
        ("a* or b not c", 'a* "or" b "not" c'),
        ("OR a* AND", '"or" a* "and"'),
        ("a* NOT", 'a* "not"'),
        ("a* - b -", "a* b"),
        ('a* "" () * ~', "a*"),
        ("a* colour:b", "a* colour b"),
        ("a* title: b type:", "a* title b type"),
        ("TYPE:PDF", "type:pdf"),
        ("a -type:pdf, server:n1; after:2026.", "a -type:pdf server:n1 after:2026"),
        ('"a b"~3 c~12', '"a b" c~'),
    ],
)
def test_typing_is_forgiven(typed, meant):
    assert parsed(typed) == parsed(meant)


@pytest.mark.parametrize("analyzer", [PLAIN, ENGLISH, Analyzer("english/1")])
@pytest.mark.parametrize("match", ["all", "any"])
@pytest.mark.parametrize(
    "text",
    ["knee-deep pain", "the knees of knees", "vitamin A (daily)", "E11.9 at 10:30", "糖尿病 c++"],
)
def test_plain_words_mean_the_same_in_both_syntaxes_and_beside_a_filter(text, match, analyzer):
    words = parse_words(text, analyzer, match)
    assert parse_web(text, analyzer, match) == words
    filtered = parse_web(f"{text} server:n1", analyzer, match)
    assert (filtered.terms, filtered.repeats) == (words.terms, words.repeats)


def test_only_what_is_under_no_not_is_scored_and_a_phrase_keeps_its_stop_words():
    query = parse_web('the "the knee" hip hip -gout -(-scan x) title:note', ENGLISH)
    repeats = dict(zip(query.terms, query.repeats, strict=True))
    assert repeats == {Phrase(("the", "knee")): 1, Term("hip"): 2}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        *((text, "only excludes") for text in ("-a", "NOT a -b", "-a OR -b", "-type:pdf", '"" -a')),
        *((f"a after:{day}", "not a date") for day in ("2026-02-30", "2026-13", "soon", "0000")),
        *((text, "empty") for text in ("", '""', "( )", "* ~ -")),
    ],
)
def test_a_query_that_cannot_be_answered_is_refused_with_the_reason(text, reason):
    with pytest.raises(BadInput, match=reason):
        parse_web(text, PLAIN)


def numbered(form):
    return lambda count: " ".join(form.format(n) for n in range(count))


@pytest.mark.parametrize(
    ("limit", "query_of"),
    [
        (MAX_DEPTH, lambda n: "(" * n + "a*"),
        (MAX_DEPTH, lambda n: "a " + "NOT " * n + "b"),
        (MAX_DEPTH, lambda n: "title:(" * n + "a"),
        (MAX_EXPANDED, numbered("w{}*")),
        (MAX_EXPANDED, lambda n: "a " + numbered("-name:w{}~")(n)),
        (MAX_QUERY_TERMS, lambda n: "a " + numbered("-w{}")(n - 1)),
        (MAX_QUERY_TERMS, lambda n: '"' + "w " * n),
        (MAX_QUERY_TERMS, numbered("type:t{}")),
    ],
)
def test_a_query_at_a_limit_is_taken_and_one_past_it_is_told_the_limit(limit, query_of):
    parse_web(query_of(limit), PLAIN)
    with pytest.raises(BadInput, match=rf"\b{limit}\b"):
        parse_web(query_of(limit + 1), PLAIN)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        *((text, "not excluded") for text in ('"a b"-c', "(a OR b)-c", "a --c", "a \u2013c")),
        *((text, "distance") for text in ("knee~2", '"a b"~3')),
        *((text, "") for text in ("a -c", "a-c", "a - c", "a~", '"a -c" pod:https://x/a~1/')),
    ],
)
def test_what_only_looks_like_an_operator_gets_a_note(text, said):
    notes = parse(Request(text, syntax="web"), PLAIN).notes
    assert [said in note for note in notes] == [True] * bool(said)


@pytest.mark.parametrize(
    ("text", "same"),
    [("knee pain", True), ('"knee"', True), ("knee AND pain", True), ("knee OR pain", False)],
)
def test_a_query_needs_the_web_syntax_only_if_plain_words_would_mean_something_else(text, same):
    assert parse(Request(text, syntax="web"), ENGLISH).same_as_words is same


def test_a_word_that_is_not_indexed_cannot_be_excluded():
    with pytest.raises(BadInput, match="cannot be excluded"):
        parse_web("pain -no", Analyzer("english/1"))
