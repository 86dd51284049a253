"""Where each token stands in a segment's documents. Word queries never touch this.

The documents lie end to end, with one free position after each, so that no phrase spans two.
A token's positions are kept together, as differences from one to the next. Nearly all of those
fit in 16 bits, so the whole takes little more than two bytes for each word of text.
"""

import sys
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from overlayd.podindex.details import Details
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers

_LAST_CHARACTER = "\U0010ffff"


@dataclass(frozen=True, slots=True, eq=False)
class Positions:
    words: list[str]  # Ascending. A word's number is its place here.
    bounds: Integers  # Word i has the differences at bounds[i]:bounds[i + 1].
    before: Integers  # For each word, the position that its first difference starts from.
    gaps: Integers  # The low 16 bits of each difference. They wrap around, at 32 bits.
    wide_at: Integers  # The differences that have high bits, and those bits.
    wide: Integers
    starts: Integers  # Each document's first position, and then the end.

    @classmethod
    def pack(cls, parts: Sequence[Details]) -> "Positions":
        # Interned, so that the segments of a node share their words.
        words = sorted(map(sys.intern, set().union(*(part.words for part in parts))))
        number = {word: at for at, word in enumerate(words)}.__getitem__
        kind = np.uint16 if len(words) < 2**16 else np.uint32  # The first is sorted much faster.
        tokens = np.concatenate(
            [np.fromiter(map(number, p.words), kind, len(p.words))[p.tokens] for p in parts]
        )
        sizes = np.concatenate([part.sizes for part in parts]).astype(np.int64)
        spaced = np.insert(tokens, sizes.cumsum(), len(words))
        positions = spaced.argsort(kind="stable")[: len(tokens)].astype(np.uint32)
        bounds = np.append(0, np.bincount(tokens, minlength=len(words)).cumsum())
        previous = np.concatenate([np.zeros(1, np.uint32), positions])
        gaps = positions - previous[:-1]
        (wide_at,) = (gaps >= 2**16).nonzero()
        return cls(
            words,
            bounds.astype(np.uint32),
            previous[bounds[:-1]],
            gaps.astype(np.uint16),
            wide_at.astype(np.uint32),
            (gaps[wide_at] >> 16).astype(np.uint16),
            np.append(arrays.starts(sizes + 1), len(spaced)).astype(np.uint32),
        )

    @property
    def size(self) -> int:
        """Bytes of memory, about."""
        columns = (self.bounds, self.before, self.gaps, self.wide_at, self.wide, self.starts)
        return sum(column.nbytes for column in columns) + 30 * len(self.words)

    def beginning(self, start: str) -> range:
        """The numbers of the words that begin so."""
        first = bisect_left(self.words, start)
        return range(first, bisect_left(self.words, start + _LAST_CHARACTER, first))

    def count(self, numbers: Sequence[int]) -> int:
        """How often these words occur."""
        return sum(self.bounds.item(at + 1) - self.bounds.item(at) for at in numbers)

    def of(self, numbers: Sequence[int]) -> Integers:
        """Where these words stand, word after word. A range is found in one step."""
        spans = [numbers] if isinstance(numbers, range) else [range(n, n + 1) for n in numbers]
        found = [self._decoded(span.start, span.stop) for span in spans if span]
        return found[0] if len(found) == 1 else np.concatenate([np.zeros(0, np.uint32), *found])

    def documents(self, positions: Integers) -> Integers:
        """The row of the document that each position is in."""
        rows: Integers = self.starts.searchsorted(positions, side="right") - 1
        return rows

    def _decoded(self, first: int, end: int) -> Integers:
        low, high = span = self.bounds[[first, end]]
        gaps = self.gaps[low:high].astype(np.uint32)
        wide = slice(*self.wide_at.searchsorted(span).tolist())
        gaps[self.wide_at[wide] - low] |= self.wide[wide].astype(np.uint32) << 16
        positions: Integers = gaps.cumsum(dtype=np.uint32)
        positions += self.before[first]
        return positions
