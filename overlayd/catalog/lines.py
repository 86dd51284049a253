"""Strings end to end in one array, so that a stored segment is opened without making any."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import overload

import numpy as np

from overlayd.wire import arrays
from overlayd.wire.arrays import Integers


@dataclass(frozen=True, eq=False)
class Lines(Sequence[str]):
    text: Integers  # UTF-8, with a newline after each string.
    bounds: Integers  # Where each starts, and then the end.

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Lines":
        """None may hold a newline."""
        text = np.frombuffer("\n".join([*strings, ""]).encode(), np.uint8)
        return cls(text, arrays.narrow(np.append(0, np.flatnonzero(text == ord("\n")) + 1)))

    @property
    def size(self) -> int:
        """Bytes of memory."""
        return self.text.nbytes + self.bounds.nbytes

    @cached_property
    def _views(self) -> tuple[memoryview, memoryview]:
        return self.text.data, self.bounds.data  # Several times quicker to index than arrays.

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice) -> list[str]: ...

    def __getitem__(self, at: int | slice) -> str | list[str]:
        text, bounds = self._views
        if isinstance(at, slice):
            first, last, step = at.indices(len(self))
            return str(text[bounds[first] : bounds[last]], "utf-8").split("\n")[:-1:step]
        if at < 0:
            at += len(self)
        return str(text[bounds[at] : bounds[at + 1] - 1], "utf-8")
