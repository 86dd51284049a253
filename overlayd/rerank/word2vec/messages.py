"""The calls that train and drop a model, and its files. protocols/search.md specifies them."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from overlayd.errors import Malformed
from overlayd.rerank.vectors import Vectors
from overlayd.wire.rounds import Token
from overlayd.wire.schema import Count, Message, NodeName, Seconds, Url

VERSION = 1
# Published word vectors have up to about this many.
MAX_DIMENSIONS = 1024
# Terms times dimensions: 20,000 terms at 300. With its context vectors, 48 MB, which is one reply.
MAX_CELLS = 6_000_000
# Far above any trained value, and low enough that no score overflows.
MAX_VALUE = 1e6

Dimensions = Annotated[int, Meta(ge=1, le=MAX_DIMENSIONS)]
Rate = Annotated[float, Meta(gt=0, le=1)]


class Step(Message, frozen=True, tag_field="step", tag=str.lower):
    version: Count
    model: Token


class Begin(Step, frozen=True):
    """The reply is the view's terms, with their occurrences."""

    reader: Url | None


class Words(Step, frozen=True):
    """Those of the node's own terms that the model has, with their occurrences on all servers."""

    hashes: bytes
    numbers: bytes
    dimensions: Dimensions


class Load(Step, frozen=True):
    """A piece of those terms' word vectors, followed by their context vectors."""

    offset: Count
    data: bytes


class Learn(Step, frozen=True):
    """One pass over the node's documents. The reply is what was loaded, as it has become."""

    epoch: Annotated[int, Meta(ge=0, le=1000)]
    first_rate: Rate
    last_rate: Rate


class Keep(Step, frozen=True):
    trained: Seconds
    members: tuple[NodeName, ...]


class Drop(Step, frozen=True):
    """Only nodes that have trained the model, or searched with it, know its id."""


Call = Begin | Words | Load | Learn | Keep | Drop


class Stored(Message, frozen=True):
    version: Count


class Part(Stored, frozen=True):
    """One node's part of a reader's model: the vectors of the terms in its own documents."""

    model: Token
    reader: Url | None
    trained: Seconds
    members: tuple[NodeName, ...]
    handles: bytes  # Of the documents here that it was trained on.
    hashes: bytes
    dimensions: Dimensions
    vectors: bytes


class Farewell(Stored, frozen=True):
    """A dropped model, and the members that have yet to hear of it."""

    model: Token
    members: tuple[NodeName, ...]


def matrix(data: bytes | bytearray, rows: int, dimensions: int) -> Vectors:
    if len(data) != 4 * rows * dimensions:
        raise Malformed("its vectors have the wrong size")
    vectors = np.frombuffer(data, "<f4").reshape(rows, dimensions)
    if vectors.size and not -MAX_VALUE <= vectors.min() <= vectors.max() <= MAX_VALUE:
        raise Malformed("its vectors are out of range")
    return vectors
