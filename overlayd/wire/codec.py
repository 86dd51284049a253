"""The one CBOR encoder and strict decoder, and length-prefixed frames.

Kept free of heavy imports, because the command line's start-up time includes it.
"""

import io
from collections.abc import Callable
from typing import NoReturn

import cbor2

from overlayd.errors import Malformed

# A query's tree travels as a flat list, so no message nests deeper than eight.
MAX_DEPTH = 16
# One byte of CBOR can become 60 bytes of Python, so items are limited as well as bytes.
# Bulk data travels in byte strings, which count once.
MAX_ITEMS = 500_000

_HEADER = 4


class _NoTags(dict[int, Callable[..., NoReturn]]):
    """Stands in for every tag's decoder. Tags would admit cycles, regexes and slow numbers."""

    def __missing__(self, tag: int) -> Callable[..., NoReturn]:
        return self._refuse

    @staticmethod
    def _refuse(*_: object) -> NoReturn:
        raise ValueError("tags are not allowed")


_NO_TAGS = _NoTags()


def encode(value: object) -> bytes:
    return cbor2.dumps(value)


def decode(data: bytes, *, max_items: int | None = MAX_ITEMS) -> object:
    """Decode exactly one item, with no tags, duplicate keys or keys that are not strings."""
    if max_items is not None and len(data) > max_items:
        _check_item_count(data, max_items)
    stream = io.BytesIO(data)
    decoder = cbor2.CBORDecoder(
        stream,
        semantic_decoders=_NO_TAGS,
        max_depth=MAX_DEPTH,
        allow_duplicate_keys=False,
        strict_hashable_types=True,
    )
    try:
        value = decoder.decode()
    except cbor2.CBORError as error:
        raise Malformed(f"not valid CBOR: {str(error)[:120]}") from None
    if stream.tell() != len(data):
        raise Malformed("not valid CBOR: bytes follow the first item")
    return value


def _check_item_count(data: bytes, limit: int) -> None:
    at = 0
    for _ in range(limit + 1):
        if at >= len(data):
            return
        major, argument = data[at] >> 5, data[at] & 31
        at += 1
        if argument == 31:
            continue
        if 24 <= argument <= 27:
            width = 1 << (argument - 24)
            argument = int.from_bytes(data[at : at + width])
            at += width
        if major in (2, 3):
            at += argument
    raise Malformed(f"a message may hold at most {limit:,} CBOR items")


def frame(value: object) -> bytes:
    payload = encode(value)
    return len(payload).to_bytes(_HEADER) + payload


class FrameBuffer:
    """Bytes in, frame payloads out. An oversized frame is refused from its header alone."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._buffer = bytearray()

    def __len__(self) -> int:
        return len(self._buffer)

    def feed(self, data: bytes | bytearray) -> None:
        self._buffer += data

    def next(self) -> bytes | None:
        """The next whole payload, or None until more bytes are fed."""
        if len(self._buffer) < _HEADER:
            return None
        size = int.from_bytes(self._buffer[:_HEADER])
        if size > self.limit:
            raise Malformed(f"a frame of {size:,} bytes is over the limit of {self.limit:,}")
        end = _HEADER + size
        if len(self._buffer) < end:
            return None
        with memoryview(self._buffer) as view:
            payload = bytes(view[_HEADER:end])
        del self._buffer[:end]
        return payload
