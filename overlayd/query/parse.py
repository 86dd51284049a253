"""A request's text as a query, in the syntax that the request names."""

import re

from overlayd.errors import BadInput
from overlayd.query.lexer import has_operators, tokens_of
from overlayd.query.tree import Query
from overlayd.query.web import parse_web
from overlayd.query.words import parse_words
from overlayd.ranking.analyzer import Analyzer
from overlayd.wire.request import Request

# Most queries have none of these, and need no second look.
_MAY_HAVE_OPERATORS = re.compile(r"[^\w\s]|AND|OR|NOT")


def parse(request: Request, analyzer: Analyzer) -> Query:
    """Raises BadInput."""
    parser = parse_web if request.syntax == "web" else parse_words
    return parser(request.query, analyzer, request.match)


def notes_on(request: Request) -> tuple[str, ...]:
    text = request.query
    suspect = request.syntax == "words" and _MAY_HAVE_OPERATORS.search(text)
    if suspect and has_operators(tokens_of(text)):
        return (
            "This was searched as plain words. For quotes, OR, exclusions and filters to "
            'count, ask for the syntax "web" (on the command line, -w).',
        )
    return ()


def same_as_words(request: Request, query: Query, analyzer: Analyzer) -> bool:
    """Whether a node that knows only the `words` syntax would read the request rightly."""
    try:
        return query.is_plain and parse_words(request.query, analyzer, request.match) == query
    except BadInput:
        return False
