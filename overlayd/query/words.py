"""The `words` syntax: all of the words, or any of them, with no operators."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal

from overlayd.errors import BadInput
from overlayd.query.tree import And, Clause, Or, Query, Term
from overlayd.ranking.analyzer import Analyzer, required
from overlayd.ranking.tokenizers.base import QueryWord
from overlayd.wire.request import MAX_QUERY_TERMS


class NoTerms(BadInput):
    """The query holds nothing that is ever indexed."""


def parse_words(text: str, analyzer: Analyzer, match: Literal["all", "any"] = "all") -> Query:
    words = [terms_of(word) for word in required(analyzer.query_words(text))]
    if not words and any(map(str.isalnum, text)):
        raise NoTerms(
            'The query has only stop words, such as "the" and "of", which are not indexed. '
            "Add a more specific word."
        )
    if not words:
        raise NoTerms("The query is empty. Give at least one word to search for.")
    repeats = Counter(term for word in words for term in word)
    if len(repeats) > MAX_QUERY_TERMS:
        raise BadInput(f"The query has {len(repeats)} terms. The limit is {MAX_QUERY_TERMS}.")
    terms = sorted(repeats, key=lambda term: term.key)
    root = joined(And if match == "all" else Or, [joined(And, word) for word in words])
    return Query(root, tuple(terms), tuple(map(repeats.__getitem__, terms)))


def terms_of(word: QueryWord) -> list[Term]:
    return [Term(term.text, term.word, term.synonyms) for term in word.terms]


def joined(kind: type[And] | type[Or], clauses: Sequence[Clause]) -> Clause:
    """As simply as it can be written. There must be at least one clause."""
    flat = (one.children if isinstance(one, kind) else (one,) for one in clauses)
    distinct = tuple(dict.fromkeys(child for children in flat for child in children))
    return distinct[0] if len(distinct) == 1 else kind(distinct)
