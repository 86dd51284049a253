"""The [sql] and [tables.NAME] sections of a node's configuration. Light on imports."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from overlayd.errors import BadInput
from overlayd.espresso.results import Column, Kind

# Every node's definitions travel in one small message.
MAX_TABLES, MAX_COLUMNS, MAX_SOURCES = 200, 250, 64
# Derby's limit on an identifier.
NAME = r"[^\W\d][\w]{0,127}"
COLUMN_NAME = r"[^\x00-\x1f\x7f\"]{1,128}"

VIEWS = ("_P", "_X", "_0", "_1")
BUILT_IN = (
    "LTSOLID",
    "LTOVERLAYSERVERS",
    "LTOVERLAYLUCENE",
    "LTOVERLAYSERVERINFO",
    "LTOVERLAYKWDWEBIDINFO",
    "SYSDUMMY1",
)

_KINDS: dict[Kind, str] = {
    "text": "TEXT|VARCHAR|LONG VARCHAR|CHAR|CHARACTER|CHARACTER VARYING|CLOB|DATE|TIME|TIMESTAMP",
    "integer": "INTEGER|INT|SMALLINT|BIGINT",
    "real": "REAL|FLOAT|DOUBLE|DOUBLE PRECISION|DECIMAL|DEC|NUMERIC",
}
# Where `overlayd migrate` keeps GaianDB's password.
PASSWORD_FILE = "jdbc.password"


class SqlSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    ltsolid_columns: Literal["current", "older"] = "current"
    shapes: Literal["auto", "espresso", "overlayd"] = "auto"
    timeout_seconds: Annotated[float, Meta(gt=0, le=600)] = 60.0


class Source(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A CSV file, or with `table` a SQLite file."""

    file: Annotated[str, Meta(pattern=r"\A[^\x00]+\Z")]
    table: str | None = None
    match: Literal["name", "position"] = "name"
    # Matching by position: whether a CSV file's first row is a header, to be passed over.
    header: bool = False
    # Matching by position: where in the source each of the table's columns is, counted from 1.
    positions: tuple[Annotated[int, Meta(ge=1, le=16_384)], ...] = ()
    delimiter: Annotated[str, Meta(pattern=r'\A[^"\r\n]\Z')] | None = None
    decimal: Literal[".", ","] | None = None

    def places(self, columns: int) -> list[int]:
        return [at - 1 for at in self.positions] or list(range(columns))


class TableSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    # As in CREATE TABLE: "ID INTEGER, NAME VARCHAR(40)".
    columns: str
    sources: Annotated[tuple[Source, ...], Meta(max_length=MAX_SOURCES)] = ()
    nodes: tuple[str, ...] = ("*",)


def parse_columns(text: str) -> tuple[Column, ...]:
    columns: list[Column] = []
    rest = text.strip()
    pattern = rf'(?:"({COLUMN_NAME})"|({NAME}))((?:[^,(]|\([^()]*\))*)(?:,\s*|\Z)'
    while rest:
        if not (found := re.match(pattern, rest)):
            raise BadInput(f'cannot read {rest[:40]!r}. Write as in "ID INTEGER, NAME TEXT".')
        name, rest = (found[1] or found[2]).upper(), rest[found.end() :]
        written = " ".join(re.sub(r"\(.*\)", " ", found[3]).upper().split()) or "TEXT"
        kinds = [kind for kind, names in _KINDS.items() if written in names.split("|")]
        if not kinds:
            raise BadInput(f"{name} has the type {written}. Use TEXT, INTEGER or REAL.")
        if name.startswith("GDB_"):
            raise BadInput(f"{name}: names that start with GDB_ are kept for the views.")
        if any(column.name == name for column in columns):
            raise BadInput(f"{name} is given twice.")
        columns.append(Column(name, kinds[0]))
    if not 0 < len(columns) <= MAX_COLUMNS:
        raise BadInput(f"give from 1 to {MAX_COLUMNS} columns.")
    return tuple(columns)


def check_table_name(name: str) -> None:
    if not re.fullmatch(NAME, name):
        raise BadInput("a name is up to 128 letters, digits and _, and starts with a letter.")
    if name.upper() in BUILT_IN or name.upper().startswith("GDB_"):
        raise BadInput("that name is a built-in table's. Choose another.")
    if name.upper().endswith(VIEWS):
        raise BadInput(f"names that end in {', '.join(VIEWS)} are kept for the views.")


def check_tables(tables: Mapping[str, TableSettings]) -> None:
    if len(tables) > MAX_TABLES:
        raise BadInput(f"tables: a node may declare {MAX_TABLES}.")
    seen = set()
    for name, table in tables.items():
        key = f"tables.{name}"
        try:
            check_table_name(name)
            if name.upper() in seen:
                raise BadInput("it is declared twice. Case does not tell names apart.")
            seen.add(name.upper())
            key += ".columns"
            count = len(parse_columns(table.columns))
            key = f"tables.{name}.sources"
            for source in table.sources:
                if source.positions and (source.match, len(source.positions)) != (
                    "position",
                    count,
                ):
                    raise BadInput(f'positions takes {count} numbers, and match = "position".')
        except BadInput as error:
            raise BadInput(f"{key}: {error}") from None
