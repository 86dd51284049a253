"""Turtle as N3.js reads it, which is the parser in Community Solid Server.

It takes IRIs and language tags that the standard forbids, and real profiles and metadata hold
them. Our parser's lenient mode takes those too, but takes still more, and misses a few.
"""

import re
from functools import cache

_STRING = "|".join(
    rf"{q}{q}{q}(?:[^{q}\\]|\\.|{q}(?!{q}{q}))*+{q}{q}{q}|{q}(?!{q}{q})(?:[^{q}\\\r\n]|\\.)*+{q}"
    for q in "\"'"
)
_COMMENT = r"#[^\r\n]*+"
# An escaped ASCII character could hide one that is forbidden.
_IRI_CHARACTER = r"""(?:[^\x00-\x20<>\\"{}|^`]|(?!\\(?:u|U0000)00[0-7])\\[uU])"""
# A relative IRI such as `card#a:b` fails there, and `//host/../a` is resolved in another way.
_IRI = (
    r"<(?=[A-Za-z][A-Za-z0-9+.-]*+:|[#?]|[^/:>]*+[/>])(?!//(?:[^>?#]*/)?\.\.?[/?#>])"
    rf"{_IRI_CHARACTER}*+>"
)
# Parsers resolve a relative path differently against a base with no path, a query or dot segments.
_PLAIN_BASE = r"(?=<(?:https?://[^/?#>]++/|(?:\.\./)*+(?!/))(?!(?:[^>]*/)?\.\.?[/#>])[^?:>]*+>)"
_NO_RELATIVE_PATH = r"(?=<(?:[A-Za-z][A-Za-z0-9+.-]*+:|[#>]))"
_LETTER = r"A-Za-z0-9_\u00b7-\U000effff-"
_ENDED = r"""(?=\.?[ \t\r\n,;#()\[\]"'<])"""
_NAME = rf"(?:[%:{_LETTER}]|\\[_~.!$&'()*+,;=/?#@%-]|\.++(?=[%:\\{_LETTER}]))*+"


@cache
def _tokens(iris: str, bases: str) -> re.Pattern[str]:
    """Matches a run of tokens, whose IRIs and bases meet these two further conditions."""
    kinds = (
        rf"[ \t\r\n]++|{_COMMENT}|[,;\[\]()]|\.(?![0-9])|{iris}{_IRI}",
        rf"(?:{_STRING})(?:@[A-Za-z]++(?:-[A-Za-z0-9]++)*+{_ENDED}|\^\^(?=[<:\w]))?",
        rf"(?:true|false|[+-]?(?:[0-9]*\.)?[0-9]++(?:[eE][+-]?[0-9]++)?){_ENDED}",
        rf"(?!true\.|false\.)(?:(?![0-9-])[{_LETTER}][.{_LETTER}]*+)?:{_NAME}{_ENDED}",
        r"""a(?=[ \t\r\n#(\["'<])|(?:@prefix|(?i:prefix))(?=[ \t\r\n])""",
        rf"(?:@base|(?i:base))[ \t\r\n]*+{bases}{_IRI}",
    )
    return re.compile(f"(?:{'|'.join(kinds)})*+")


# All that may hold a quote or a backslash, so that each string is found where it starts.
_SPANS = re.compile(rf"(?P<string>{_STRING})|<[^<>\s]*+>|{_COMMENT}|\\.")
_ESCAPES = re.compile(
    r"\\u[dD][89abAB]..\\u[dD][c-fC-F]..|(?P<half>\\u[dD][89a-fA-F][0-9a-fA-F]{2})"
    r"|\\(?P<needless>[_~.!$&()*+,;=/?#@%-])|\\."
)


def mend(data: bytes) -> str:
    """Without the faults that only N3.js forgives: bad UTF-8, and odd escapes in strings."""
    text = data.decode("utf-8-sig", errors="replace") + "\n"
    return _SPANS.sub(_mend_span, text) if "\\" in text else text


def unreadable_line(text: str) -> int | None:
    """The first line of mended text that N3.js may refuse, or read otherwise than we do."""
    end = 0
    for conditions in ("", _PLAIN_BASE), (_NO_RELATIVE_PATH, "(?=<https?://)"):
        if end < len(text) and (tokens := _tokens(*conditions).match(text, end)):
            end = tokens.end()
    return text.count("\n", 0, end) + 1 if end < len(text) else None


def _mend_span(span: re.Match[str]) -> str:
    return _ESCAPES.sub(_mend_escape, span[0]) if span["string"] else span[0]


def _mend_escape(escape: re.Match[str]) -> str:
    return "\ufffd" if escape["half"] else escape["needless"] or escape[0]
