"""A segment as a file that is used as it lies on disk, with no work for each pod or word.

The file has a first line with its version, the length of a header in four bytes, the header, and
then the arrays. The header is the segment in CBOR, with each array's type, length and place in
place of the array. Such a file holds nothing that the catalog lacks, so one that cannot be read is
simply packed again.
"""

import errno
import mmap
import os
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
import numpy as np
from numpy.typing import NDArray

from overlayd.catalog.lines import Lines
from overlayd.catalog.segment import NamesFile, OnDemand, Segment
from overlayd.errors import Malformed, Unavailable
from overlayd.podindex.format import NamesEntry
from overlayd.podindex.reader import Pod
from overlayd.wire import codec
from overlayd.wire.arrays import Integers

_FIRST_LINE = b"overlayd segment 1\n"
_HEADER_START = len(_FIRST_LINE) + 4
_ALIGNMENT = 8
# A mapping keeps a file descriptor open. Smaller files are read, so that a node holds few.
_MAPPED_BYTES = 2**20
# These pass, and are no reason to think that the file is damaged.
_SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


@dataclass(frozen=True, slots=True)
class _Contents:
    """A segment, with its names files as columns."""

    segment: Segment
    urls: Lines
    cache_seconds: NDArray[np.float64]
    names: Lines
    counts: Integers

    def file(self, at: int) -> NamesFile:
        pod = Pod(self.urls[at], self.cache_seconds.item(at))
        return pod, NamesEntry(self.names[at], self.counts.item(at))


def dump_segment(segment: Segment) -> bytes:
    pods, entries = zip(*segment.files, strict=True)
    contents = _Contents(
        replace(segment, files=[]),
        Lines.of([pod.url for pod in pods]),
        np.array([pod.cache_seconds for pod in pods], np.float64),
        Lines.of([entry.file for entry in entries]),
        np.array([entry.count for entry in entries], np.uint32),
    )
    body = bytearray()

    def place(array: Integers) -> tuple[str, int, int]:
        start = len(body)
        body.extend(np.ascontiguousarray(array).data)
        body.extend(bytes(-len(body) % _ALIGNMENT))
        return array.dtype.str, len(array), start

    header = codec.encode(msgspec.to_builtins(contents, enc_hook=place))
    padding = bytes(-(_HEADER_START + len(header)) % _ALIGNMENT)
    return b"".join([_FIRST_LINE, len(header).to_bytes(4), header, padding, body])


def open_segment(path: Path, size: int) -> Segment:
    """Raises Malformed unless the file is there, with this size and this release's format."""
    try:
        with path.open("rb", buffering=0) as file:
            if os.fstat(file.fileno()).st_size != size:
                raise Malformed("a stored segment has the wrong size")
            mapped = size >= _MAPPED_BYTES
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if mapped else file.read()
    except OSError as error:
        kind = Unavailable if error.errno in _SHORTAGES else Malformed
        raise kind(f"a stored segment cannot be read: {error.strerror}") from None
    if data[: len(_FIRST_LINE)] != _FIRST_LINE:
        raise Malformed("a stored segment has another format")
    end = _HEADER_START + int.from_bytes(data[len(_FIRST_LINE) : _HEADER_START])
    body = end + -end % _ALIGNMENT

    def array(_: type, place: tuple[str, int, int]) -> object:
        kind, length, start = place
        return np.frombuffer(data, kind, length, body + start)

    try:
        contents = msgspec.convert(codec.decode(data[_HEADER_START:end]), _Contents, dec_hook=array)
    except msgspec.ValidationError:
        raise Malformed("a stored segment is damaged") from None
    return replace(contents.segment, files=OnDemand(len(contents.urls), contents.file))
