"""The part of plain RDF that Node Solid Server reads as we do, in rules and groups.

Its parser, rdflib.js, predates Turtle 1.1 and resolves some relative IRIs in its own way. The
server does not wait for the parsers of other syntaxes, so it may take such a document for empty.
"""

import re

from overlayd.errors import Malformed
from overlayd.solid import rdf
from overlayd.solid.access.plain_rdf import refuse

_LETTER = r"A-Za-z0-9_\u00c0-\u1fff\u3001-\ud7ff"
_ESCAPE = r'\\[tnr"\\uU]'
_COMMENT = r"#[^\r\n]*+(?!\r[^\n])"
_TOKEN = re.compile(
    "|".join(
        (
            rf"[ \t\n]++|\r\n|{_COMMENT}|[,.\[\]]|\^\^",
            rf";(?!(?:\s|{_COMMENT})*+;)",
            r"<[A-Za-z][A-Za-z0-9+.-]*+:[^>]*+>",
            # It takes a colon before the fragment for the end of a scheme, drops the document's
            # name before a bare query, and resolves dots in a fragment but not in `..` alone.
            r"<(?!//|\?|\.[#?]|(?:\.\./)*+\.\.[>#?])(?P<up>(?:\.\./)*+)[^>:#]*+(?:#[^>/]*+)?>",
            rf'"""(?:[^"\\]|{_ESCAPE}|"(?!""))*+"""|"(?:[^"\\]|{_ESCAPE})*+"',
            r"@(?!base)[A-Za-z][A-Za-z0-9-]*+",
            rf"[A-Za-z0-9_-]*+:[{_LETTER}.-]*+(?![%:\\])",
            r"a(?=\s)|true|false|[+-]?[0-9][0-9.eE+-]*+",
        )
    )
)


def check(data: bytes, base: str, media_type: str) -> None:
    """Raises Malformed. It adds to `plain_rdf.parse`, which must accept the document too."""
    if media_type != rdf.TURTLE:
        raise Malformed("Node Solid Server can be relied on to read only Turtle")
    text, at = data.decode(errors="replace"), 0
    depth = base.count("/") - 3  # From above the root, it loses the slash after the host.
    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None or len(token["up"] or "") > depth * len("../"):
            line = text.count("\n", 0, at) + 1
            refuse(f"line {line}, from", text[at:].partition("\n")[0])
        at = token.end()
