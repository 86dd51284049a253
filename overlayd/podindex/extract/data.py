"""JSON and tables: their values, without the syntax around them."""

import csv
import io
import json
import re
from collections.abc import Iterator

from overlayd.errors import Malformed
from overlayd.podindex.extract.document import Document, Unparsed
from overlayd.podindex.extract.text import plain, titled
from overlayd.podindex.sources.source import Text

# Property names that hold a title, best first, in any vocabulary.
_TITLES = ("title", "headline", "name", "fn", "prefLabel", "label")
_NOT_TEXT = frozenset({"@context", "@id", "@type", "@language"})
_NOT_SPACE = re.compile(r"\S")


def json_values(document: Document) -> Text:
    return _json_values(document.decoded())


def table(document: Document) -> Text:
    """CSV or TSV, with whichever delimiter the spreadsheet chose."""
    source = plain(document.decoded()).body
    if hint := re.match(r'"?sep=([,;\t|])"?\n', source):
        source, delimiter = source[hint.end() :], hint[1]
    else:
        delimiter = max("\t;,|", key=re.sub(r'"[^"]*"', "", source[:8192]).count)
    try:
        rows = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        lines = ("\t".join(filter(None, map(str.strip, row))) for row in rows)
        return plain("\n".join(filter(None, lines)))
    except csv.Error:
        return plain(source)


def _json_values(source: str) -> Text:
    # Numbers stay as they were written.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, strict=False)
    documents, end = [], 0
    try:
        while start := _NOT_SPACE.search(source, end):  # More than one in JSON Lines.
            document, end = decoder.raw_decode(source, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise Unparsed(f"it is not valid JSON at line {error.lineno}") from None
    except RecursionError:
        raise Malformed("its JSON is nested too deeply") from None
    top = documents[0] if documents and isinstance(documents[0], dict) else {}
    title = next((top[name] for name in _TITLES if isinstance(top.get(name), str)), "")
    return titled(title, "\n".join(_strings(documents)))


def _strings(value: object) -> Iterator[str]:
    stack = [value]
    while stack:
        value = stack.pop()
        if isinstance(value, str):
            yield value
        elif isinstance(value, list):
            stack.extend(reversed(value))
        elif isinstance(value, dict):
            stack.extend(item for key, item in reversed(value.items()) if key not in _NOT_TEXT)
