"""Encoding a result's rows as DRDA sends them.

Most of a large result's time would go here if Python handled each value. So a batch of rows is
joined once, with blanks where lengths and numbers belong, and NumPy fills the blanks in. Until then
its bytes are held in strings, one character for each, which Python joins much faster than bytes.
"""

import struct
from array import array
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from overlayd.espresso.drda.formats import NULL, type_of
from overlayd.espresso.drda.rows import Rows
from overlayd.espresso.results import Column, ResultSet, SqlError
from overlayd.wire.arrays import Integers

# A value's length travels in two bytes.
MAX_VALUE_BYTES = 0xFFFF

# Few enough to stay in the processor's cache through all the passes over them.
_BATCH_VALUES = 8192
_NULL = NULL.decode("latin-1")
_ROW = _NULL + "\0"  # no outcome, and then data


class _Cells(NamedTuple):
    """One column of a batch. Each row has the `head`, and then its own one of the `tails`."""

    head: str
    # For each row, what replaces the head after its first byte, which says "not null".
    fills: NDArray[Any] | None = None
    tails: list[str] | None = None
    lengths: Integers | int = 0  # Of the tails.


def encode_rows(result: ResultSet, room: int) -> Rows:
    """All at once, so that a result that cannot be sent whole fails before its first row."""
    rows = Rows(result.columns, bytearray(), array("I", [0]))
    total, step = len(result.values[0]), max(1, _BATCH_VALUES // len(result.columns))
    for start in range(0, total, step):
        columns = zip(result.columns, result.values, strict=True)
        batch = [_cells(column, values[start : start + step]) for column, values in columns]
        _append(rows, batch, min(step, total - start))
        if rows.size > room:
            raise SqlError(
                f"The result is over the {room:,} bytes that are free for open result sets. "
                "Close other result sets, or select fewer rows.",
                "54000",
            )
    return rows


def _append(rows: Rows, batch: list[_Cells], count: int) -> None:
    row = [_ROW]  # What all rows share, with a place for each tail in between.
    size: Integers | int = len(_ROW)
    blanks = []
    for cells in batch:
        if cells.fills is not None:
            blanks.append((size + 1, cells.fills))
        row[-1] += cells.head
        size = size + len(cells.head) + cells.lengths
        if cells.tails:
            row += ["", ""]
    pieces = row * count
    for at, tails in enumerate(cells.tails for cells in batch if cells.tails):
        pieces[2 * at + 1 :: len(row)] = tails

    ends = np.empty(count, np.int64)
    ends[:] = size
    ends = ends.cumsum() + len(rows.data)
    rows.data.extend("".join(pieces).encode("latin-1"))
    rows.offsets.frombytes(ends.astype(np.uint32).tobytes())
    starts = ends - size
    for place, fills in blanks:
        # A view of the data in which an item begins at every byte.
        items = len(rows.data) - fills.itemsize + 1
        np.ndarray(items, fills.dtype, rows.data, strides=(1,))[starts + place] = fills


def _cells(column: Column, values: list[Any]) -> _Cells:
    """Numbers and ASCII text without nulls, which are the usual kinds, need no Python for each."""
    if column.kind != "text" and not column.varchar:
        form = type_of(column).packing
        if form != "?":  # It would take a null for false.
            with suppress(struct.error):  # A null.
                fills = np.frombuffer(struct.pack(f">{len(values)}{form}", *values), ">" + form)
                return _Cells("\0" * (1 + fills.itemsize), fills)
        pack = struct.Struct(">x" + form).pack
        return _whole([_NULL if v is None else pack(v).decode("latin-1") for v in values])
    if column.kind == "integer":
        digits = {value: value if value is None else str(value) for value in set(values)}
        values = list(map(digits.__getitem__, values))
    elif column.kind == "real":
        values = [value if value is None else str(value) for value in values]
    # As SEARCH_PARAMETERS is, a column may be the same in every row.
    if values[0] is values[-1] and values.count(values[0]) == len(values):
        return _Cells(_text(column, values[0]))
    with suppress(TypeError):  # A null.
        if "".join(values).isascii():
            lengths = np.fromiter(map(len, values), np.int64, len(values))
            if lengths.max() <= MAX_VALUE_BYTES:
                return _Cells("\0\0\0", lengths.astype(">u2"), values, lengths)
    return _whole([_text(column, value) for value in values])


def _whole(cells: list[str]) -> _Cells:
    return _Cells("", None, cells, np.fromiter(map(len, cells), np.int64, len(cells)))


def _text(column: Column, value: str | None) -> str:
    if value is None:
        return _NULL
    content = value.encode(errors="replace")
    if len(content) > MAX_VALUE_BYTES:
        raise SqlError(
            f"A value of {column.name} has {len(content):,} bytes, and JDBC carries at most "
            f"{MAX_VALUE_BYTES:,}. Select part of it with SUBSTR, or use `overlayd sql`.",
            "22001",
        )
    return (len(content).to_bytes(3) + content).decode("latin-1")
