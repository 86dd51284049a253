"""The `words` syntax: all of the words, or any of them, with no operators."""

from typing import Literal, NoReturn

from overlayd.errors import BadInput
from overlayd.query.tree import And, Or, Query, Term, joined
from overlayd.ranking.analyzer import Analyzer, required
from overlayd.ranking.tokenizers.base import QueryWord
from overlayd.wire.request import MAX_QUERY_TERMS

Match = Literal["all", "any"]


class NoTerms(BadInput):
    """The query holds nothing that is ever indexed."""


def parse_words(text: str, analyzer: Analyzer, match: Match = "all") -> Query:
    words = [terms_of(word) for word in required(analyzer.query_words(text))]
    if not words:
        refuse_empty(text)
    root = joined(And if match == "all" else Or, [joined(And, word) for word in words])
    query = Query.of(root, (term for word in words for term in word))
    check_size(len(query.terms))
    return query


def terms_of(word: QueryWord) -> list[Term]:
    return [Term(term.text, term.word, term.synonyms) for term in word.terms]


def check_size(terms: int) -> None:
    if terms > MAX_QUERY_TERMS:
        raise BadInput(f"The query has {terms} terms. The limit is {MAX_QUERY_TERMS}.")


def refuse_empty(text: str) -> NoReturn:
    if any(map(str.isalnum, text)):
        raise NoTerms(
            'The query has only stop words, such as "the" and "of", which are not indexed. '
            "Add a more specific word."
        )
    raise NoTerms("The query is empty. Give at least one word to search for.")
