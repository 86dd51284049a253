"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from overlayd.espresso.results import Kind

_MISSING = frozenset({"", "-", "–", "—", "NA", "N/A", "#N/A", "NULL", "NAN", "NONE", "\\N"})
# Spaces and apostrophes only ever group digits.
_GROUPING = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_POINT = re.compile(
    r"[-+]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
)
# Full-width signs, and the typographic minus.
_NARROW = str.maketrans("．，＋－−", ".,+--")
_SWAP = str.maketrans(".,", ",.")


def parse_number(text: str, kind: Kind, mark: str = ".") -> int | float | None:
    """`mark` is the decimal mark. Raises ValueError."""
    if len(text) < 19 and text.isdecimal():
        return int(text) if kind == "integer" else float(text)
    if text.upper() in _MISSING:
        return None
    text = _GROUPING.sub("", text.translate(_NARROW))
    if text.endswith("-"):
        text = "-" + text[:-1]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if mark == ",":
        text = text.translate(_SWAP)
    if not _POINT.fullmatch(text):
        raise ValueError
    text = text.replace(",", "")
    if kind == "real":
        if not math.isfinite(real := float(text)):
            raise ValueError
        return real
    exact = Decimal(text)
    if not -(2**63) <= exact < 2**63 or exact != int(exact):
        raise ValueError
    return int(exact)


def decimal_mark(cells: Iterable[tuple[str, Kind]]) -> tuple[str | None, str | None]:
    """The mark that the first clear cell shows, else None and a cell that reads both ways."""
    doubtful = None
    for text, kind in cells:
        if "." in text or "," in text:
            readings = {}
            for mark in ".,":
                try:
                    readings[mark] = parse_number(text, kind, mark)
                except ValueError:
                    continue
            if len(readings) == 1:
                return next(iter(readings)), None
            if len(set(readings.values())) == 2:
                doubtful = doubtful or text
    return None, doubtful
