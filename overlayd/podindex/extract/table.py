"""CSV and TSV: every cell, with whichever delimiter the spreadsheet chose."""

import csv
import io
import re

from overlayd.podindex.extract.document import Document
from overlayd.podindex.extract.text import plain, titled
from overlayd.podindex.sources.source import Text


def table(document: Document) -> Text:
    source = plain(document.decoded()).body
    if hint := re.match(r'"?sep=([,;\t|])"?\n', source):
        source, delimiter = source[hint.end() :], hint[1]
    else:
        delimiter = _delimiter(source)
    try:
        rows = csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)
        cells = ("\t".join(filter(None, map(str.strip, row))) for row in rows)
        lines = list(filter(None, cells))
    except csv.Error:
        return titled("", source)
    # The names of columns are no title, but a lone cell above them is.
    has_title = len(lines) > 1 and "\t" not in lines[0] and "\t" in lines[1]
    return titled(plain(lines[0]).title if has_title else "", "\n".join(lines))


def _delimiter(source: str) -> str:
    """The sign that is on most lines. Commas come last, since they are in `2,5` and in prose."""
    lines = re.sub(r'"[^"]*"', "", source[:8192]).split("\n")
    return max("\t;|,", key=lambda sign: sum(sign in line for line in lines))
