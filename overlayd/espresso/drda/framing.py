"""DRDA's envelope: chains of segments, each holding one object of length, code and content."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from overlayd.errors import Malformed
from overlayd.espresso.drda.codes import Code

MAX_SEGMENT = 0x7FFF
# What fits in one segment, after its header and its object's.
MAX_BLOCK = MAX_SEGMENT - 10

_HEADER = struct.Struct(">HBBH")
_MAGIC = 0xD0
_MORE = 0x8000
_CHAINED, _SAME_REQUEST = 0x40, 0x10
_REQUEST, _REPLY, _DATA = 1, 2, 3


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    @property
    def left(self) -> int:
        return len(self._data) - self._at

    def take(self, size: int) -> bytes:
        if not 0 <= size <= self.left:
            raise Malformed("a length runs past the end of its object")
        self._at += size
        return self._data[self._at - size : self._at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))


@dataclass(frozen=True, slots=True)
class Request:
    command: int
    correlator: int
    fields: dict[int, bytes]
    data: list[tuple[int, bytes]]

    def field(self, code: Code) -> bytes:
        if code not in self.fields:
            raise Malformed(f"a command lacks {code.name}")
        return self.fields[code]

    def number(self, code: Code, default: int) -> int:
        content = self.fields.get(code)
        return default if content is None else int.from_bytes(content[:8], signed=True)

    def objects(self, code: Code) -> list[bytes]:
        return [content for found, content in self.data if found == code]


@dataclass(frozen=True, slots=True)
class Reply:
    code: Code
    content: bytes


class Framer:
    """Bytes in, whole chains of requests out."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._chain: list[Request] = []
        self._size = 0
        self._header: tuple[int, int] | None = None
        self._body = bytearray()

    def feed(self, data: bytes, limit: int) -> Iterator[list[Request]]:
        self._buffer += data
        while self._read_segment(limit):
            if self._chain and not self._size:
                chain, self._chain = self._chain, []
                yield chain

    def _read_segment(self, limit: int) -> bool:
        buffer, header = self._buffer, self._header
        start = 2 if header else _HEADER.size
        if len(buffer) < start:
            return False
        length = int.from_bytes(buffer[:2])
        size = MAX_SEGMENT if length & _MORE else length
        if header is None:
            _, magic, flags, correlator = _HEADER.unpack_from(buffer)
            if magic != _MAGIC:
                raise Malformed("the bytes are not DRDA")
            header = flags, correlator
        if size < start:
            raise Malformed("a segment is shorter than its header")
        if self._size + size > limit:
            raise Malformed(f"a request is over {limit:,} bytes")
        if len(buffer) < size:
            return False
        self._size += size
        self._body += buffer[start:size]
        del buffer[:size]
        self._header = header if length & _MORE else None
        if self._header is None:
            self._add(*header, bytes(self._body))
            self._body.clear()
        return True

    def _add(self, flags: int, correlator: int, body: bytes) -> None:
        code, content = _next_object(Reader(body))
        if flags & 0x0F == _REQUEST:
            self._chain.append(Request(code, correlator, fields_of(content), []))
        elif flags & 0x0F == _DATA and self._chain:
            self._chain[-1].data.append((code, content))
        else:
            raise Malformed("a segment is neither a command nor a command's data")
        if not flags & _CHAINED:
            self._size = 0


def fields_of(content: bytes) -> dict[int, bytes]:
    reader, fields = Reader(content), {}
    while reader.left:
        code, value = _next_object(reader)
        fields[code] = value
    return fields


def _next_object(reader: Reader) -> tuple[int, bytes]:
    length, code = reader.number(2), reader.number(2)
    if not length & _MORE:
        return code, reader.take(length - 4)
    # The length is in the bytes that follow or, for a stream, is whatever is left.
    width = length - _MORE - 4
    return code, reader.take(reader.number(width) if width else reader.left)


def item(code: Code, content: bytes) -> bytes:
    if len(content) + 4 <= MAX_SEGMENT:
        return struct.pack(">HH", len(content) + 4, code) + content
    return struct.pack(">HHI", _MORE + 8, code, len(content)) + content


def short(code: Code, value: int) -> bytes:
    return item(code, value.to_bytes(2))


def message(code: Code, severity: int, *fields: bytes) -> Reply:
    return Reply(code, short(Code.SVRCOD, severity) + b"".join(fields))


def frame(replies: Sequence[tuple[int, Reply]]) -> bytes:
    """One chain, from replies and the correlators of their requests."""
    parts = []
    for at, (correlator, reply) in enumerate(replies):
        flags = _DATA if reply.code >> 8 == 0x24 else _REPLY
        if at + 1 < len(replies):
            flags |= _CHAINED | (_SAME_REQUEST if replies[at + 1][0] == correlator else 0)
        if (size := len(reply.content)) <= MAX_BLOCK:  # One segment, as most are, and no copies.
            head = struct.pack(
                ">HBBHHH", size + 10, _MAGIC, flags, correlator, size + 4, reply.code
            )
            parts += [head, reply.content]
            continue
        body = struct.pack(">BBH", _MAGIC, flags, correlator) + item(reply.code, reply.content)
        for start in range(0, len(body), MAX_SEGMENT - 2):
            piece = body[start : start + MAX_SEGMENT - 2]
            last = start + len(piece) == len(body)
            parts += [(len(piece) + 2 if last else _MORE | MAX_SEGMENT).to_bytes(2), piece]
    return b"".join(parts)
