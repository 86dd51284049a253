"""Columns of document paths and titles, each sent as one string with a line for each document."""

import re

from overlayd.errors import Malformed

_CANONICAL = re.compile(r"[A-Za-z0-9_.!~*'()%/\n-]*")


def split_lines(column: str, count: int) -> list[str]:
    if column.count("\n") != max(count - 1, 0) or (column and not count):
        raise Malformed("a column has the wrong number of lines")
    return column.split("\n") if count else []


def split_paths(column: str, count: int) -> list[str]:
    """Canonical relative paths. None of them can lead out of the pod that it is appended to."""
    segments = "/" + column.replace("\n", "/") + "/"
    escapes = ("/./", "/../", "%2E", "%2e")
    if not _CANONICAL.fullmatch(column) or any(escape in segments for escape in escapes):
        raise Malformed("a document's path leads outside its pod")
    return split_lines(column, count)
