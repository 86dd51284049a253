"""A CSV file's rows, however a spreadsheet saved it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from overlayd.errors import BadInput
from overlayd.espresso.results import Column, Value
from overlayd.espresso.settings import Source
from overlayd.espresso.tables.numbers import decimal_mark, parse_number
from overlayd.podindex.extract.decoding import decode_text

# The file is decoded whole, which takes several times its size in memory.
MAX_FILE_BYTES = 64 * 2**20
# Rows in which the header is looked for, under any titles, and the delimiter is judged.
SAMPLE_ROWS = 50

_DELIMITERS = ",;\t|"
_PADDING = " \t\r\n\xa0\u3000\u200b\ufeff"

Record = tuple[int, list[str]]  # A line's number, and its cells.


def read_csv(path: Path, source: Source, columns: Sequence[Column]) -> Iterator[list[Value]]:
    """Raises BadInput or Malformed, with a reason that is to follow the file's name."""
    with path.open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise BadInput(f"it is over {MAX_FILE_BYTES >> 20} MiB; split it, or use SQLite")
    if data.startswith(b"SQLite format 3\0"):
        raise BadInput('it is a SQLite file; name one of its tables with table = "..."')
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise BadInput("it is a workbook or an archive; save it as CSV")
    text = decode_text(data).replace("\0", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    delimiter = source.delimiter
    if hint := re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    delimiter = delimiter or _delimiter(text, source, columns)

    mark = source.decimal
    numeric = [(at, c.kind) for at, c in enumerate(columns) if c.kind != "text"]
    if not mark and numeric:
        rows = _cells(text, delimiter, source, columns)
        found, doubt = decimal_mark((row[at], kind) for _, row in rows for at, kind in numeric)
        # Semicolons are what a spreadsheet uses where the comma is the decimal mark.
        if doubt and ("," in doubt or delimiter == ";"):
            raise BadInput(f'{doubt!r} can be read in two ways; set decimal = "." or ","')
        mark = "," if found == "," else "."

    for line, cells in _cells(text, delimiter, source, columns):
        values: list[Value] = [cell or None for cell in cells]
        for at, kind in numeric:
            try:
                values[at] = parse_number(cells[at], kind, mark or ".")
            except ValueError:
                wanted = "a whole number" if kind == "integer" else "a number"
                raise BadInput(
                    f"line {line} has {cells[at][:40]!r} in {columns[at].name}, which takes "
                    f"{wanted}; mend it, or declare the column TEXT"
                ) from None
        yield values


def name_key(name: str) -> str:
    """Equal for "First name", "first_name" and "FIRSTNAME"."""
    return re.sub(r"[\s_.\-\u200b\ufeff]", "", unicodedata.normalize("NFKC", name).casefold())


def places_of(names: Sequence[str], columns: Sequence[Column]) -> list[int]:
    """Where each column is among `names`."""
    exact, loose = [name.upper() for name in names], [name_key(name) for name in names]
    places = []
    for column in columns:
        found = [at for at, name in enumerate(exact) if name == column.name]
        found = found or [at for at, key in enumerate(loose) if key == name_key(column.name)]
        if len(found) > 1:
            raise BadInput(f"it has {len(found)} columns called {column.name}; rename one")
        if not found:
            raise BadInput(
                f'it has no column called {column.name}; name one so, or set match = "position"'
            )
        places += found
    return places


def _cells(
    text: str, delimiter: str, source: Source, columns: Sequence[Column]
) -> Iterator[Record]:
    """The data rows, each with one cell for each column."""
    sample = list(islice(_records(text, delimiter), SAMPLE_ROWS))
    if not sample:
        if source.match == "name" or source.header:
            raise BadInput("it is empty, without even a header")
        return
    start = max(range(len(sample)), key=lambda at: _named(sample[at][1], columns))
    header = sample[start][1]
    places, width = source.places(len(columns)), None
    if source.match == "name":
        places, width = places_of(header, columns), len(header)
    elif _named(header, columns) < len(columns):
        start, header = (0, sample[0][1]) if source.header else (-1, [])
    last = max(places)
    for line, cells in islice(_records(text, delimiter), start + 1, None):
        if cells == header:
            continue  # Files that were joined end to end.
        if width is not None and any(cells[width:]):
            raise BadInput(
                f"line {line} has more cells than the header; put quotes round text that "
                f"holds {delimiter!r}"
            )
        cells += [""] * (last + 1 - len(cells))
        yield line, [cells[at] for at in places]


def _records(text: str, delimiter: str) -> Iterator[Record]:
    """Rows that are not blank. A quote that is never closed would swallow the last mark."""
    lines = io.StringIO(text + "\n\0")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    line = 1
    try:
        for row in reader:
            if row and row[-1].endswith("\0"):
                if row != ["\0"]:
                    raise BadInput(f"line {line} opens a quote that is never closed")
                return
            cells = [_unwrapped(cell.strip(_PADDING)) for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise BadInput(
            f"line {line} has a cell of over {csv.field_size_limit():,} characters, "
            "or opens a quote that is never closed"
        ) from None


def _unwrapped(cell: str) -> str:
    # How exports keep a spreadsheet from dropping leading zeros.
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' and cell.count('"') == 2 else cell


def _named(cells: Sequence[str], columns: Sequence[Column]) -> int:
    keys = set(map(name_key, cells))
    return sum(name_key(column.name) in keys for column in columns)


def _delimiter(text: str, source: Source, columns: Sequence[Column]) -> str:
    def fit(delimiter: str) -> tuple[int, int, int]:
        rows = []
        try:
            for _, cells in islice(_records(text[: 2**20], delimiter), SAMPLE_ROWS):
                rows.append(cells)
        except BadInput:
            pass
        named = max((_named(cells, columns) for cells in rows), default=0)
        exact = sum(len(cells) == len(columns) for cells in rows)
        enough = sum(len(cells) >= len(columns) for cells in rows)
        return named if source.match == "name" or named == len(columns) else 0, enough, exact

    return max(_DELIMITERS, key=fit)
