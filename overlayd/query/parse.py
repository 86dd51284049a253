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
_DASHED = re.compile(r"[-\u2013\u2212]+[^\W\d]")
_NUMBERED = re.compile(r'\w~[0-9]+(?![\w/])|\w["”]~')

_PLAIN_WORDS = (
    "This was searched as plain words. For quotes, OR, exclusions and filters to "
    'count, ask for the syntax "web" (on the command line, -w).'
)
_DASH = (
    "A word after a dash was searched for, not excluded. "
    "To exclude it, write a space and then one hyphen before it."
)
_DISTANCE = (
    "A distance cannot be chosen. A phrase is matched as it stands, "
    "and a word with ~ may differ by one letter, or by two if it has nine or more."
)


def parse(request: Request, analyzer: Analyzer) -> Query:
    """Raises BadInput."""
    parser = parse_web if request.syntax == "web" else parse_words
    return parser(request.query, analyzer, request.match)


def notes_on(request: Request) -> tuple[str, ...]:
    """What was typed like an operator, but does not act as one."""
    if not _MAY_HAVE_OPERATORS.search(request.query):
        return ()
    tokens = tokens_of(request.query)
    if request.syntax == "words":
        return (_PLAIN_WORDS,) * has_operators(tokens)
    dashed = any(token.kind == "text" and _DASHED.match(token.text) for token in tokens)
    near = any(token.kind in ("fuzzy", "phrase") for token in tokens)
    return (_DASH,) * dashed + (_DISTANCE,) * (near and bool(_NUMBERED.search(request.query)))


def same_as_words(request: Request, query: Query, analyzer: Analyzer) -> bool:
    """Whether a node that knows only the `words` syntax would read the request rightly."""
    try:
        return query.is_plain and parse_words(request.query, analyzer, request.match) == query
    except BadInput:
        return False
