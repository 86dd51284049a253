"""Columns of a large reply on the socket, in forms that cost less than a CBOR item a value."""

from typing import Any

# Shorter columns are left as they are.
_MIN_VALUES = 32


def pack(column: list[Any], *, nulls: bool = False) -> object:
    """A column's values must be of one type, or None. With `nulls`, even None is repeated."""
    if len(column) < _MIN_VALUES:
        return column
    first = column[0]
    repeatable = isinstance(first, str) or (nulls and first is None)
    if repeatable and first == column[-1] and column.count(first) == len(column):
        return {"value": first, "count": len(column)}
    try:
        if isinstance(first, int):
            return bytes(column)
        lines = "\n".join(column)
    except (TypeError, ValueError):
        return column
    return lines if lines.count("\n") == len(column) - 1 else column


def unpack(column: Any) -> list[Any]:
    if isinstance(column, dict):
        repeated: list[Any] = [column["value"]] * column["count"]
        return repeated
    return column.split("\n") if isinstance(column, str) else list(column)
