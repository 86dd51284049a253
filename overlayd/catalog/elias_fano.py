"""Ascending lists of integers in little more than the least possible space.

This is Elias-Fano coding (Vigna, "Quasi-succinct indices", 2013). A value's low bits are stored as
they are. Its high bits name a bucket, and are stored in unary: a 1 for each value, and a 0 for the
end of each bucket. The low bits fill whole bytes here, so that NumPy can decode them.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from overlayd.wire import arrays
from overlayd.wire.arrays import Integers

# How many low bits a list may have, and the type that holds them. Long lists do best with few.
_LOW_TYPES = {8: np.uint8, 16: np.uint16, 31: np.uint32}


@dataclass(frozen=True, slots=True, eq=False)
class _Stream:
    """The lists that have one number of low bits, end to end."""

    width: int
    buckets: int  # For each list.
    members: Integers  # The lists' numbers, ascending.
    bounds: Integers  # The values of members[i] are at bounds[i]:bounds[i + 1].
    low: Integers
    high: Integers  # Bits, eight to a byte.

    @classmethod
    def pack(
        cls, width: int, members: Integers, sizes: Integers, values: Integers, end: int
    ) -> "_Stream":
        buckets = (end >> width) + 1
        ones = np.repeat(np.arange(len(members), dtype=np.uint32) * buckets, sizes)
        ones += values >> width
        ones += np.arange(len(values), dtype=np.uint32)
        high = np.zeros(len(values) + len(members) * buckets, bool)
        high[ones] = True
        bounds, low = arrays.narrow(np.append(0, sizes.cumsum())), values.astype(_LOW_TYPES[width])
        return cls(width, buckets, arrays.narrow(members), bounds, low, np.packbits(high))

    def values(self, numbers: range) -> Integers | None:
        members = self.members.data
        first = bisect_left(members, numbers.start)
        if (last := bisect_left(members, numbers.stop, first)) == first:
            return None
        start, stop = self.bounds.item(first), self.bounds.item(last)
        skip, end = start + first * self.buckets, stop + last * self.buckets
        bits = np.unpackbits(self.high[skip // 8 : end // 8 + 1].view(np.uint8))
        values: Integers = bits[skip % 8 :][: end - skip].view(bool).nonzero()[0]
        values -= np.arange(len(values))
        if last - first > 1:
            values %= self.buckets
        values <<= self.width
        values |= self.low[start:stop]
        return values


@dataclass(frozen=True, slots=True, eq=False)
class AscendingLists:
    sizes: Integers
    streams: tuple[_Stream, ...]

    @classmethod
    def pack(cls, values: Integers, sizes: Integers, end: int) -> "AscendingLists":
        """`values` holds list after list, in 32 bits. All are below `end`, at most 2**27."""
        costs = [sizes * width + (end >> width) for width in _LOW_TYPES]
        best, streams = np.argmin(costs, axis=0), []
        for at, width in enumerate(_LOW_TYPES):
            (members,) = (chosen := best == at).nonzero()
            own = values[chosen.repeat(sizes)]
            streams.append(_Stream.pack(width, members, sizes[members], own, end))
        return cls(arrays.narrow(sizes), tuple(streams))

    @property
    def size(self) -> int:
        """Bytes of memory."""
        columns = (c for s in self.streams for c in (s.members, s.bounds, s.low, s.high))
        return self.sizes.nbytes + sum(column.nbytes for column in columns)

    def values(self, numbers: range) -> list[Integers]:
        """Those of these lists, in a few pieces. One list gives one piece, which is ascending."""
        pieces = (stream.values(numbers) for stream in self.streams)
        return [piece for piece in pieces if piece is not None]
