"""Arrays of unsigned integers as byte strings: one byte of width, then little-endian values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from overlayd.errors import Malformed

Integers = NDArray[np.integer[Any]]

_TYPES = {width: np.dtype(f"<u{width}") for width in (1, 2, 4, 8)}


def largest(values: Integers) -> int:
    """0 if there are none. On a short array, `max` takes several times as long."""
    return int(values.item(values.argmax())) if values.size else 0


def narrow(values: Integers) -> Integers:
    """The same values in the smallest unsigned type that holds them."""
    top = largest(values)
    width = 1 if top < 2**8 else 2 if top < 2**16 else 4 if top < 2**32 else 8
    return values.astype(_TYPES[width], copy=False)


def pack(values: Integers) -> bytes:
    values = narrow(values)
    return bytes([values.itemsize]) + values.tobytes()


def unpack(data: bytes, *, count: int | None = None, widest: int = 4) -> Integers:
    width = data[0] if data else 0
    if width not in (1, 2, 4, 8) or width > widest or (len(data) - 1) % width:
        raise Malformed("an array has the wrong width")
    if count is not None and (len(data) - 1) // width != count:
        raise Malformed("an array has the wrong length")
    values: Integers = np.frombuffer(data, _TYPES[width], -1, 1)
    return values


def starts(sizes: Integers) -> Integers:
    """Where each of a row of blocks begins."""
    sizes = sizes.astype(np.int64, copy=False)
    firsts: Integers = sizes.cumsum() - sizes
    return firsts


def spans(firsts: Integers, sizes: Integers) -> Integers:
    """The positions within each block, one block after another."""
    positions: Integers = (firsts - starts(sizes)).repeat(sizes)
    positions += np.arange(len(positions), dtype=np.uint32)
    return positions
