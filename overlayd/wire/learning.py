"""The settings of learning, and a click. Apart from learn/, which a node may never load."""

from collections.abc import Callable
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from overlayd.errors import BadInput
from overlayd.wire.schema import Message, Url

Rule = Literal["mean", "krum", "multi-krum", "trimmed-mean", "median"]

DEFAULT_RATE = 0.03
DEFAULT_CLIP = 0.1
NOT_LEARNING = (
    "This node does not learn. To turn that on, set `enabled = true` under [learning] in its "
    "overlayd.toml, and restart it."
)


class LearningSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    enabled: bool = False
    ranker: Literal["linear", "neural"] = "linear"
    rate: Annotated[float, Meta(gt=0, le=10)] = DEFAULT_RATE
    coordinators: tuple[str, ...] = ("*",)
    round_seconds: Annotated[float, Meta(ge=0, le=86_400)] = 600.0
    min_nodes: Annotated[int, Meta(ge=1, le=10_000)] = 1
    min_searches: Annotated[int, Meta(ge=1, le=1000)] = 1
    aggregation: Rule = "mean"
    tolerate: Annotated[int, Meta(ge=0, le=1000)] = 1
    epsilon: Annotated[float, Meta(ge=0, le=1000)] = 0.0
    clip: Annotated[float, Meta(gt=0, le=100)] = DEFAULT_CLIP
    noise: Literal["shared", "local"] = "shared"

    def __post_init__(self) -> None:
        if 0 < self.epsilon < 0.01:
            raise BadInput("learning.epsilon: give at least 0.01, or 0 for no noise.")
        if 0 < self.round_seconds < 1:
            raise BadInput("learning.round_seconds: give at least 1, or 0 for no timer.")


class Click(Message, frozen=True):
    ticket: Annotated[str, Meta(max_length=64)]
    url: Url


# Takes a reader's click, and says whether it counts. Raises Refused unless they were given the hit.
ClickHandler = Callable[[str | None, Click], bool]


def parse_click(fields: object) -> Click:
    try:
        return msgspec.convert(fields, Click)
    except (msgspec.ValidationError, UnicodeError):
        raise BadInput(
            'A click needs the "url" of a hit and the "ticket" of its answer. An answer has a '
            'ticket if its search gave "model": "learned" and "consent": true.'
        ) from None
