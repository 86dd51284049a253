"""The process that makes drafts for a node (see `drafter.py`). It ends when its input does."""

import gc
import os
import sys
from functools import partial
from pathlib import Path

from msgspec import Struct, msgpack

import overlayd
from overlayd.catalog.summary import Keys, summarise
from overlayd.podindex.indexer.draft import Request, make_drafts
from overlayd.ranking.analyzer import Analyzers
from overlayd.solid.layout import Layout

# Each message, in either direction, is its length in this many bytes and then MessagePack.
HEADER_BYTES = 4
# A batch leaves little garbage that only a collection can free, and each one walks the memos.
_YOUNG_OBJECTS = 100_000


class Setup(Struct, frozen=True):
    """The first message. Each later one lists requests, and is answered with their drafts."""

    release: str
    base_url: str
    root: bytes
    subdomains: bool
    term_key: bytes
    handle_key: bytes


def frame(message: object) -> bytes:
    payload = msgpack.encode(message)
    return len(payload).to_bytes(HEADER_BYTES) + payload


def _receive() -> bytes:
    return sys.stdin.buffer.read(int.from_bytes(sys.stdin.buffer.read(HEADER_BYTES)))


def main() -> None:
    setup = msgpack.decode(_receive(), type=Setup)
    if setup.release != overlayd.__version__:  # It was upgraded while the node ran.
        return
    layout = Layout(setup.base_url, Path(os.fsdecode(setup.root)), subdomains=setup.subdomains)
    summariser = partial(summarise, keys=Keys(setup.term_key, setup.handle_key, remember=True))
    analyzers = Analyzers(lambda: "")  # Each request names its own.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    while message := _receive():
        requests = msgpack.decode(message, type=list[Request])
        sys.stdout.buffer.write(frame(make_drafts(requests, layout, analyzers.named, summariser)))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
