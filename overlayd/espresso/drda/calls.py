"""The statements by which Derby's client asks for DatabaseMetaData, and their results' columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from overlayd.espresso.drda.formats import TYPES, Typed
from overlayd.espresso.results import Column, SqlError, Value

# The longest statement that the client sends has about 900 characters.
_MAX_LENGTH = 2000
_ARGUMENT = r"\?|'[^']*'"
_CALL = re.compile(
    rf"CALL SYSIBM\.(\w+) ?\( ?((?:{_ARGUMENT})(?: ?, ?(?:{_ARGUMENT}))*)? ?\)", re.IGNORECASE
)
_NO_ROWS = re.compile(r"SELECT (.+) FROM SYSIBM\.SYSDUMMY1 WHERE 1=0 WITH UR")
_BLANK = re.compile(
    r"(?:CAST\((?:NULL|\d) AS (VARCHAR|INT|SMALLINT)(?:\(\d+\))?\)|(VARCHAR)\('\w*', ?\d+\)|\d)"
    r" AS (\w+)(?:, ?|\Z)"
)

# Each procedure's number of arguments. The last is a list of options.
_PROCEDURES = {
    "METADATA": 0,
    "SQLCOLPRIVILEGES": 5,
    "SQLCOLUMNS": 5,
    "SQLFOREIGNKEYS": 7,
    "SQLFUNCTIONPARAMS": 5,
    "SQLFUNCTIONS": 4,
    "SQLGETTYPEINFO": 2,
    "SQLPRIMARYKEYS": 4,
    "SQLPROCEDURECOLS": 5,
    "SQLPROCEDURES": 4,
    "SQLSPECIALCOLUMNS": 7,
    "SQLSTATISTICS": 6,
    "SQLTABLEPRIVILEGES": 4,
    "SQLTABLES": 5,
    "SQLUDTS": 5,
}


@dataclass(frozen=True, slots=True)
class Call:
    procedure: str
    # None stands for a `?`.
    arguments: tuple[str | None, ...]

    @property
    def parameters(self) -> int:
        return self.arguments.count(None)

    def bind(self, parameters: Sequence[Value]) -> list[str | None]:
        if len(parameters) != self.parameters:
            raise SqlError(f"{self.procedure} takes {self.parameters} parameters (?).", "07000")
        given = (None if value is None else str(value) for value in parameters)
        return [next(given) if text is None else text for text in self.arguments]


def parse_call(text: str) -> Call | None:
    """None unless it calls one of the procedures behind DatabaseMetaData."""
    found = _CALL.fullmatch(text.strip()) if len(text) <= _MAX_LENGTH else None
    if found is None:
        return None
    procedure, written = found[1].upper(), re.findall(_ARGUMENT, found[2] or "")
    if _PROCEDURES.get(procedure) != len(written):
        return None
    return Call(procedure, tuple(None if word == "?" else word[1:-1] for word in written))


def empty_select(text: str) -> tuple[Column, ...] | None:
    """The columns of a SELECT that the client writes for an answer that it knows to be empty.

    getSuperTypes and its like use types that the SQL engine does not have.
    """
    found = _NO_ROWS.fullmatch(" ".join(text.split())) if len(text) <= _MAX_LENGTH else None
    if found is None or _BLANK.sub("", found[1]):
        return None
    return tuple(
        _column(name, cast or function or "INT")
        for cast, function, name in _BLANK.findall(found[1])
    )


def columns(text: str) -> tuple[Column, ...]:
    """From "NAME SIZE:INT". A column with no type is VARCHAR."""
    return tuple(_column(*word.split(":")) for word in text.split())


def _column(name: str, written: str = "VARCHAR") -> Column:
    sql_type = TYPES["INTEGER" if written == "INT" else written]
    return Typed(name, "text" if written == "VARCHAR" else "integer", sql_type=sql_type)
