"""All that nodes say to each other about learning. protocols/learn.md specifies it."""

from typing import Annotated

from msgspec import Meta

from overlayd.learn.click_log import MAX_LESSONS
from overlayd.learn.model import Hidden, Signed
from overlayd.wire.schema import Message, Real

SYNC, UPDATE = "learn.sync", "learn.update"


class Sync(Message, frozen=True):
    """Asked and answered with the sender's latest model."""

    format: int
    model: Signed | None = None
    # In a call: the caller is about to run a round.
    muster: bool = False
    # In the reply to that: the node has enough new clicks to take part.
    ready: bool = False


class Invitation(Message, frozen=True):
    format: int
    # The model to train, or with none, the initial one with this many hidden units.
    model: Signed | None = None
    hidden: Hidden = 0
    epsilon: Real = 0.0
    clip: Real = 0.0
    shares: Annotated[int, Meta(ge=1, le=10_000)] = 1


class Update(Message, frozen=True):
    format: int
    change: bytes
    # Left at 1 beside noise, which does not cover it.
    searches: Annotated[int, Meta(ge=1, le=MAX_LESSONS)] = 1
