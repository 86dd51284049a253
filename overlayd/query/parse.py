"""A request's text as a query, in the syntax that the request names."""

import re

from msgspec import Struct

from overlayd.errors import BadInput
from overlayd.query.lexer import Token, has_operators, tokens_of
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


class Parsed(Struct, frozen=True):
    """A request's query, and what else its text shows. Only the entry node asks for the rest."""

    query: Query
    _request: Request
    _analyzer: Analyzer
    _tokens: list[Token] | None  # Only the `web` syntax needs them in order to parse.

    @property
    def notes(self) -> tuple[str, ...]:
        """What was typed like an operator, but does not act as one."""
        text, tokens = self._request.query, self._tokens
        if not _MAY_HAVE_OPERATORS.search(text):
            return ()
        if tokens is None:
            return (_PLAIN_WORDS,) * has_operators(tokens_of(text))
        dashed = any(token.kind == "text" and _DASHED.match(token.text) for token in tokens)
        near = any(token.kind in ("fuzzy", "phrase") for token in tokens)
        return (_DASH,) * dashed + (_DISTANCE,) * (near and bool(_NUMBERED.search(text)))

    @property
    def same_as_words(self) -> bool:
        """Whether a node that knows only the `words` syntax would read the request rightly."""
        if self._tokens is None or not has_operators(self._tokens):
            return True
        # Operators may still change nothing, as in `"knee"` or `knee AND pain`.
        text, match = self._request.query, self._request.match
        try:
            return self.query.is_plain and parse_words(text, self._analyzer, match) == self.query
        except BadInput:
            return False


def parse(request: Request, analyzer: Analyzer) -> Parsed:
    """Raises BadInput."""
    text, match = request.query, request.match
    if request.syntax == "words":
        return Parsed(parse_words(text, analyzer, match), request, analyzer, None)
    tokens = tokens_of(text)
    return Parsed(parse_web(text, analyzer, match, tokens), request, analyzer, tokens)
