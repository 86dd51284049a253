"""The settings of one experiment. Each is a flag of `overlayd lab learn`."""

from collections.abc import Mapping
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from overlayd.errors import BadInput
from overlayd.learn.aggregation import quorum
from overlayd.learn.rankers import HIDDEN_UNITS
from overlayd.wire.learning import DEFAULT_CLIP, DEFAULT_RATE, Rule

Amount = Annotated[float, Meta(ge=0, le=1000)]


class Plan(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    method: Literal["fpdgd", "foltr-es"] = "fpdgd"
    ranker: Literal["linear", "neural"] = "linear"
    hidden: Annotated[int, Meta(ge=1, le=256)] = HIDDEN_UNITS
    clients: Annotated[int, Meta(ge=1, le=2000)] = 10
    rounds: Annotated[int, Meta(ge=0, le=10**6)] = 200
    searches: Annotated[int, Meta(ge=1, le=1000)] = 5
    clicks: Literal["perfect", "navigational", "informational"] = "navigational"
    rate: Annotated[float, Meta(gt=0, le=1000)] = DEFAULT_RATE
    epsilon: Amount = 0.0
    clip: Amount = DEFAULT_CLIP
    noise: Literal["shared", "local"] = "shared"
    split: Literal["iid", "preferences", "labels", "clicks", "quantity"] = "iid"
    labels: Annotated[int, Meta(ge=1, le=2)] = 1
    fedprox: Amount = 0.0
    fedper: bool = False
    share: Annotated[float, Meta(ge=0, le=1)] = 0.0
    poisoned: Annotated[int, Meta(ge=0)] = 0
    attack: Literal["clicks", "lie", "fang", "fang-full", "negate"] = "clicks"
    aggregation: Rule = "mean"
    tolerate: Annotated[int, Meta(ge=0)] | None = None
    forget: bool = False
    es_rate: Annotated[float, Meta(gt=0, le=1000)] = 0.03
    es_sigma: Annotated[float, Meta(gt=0, le=1000)] = 0.3
    es_truth: Annotated[float, Meta(gt=0.1, le=1)] = 1.0

    @property
    def tolerated(self) -> int:
        return max(self.poisoned, 1) if self.tolerate is None else self.tolerate

    @property
    def leavers(self) -> int:
        """The first clients are the poisoned ones, and those that are forgotten."""
        return max(self.poisoned, 1) if self.forget else 0


def make_plan(flags: Mapping[str, object]) -> Plan:
    try:
        plan = msgspec.convert(flags, Plan, strict=False)
    except msgspec.ValidationError as error:
        problem, _, key = str(error)[:200].replace("`", "").partition(" - at $.")
        flag = "--" + key.replace("_", "-") if key else "--vary"
        raise BadInput(f"{flag}: {problem}. See `overlayd lab learn --help`.") from None
    needed = quorum(plan.aggregation, plan.tolerated) + plan.leavers
    only_fpdgd = ("epsilon", "fedprox", "fedper", "share", "poisoned", "aggregation", "forget")
    changed = [key for key in only_fpdgd if getattr(plan, key) != getattr(Plan(), key)]
    faults = {
        "--poisoned must be less than --clients.": plan.poisoned >= plan.clients,
        f"These settings need at least {needed} clients.": plan.clients < needed,
        "--fedper keeps a layer at each client. Add --ranker neural.": (
            plan.fedper and plan.ranker != "neural"
        ),
        "--epsilon needs a --clip above 0.": plan.epsilon and not plan.clip,
        "--epsilon must be 0, for no noise, or at least 0.01.": 0 < plan.epsilon < 0.01,
        "--fedprox times --rate must be at most 1, or training swings.": (
            plan.fedprox * plan.rate > 1
        ),
        "FOLtR-ES needs --searches of at least 2.": plan.method != "fpdgd" and plan.searches < 2,
        f"FOLtR-ES takes no --{', --'.join(changed)}.": plan.method != "fpdgd" and changed,
    }
    for message, found in faults.items():
        if found:
            raise BadInput(message)
    return plan
