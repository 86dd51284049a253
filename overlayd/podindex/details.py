"""What the summary `full` adds to an index: each document's words in order, its date, and the
fields that filters test. protocols/pod-index.md is the specification.

All but the date are *tokens* in one sequence. A word of the text is itself, and anything else has
its field in front, as in `:title:knee`. So one structure answers phrases, prefixes and filters,
and no phrase can run from one field into the next.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from overlayd.errors import Malformed
from overlayd.podindex import format
from overlayd.wire import arrays, schema
from overlayd.wire.arrays import Integers

# `file` is the file's name less its extension, and `name` its whole path within the pod.
Field = Literal["text", "file", "title", "name", "type", "link", "class"]

# Four times the words of War and Peace, and few enough that one document fits in one file.
MAX_DOCUMENT_TOKENS = 2_500_000
# A field's name and the longest URL.
MAX_TOKEN_LENGTH = 2100
# The last second of the year 9999.
MAX_DATE = 253_402_300_799


class _DetailsFile(format.File, frozen=True):
    count: format.Size
    modified: bytes
    words: str
    sizes: bytes
    tokens: bytes


@dataclass(frozen=True, slots=True)
class Details:
    """Of some documents, in the order of their slots."""

    modified: Integers  # Seconds since the epoch, or 0 if unknown.
    words: list[str]  # The distinct tokens, ascending.
    sizes: Integers  # How many tokens each document has.
    tokens: Integers  # Places in `words`, document after document.


def prefix_of(field: Field) -> str:
    return "" if field == "text" else f":{field}:"


def dump_details(details: Details) -> bytes | None:
    """None if they are too large for one file."""
    pack = arrays.pack
    file = _DetailsFile(
        format.VERSION,
        len(details.sizes),
        pack(details.modified),
        "\n".join(details.words),
        pack(details.sizes),
        pack(details.tokens),
    )
    return format.dump(file) if len(schema.dump(file)) < format.MAX_FILE_BYTES else None


def load_details(content: bytes, count: int) -> Details:
    file = format.load(content, _DetailsFile)
    modified = arrays.unpack(file.modified, count=count, widest=8)
    sizes = arrays.unpack(file.sizes, count=count)
    tokens = arrays.unpack(file.tokens, count=int(sizes.sum()))
    if file.words.count("\n") > len(tokens):
        raise Malformed("an index lists words that no document has")
    words = file.words.split("\n") if file.words else []
    if modified.max() > MAX_DATE or (len(tokens) and tokens.max() >= len(words)):
        raise Malformed("an index has an impossible date, or names a word that it lacks")
    return Details(modified, words, sizes, tokens)


def check_details(details: Details) -> None:
    """What is too slow to check at every load. The catalog does it once, as it takes them in."""
    words = details.words
    if max(map(len, words), default=0) > MAX_TOKEN_LENGTH or any(
        a >= b for a, b in pairwise(words)
    ):
        raise Malformed("an index's words are too long, or out of order")
    if not np.bincount(details.tokens, minlength=len(words)).all():
        raise Malformed("an index lists words that no document has")
