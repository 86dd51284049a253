"""A result in its wire form, and a cursor that hands it out in blocks."""

import struct
from array import array
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, islice, repeat
from typing import Any

from overlayd.espresso.drda.codes import FALSE, Code
from overlayd.espresso.drda.formats import NO_MORE_ROWS, NULL, outcome, type_of
from overlayd.espresso.drda.framing import MAX_BLOCK, Reply, Request
from overlayd.espresso.results import Column, ResultSet, SqlError

# A value's length travels in two bytes.
MAX_VALUE_BYTES = 0xFFFF
# The client copies all of a reply again for each block, so more would save round trips at a loss.
REPLY_BYTES = 4 * MAX_BLOCK

_BATCH_VALUES = 8192
_ROW = NULL + b"\x00"  # no outcome, and then data
_RELATIVE, _ABSOLUTE, _AFTER, _BEFORE = 1, 2, 3, 4


@dataclass(frozen=True, slots=True)
class Rows:
    columns: tuple[Column, ...]
    data: bytearray
    offsets: "array[int]"  # where each row starts, and where the last one ends
    # Set if these are only the result's first rows. Whoever reads past them gets this error.
    overflow: SqlError | None = None

    @property
    def count(self) -> int:
        return len(self.offsets) - 1

    @property
    def size(self) -> int:
        return len(self.data) + self.offsets.itemsize * len(self.offsets)


def encode_rows(result: ResultSet, room: int) -> Rows:
    """All at once, so that a result that cannot be sent whole fails before its first row."""
    rows = Rows(result.columns, bytearray(), array("I", [0]))
    step = max(1, _BATCH_VALUES // len(result.columns))
    for start in range(0, len(result.values[0]), step):
        cells: list[Iterable[bytes]] = [repeat(_ROW)]
        for column, values in zip(result.columns, result.values, strict=True):
            cells += _cells(column, values[start : start + step])
        batch = list(map(b"".join, zip(*cells, strict=False)))
        rows.offsets.extend(islice(accumulate(map(len, batch), initial=len(rows.data)), 1, None))
        rows.data.extend(b"".join(batch))
        if rows.size > room:
            raise SqlError(
                f"The result is over the {room:,} bytes that are free for open result sets. "
                "Close other result sets, or select fewer rows.",
                "54000",
            )
    return rows


def _cells(column: Column, values: list[Any]) -> list[Iterable[bytes]]:
    """Columns without nulls, which are the usual kind, run no Python code for each value."""
    nulls = None in values
    if column.kind != "text" and column.varchar:
        values = [v if v is None else str(v) for v in values] if nulls else list(map(str, values))
    elif column.kind != "text":
        pack = struct.Struct(">x" + type_of(column).packing).pack
        return [[NULL if v is None else pack(v) for v in values] if nulls else map(pack, values)]
    present = [value or "" for value in values] if nulls else values
    try:
        texts = list(map(str.encode, present))
    except UnicodeEncodeError:
        texts = [value.encode(errors="replace") for value in present]
    lengths = list(map(len, texts))
    if max(lengths) > MAX_VALUE_BYTES:
        raise SqlError(
            f"A value of {column.name} has {max(lengths):,} bytes, and JDBC carries at most "
            f"{MAX_VALUE_BYTES:,}. Select part of it with SUBSTR, or use `overlayd sql`.",
            "22001",
        )
    heads: Iterable[bytes] = map(struct.Struct(">xH").pack, lengths)
    if nulls:
        heads = [NULL if v is None else head for v, head in zip(values, heads, strict=True)]
    return [heads, texts]


class Cursor:
    def __init__(self, rows: Rows, *, scrolls: bool) -> None:
        self.rows = rows
        self._scrolls = scrolls
        self._at = 0  # the last row sent, counting from 1; past them all once the end is sent

    @property
    def spent(self) -> bool:
        """The client takes a forward-only cursor to be closed once it has seen the end."""
        return not self._scrolls and self._at > self.rows.count

    def fetch(self, request: Request) -> list[Reply]:
        data = self._scroll(request) if self._scrolls else self._send(self._at + 1, None)
        starts = range(0, len(data), MAX_BLOCK)
        return [Reply(Code.QRYDTA, data[start : start + MAX_BLOCK]) for start in starts]

    def _scroll(self, request: Request) -> bytes:
        count = self.rows.count
        way, by = request.number(Code.QRYSCRORN, _RELATIVE), request.number(Code.QRYROWNBR, 1)
        if way == _AFTER or (way == _ABSOLUTE and by < 0):
            self._check_whole()
        targets = {_ABSOLUTE: by if by >= 0 else count + 1 + by, _AFTER: count + 1, _BEFORE: 0}
        if (target := targets.get(way, self._at + by)) > count:
            self._check_whole()
        self._at = min(max(target, 0), count + 1)
        if way == _AFTER:
            return outcome(rows=count) + NULL
        if not 1 <= self._at <= count:
            return self._end()
        if request.fields.get(Code.QRYRTNDTA) == FALSE:
            return NULL + NULL
        return self._send(self._at, max(1, request.number(Code.QRYROWSET, 1)))

    def _send(self, first: int, wanted: int | None) -> bytes:
        """Whole rows: one may span blocks, but never replies."""
        offsets, count = self.rows.offsets, self.rows.count
        if first > count:
            self._check_whole()
        start = offsets[first - 1]
        last = max(first, bisect_right(offsets, start + REPLY_BYTES) - 1)
        last = min(last, count, first - 1 + (wanted or count))
        data = bytes(self.rows.data[start : offsets[last]])
        ended = last == count and last - first + 1 != wanted and not self.rows.overflow
        self._at = last + ended
        return data + self._end() if ended else data

    def _check_whole(self) -> None:
        if error := self.rows.overflow:
            raise SqlError(str(error), error.state)

    def _end(self) -> bytes:
        return outcome(NO_MORE_ROWS, "02000", rows=self.rows.count) + NULL
