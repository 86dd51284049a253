"""Where each token stands in a segment's documents. Word queries never touch this.

The documents lie end to end, with one free position after each, so that no phrase spans two.
Each token's positions are a compressed list, so the whole takes under two bytes for each token.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from overlayd.catalog.elias_fano import AscendingLists
from overlayd.catalog.lines import Lines
from overlayd.podindex.details import Details
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers

_CHUNK = 2**17
_LAST_CHARACTER = "\U0010ffff"


class Gathered:
    """Many indexes' details in one vocabulary, so that each one's words can be freed at once."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = defaultdict(count().__next__)
        self.tokens: list[Integers] = []
        self.sizes: list[Integers] = []
        self.modified: list[Integers] = []

    def add(self, part: Details) -> None:
        numbers = np.fromiter(map(self.numbers.__getitem__, part.words), np.uint32, len(part.words))
        self.tokens.append(arrays.narrow(numbers)[part.tokens])
        self.sizes.append(part.sizes)
        self.modified.append(part.modified.astype(np.int64))


@dataclass(frozen=True, slots=True, eq=False)
class Positions:
    words: Lines  # Ascending. A word's number is its place here.
    lists: AscendingLists  # For each word, its positions.
    starts: Integers  # Each document's first position, and then the end.

    @classmethod
    def pack(cls, text: Gathered) -> "Positions":
        words = sorted(text.numbers)
        kind = np.uint16 if len(words) < 2**16 else np.uint32  # The first is sorted much faster.
        place = np.empty(len(words), kind)
        place[[text.numbers[word] for word in words]] = np.arange(len(words))
        tokens: Integers = np.concatenate([place[own] for own in text.tokens])
        sizes = np.concatenate(text.sizes).astype(np.int64)
        tokens = np.insert(tokens, sizes.cumsum(), len(words))  # A last word, for free positions.
        positions, counts = _inverted(tokens, len(words) + 1)
        return cls(
            Lines.of(words),
            AscendingLists.pack(positions[: -len(sizes)], counts[:-1], len(tokens)),
            np.append(arrays.starts(sizes + 1), len(tokens)),
        )

    @property
    def size(self) -> int:
        """Bytes of memory, about."""
        return self.lists.size + self.starts.nbytes + self.words.size

    def beginning(self, start: str) -> range:
        """The numbers of the words that begin so."""
        first = bisect_left(self.words, start)
        return range(first, bisect_left(self.words, start + _LAST_CHARACTER, first))

    def count(self, numbers: Sequence[int]) -> int:
        """How often these words occur."""
        return sum(map(self.lists.sizes.item, numbers))

    def of(self, numbers: Sequence[int]) -> Integers:
        """Where these words stand, which for one word is ascending. A range is found at once."""
        spans = [numbers] if isinstance(numbers, range) else [range(n, n + 1) for n in numbers]
        found = [piece for span in spans for piece in self.lists.values(span)]
        return found[0] if len(found) == 1 else np.concatenate([np.zeros(0, np.int64), *found])

    def documents(self, positions: Integers) -> Integers:
        """The row of the document that each position is in."""
        rows: Integers = self.starts.searchsorted(positions, side="right") - 1
        return rows


def _inverted(tokens: Integers, words: int) -> tuple[Integers, Integers]:
    """Each word's positions in turn, and their numbers. Sorting all at once takes far more room."""
    chunks = [(at, tokens[at : at + _CHUNK]) for at in range(0, len(tokens), _CHUNK)]
    counts = np.zeros(words, np.int64)
    for _, chunk in chunks:
        counts += np.bincount(chunk, minlength=words)
    positions, filled = np.empty(len(tokens), np.uint32), arrays.starts(counts)
    for first, chunk in chunks:
        own = np.bincount(chunk, minlength=words)
        positions[arrays.spans(filled, own)] = chunk.argsort(kind="stable") + first
        filled += own
    return positions, counts
