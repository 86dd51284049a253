"""The `words` syntax: all of the words, or any of them, with no operators."""

from typing import Literal

from overlayd.errors import BadInput
from overlayd.query.tree import And, Or, Query, Term
from overlayd.ranking.analyzer import Analyzer
from overlayd.wire.request import MAX_QUERY_TERMS


class NoTerms(BadInput):
    """The query holds nothing that is ever indexed."""


def parse_words(text: str, analyzer: Analyzer, match: Literal["all", "any"] = "all") -> Query:
    terms = analyzer.query_terms(text)
    if not terms and any(map(str.isalnum, text)):
        raise NoTerms(
            'The query has only stop words, such as "the" and "of", which are not indexed. '
            "Add a more specific word."
        )
    if not terms:
        raise NoTerms("The query is empty. Give at least one word to search for.")
    if len(terms) > MAX_QUERY_TERMS:
        raise BadInput(f"The query has {len(terms)} terms. The limit is {MAX_QUERY_TERMS}.")
    leaves = tuple(map(Term, terms))
    root = leaves[0] if len(leaves) == 1 else And(leaves) if match == "all" else Or(leaves)
    return Query(root, tuple(terms), tuple(terms.values()))
