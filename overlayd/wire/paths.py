"""Columns of document paths and titles, each sent as one string with a line for each document."""

import string

from overlayd.errors import Malformed

_CANONICAL = (string.ascii_letters + string.digits + "_.!~*'()%/\n-").encode()
_ESCAPES = ("/./", "/../", "%2E", "%2e")


def check_lines(column: str, count: int) -> None:
    if column.count("\n") != max(count - 1, 0) or (column and not count):
        raise Malformed("a column has the wrong number of lines")


def split_lines(column: str, count: int) -> list[str]:
    check_lines(column, count)
    return column.split("\n") if count else []


def split_paths(column: str, count: int) -> list[str]:
    check_paths(column, count)
    return column.split("\n") if count else []


def check_paths(column: str, count: int) -> None:
    """Canonical relative paths. None of them can lead out of the pod that it is appended to."""
    if not column.isascii() or column.encode().translate(None, _CANONICAL) or _escapes(column):
        raise Malformed("a document's path leads outside its pod")
    check_lines(column, count)


def _escapes(column: str) -> bool:
    segments = "/" + column.replace("\n", "/") + "/"
    # The first two tests are quick, and nearly always enough.
    return ("%" in column or "./" in segments) and any(map(segments.__contains__, _ESCAPES))
