"""A result in its wire form, and a cursor that hands it out in blocks."""

from array import array
from bisect import bisect_right
from dataclasses import dataclass

from overlayd.espresso.drda.codes import FALSE, Code
from overlayd.espresso.drda.formats import NO_MORE_ROWS, NULL, outcome
from overlayd.espresso.drda.framing import MAX_BLOCK, Reply, Request
from overlayd.espresso.results import Column, SqlError

# The client copies all of a reply again for each block. Past this, that costs it about as much as
# the round trips that are saved.
REPLY_BYTES = 12 * MAX_BLOCK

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
        data = bytes(memoryview(self.rows.data)[start : offsets[last]])
        ended = last == count and last - first + 1 != wanted and not self.rows.overflow
        self._at = last + ended
        return data + self._end() if ended else data

    def _check_whole(self) -> None:
        if error := self.rows.overflow:
            raise SqlError(str(error), error.state)

    def _end(self) -> bytes:
        return outcome(NO_MORE_ROWS, "02000", rows=self.rows.count) + NULL
