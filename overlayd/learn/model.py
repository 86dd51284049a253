"""A shared model: signed by the node that made it, and ordered so that all nodes pick the same."""

import hashlib
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

import numpy as np
from msgspec import Meta

from overlayd.errors import Malformed
from overlayd.learn import aggregation
from overlayd.learn.features import NAMES
from overlayd.learn.rankers import Floats, Ranker
from overlayd.wire import codec, schema
from overlayd.wire.schema import Count, Message, NodeName, Seconds

T = TypeVar("T")

FORMAT = 1
PURPOSE = b"learned model"
# Ten times the members of the largest network that has been simulated.
Names = Annotated[tuple[NodeName, ...], Meta(max_length=10_000)]
Hidden = Annotated[int, Meta(ge=0, le=256)]


class Body(Message, frozen=True):
    format: int
    version: Count
    cause: Literal["start", "round", "rollback", "forget"]
    signer: NodeName
    created: Seconds
    hidden: Hidden
    weights: bytes
    rollbacks: Count = 0
    # Rounds of training that the weights stand for. Below `replay_until`, rounds are replay.
    rounds: Count = 0
    replay_until: Count = 0
    contributors: Names = ()
    forgotten: Names = ()


class Signed(Message, frozen=True):
    body: Annotated[bytes, Meta(max_length=2**21)]
    signature: Annotated[bytes, Meta(min_length=64, max_length=64)]


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    body: Body
    ranker: Ranker
    weights: Floats
    id: str
    signed: Signed | None  # None for the model that every node starts with.

    @classmethod
    def initial(cls, hidden: int) -> "Model":
        ranker = Ranker(len(NAMES), hidden)
        body = Body(FORMAT, 0, "start", "none", 0, hidden, pack(ranker.initial()))
        return cls(body, ranker, ranker.initial(), _id(schema.dump(body)), None)

    @classmethod
    def read(cls, signed: Signed) -> "Model":
        """Checks all but the signature. Raises Malformed."""
        body = versioned(codec.decode(signed.body), Body)
        ranker = Ranker(len(NAMES), body.hidden)
        return cls(body, ranker, unpack(body.weights, ranker), _id(signed.body), signed)

    @property
    def precedence(self) -> tuple[int, int, int, str]:
        """An operator's act outranks the rounds that others have run without knowing of it."""
        return len(self.body.forgotten), self.body.rollbacks, self.body.version, self.id

    @property
    def replaying(self) -> bool:
        return self.body.rounds < self.body.replay_until

    def learned_from(self, names: tuple[str, ...]) -> bool:
        return not set(names).isdisjoint(self.body.contributors)


def versioned(value: object, kind: type[T]) -> T:
    found = value.get("format") if isinstance(value, dict) else None
    if isinstance(found, int) and found != FORMAT:
        raise Malformed(f"it has format {found}, and this release reads {FORMAT}: upgrade overlayd")
    return schema.check(value, kind)


def pack(vector: Floats) -> bytes:
    return vector.astype("<f8").tobytes()


def unpack(data: bytes, ranker: Ranker) -> Floats:
    if len(data) % 8:
        raise Malformed("its weights are not 8 bytes each")
    return aggregation.check(np.frombuffer(data, "<f8"), ranker.size)


def _id(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()
