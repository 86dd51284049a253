"""Making new models: by a round, a rollback, or forgetting a member."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import trio
from msgspec import structs

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, OverlaydError, Refused
from overlayd.learn import aggregation, forgetting, privacy
from overlayd.learn.member import Member
from overlayd.learn.messages import UPDATE, Invitation, Update
from overlayd.learn.model import FORMAT, PURPOSE, Model, Signed, pack, unpack, versioned
from overlayd.learn.rankers import Floats
from overlayd.learn.store import Store
from overlayd.mesh.mesh import Mesh
from overlayd.tasks import each
from overlayd.wire import schema
from overlayd.wire.learning import LearningSettings

T = TypeVar("T")

# For each of a round's three steps. A member that takes longer has dropped out.
STEP_SECONDS = 10.0
# Each call may dial a member.
_AT_ONCE = 64
_MAX_REASON = 300


@dataclass(frozen=True, slots=True)
class Outcome:
    """`unchanged` says why no model was made. `absent` says why members took no part."""

    contributed: list[str]
    absent: dict[str, str]
    unchanged: str | None = None


class RoundLeader:
    """Collects the members' updates, and signs and publishes the next shared model."""

    def __init__(
        self, mesh: Mesh, settings: LearningSettings, store: Store, member: Member, env: Env
    ) -> None:
        self._mesh = mesh
        self._settings = settings
        self._store = store
        self._member = member
        self._env = env
        self._turn = trio.Lock()

    async def round(self) -> Outcome:
        async with self._turn:
            ready, absent = await self._muster()
            settings, base = self._settings, self._store.latest
            barred = self._mesh.roster.members.keys() & base.body.forgotten
            ready = [name for name in ready if name not in barred]
            absent |= dict.fromkeys(barred, "it is forgotten")
            rule = settings.aggregation
            needed = max(settings.min_nodes, aggregation.quorum(rule, settings.tolerate))
            if len(ready) < needed:
                why = f"{len(ready)} members have new clicks, and a round needs {needed}"
                return Outcome([], absent, why)

            invitation = Invitation(FORMAT, base.signed, base.body.hidden)
            if settings.epsilon:
                shares = privacy.noise_shares(len(ready), rule)
                noise = {"epsilon": settings.epsilon, "clip": settings.clip, "shares": shares}
                invitation = structs.replace(invitation, **noise)
                needed = max(needed, shares)  # Fewer would make less than the whole noise.

            async def collect(peer: str) -> tuple[Floats, int]:
                reply = await self._mesh.call(peer, UPDATE, schema.plain(invitation))
                try:
                    update = versioned(reply.body, Update)
                    searches = 1 if settings.epsilon else update.searches
                    return unpack(update.change, base.ranker), searches
                except Malformed as error:
                    raise Malformed(f"its update was refused: {error}") from None

            updates, dropped = await self._ask(ready, collect)
            absent |= dropped
            if len(updates) < needed:
                why = f"{len(updates)} members sent an update, and this round needs {needed}"
                return Outcome([], absent, why)
            changes, searches = map(np.array, zip(*updates.values(), strict=True))
            change = aggregation.aggregate(rule, changes, searches, settings.tolerate)
            stride = forgetting.INTERVAL if base.replaying else 1
            made, _ = await self._publish(
                base,
                cause="round",
                weights=pack(aggregation.applied(base.weights, change)),
                rounds=base.body.rounds + stride,
                contributors=tuple(sorted({*base.body.contributors, *updates})),
            )
            if self._store.latest is not made:
                return Outcome([], absent, "another member made one at the same time")
            return Outcome(sorted(updates), absent)

    async def rollback(self, version: int | None) -> Outcome:
        """Give the whole network an earlier model's weights, as a new version."""
        async with self._turn:
            await self._muster()
            latest = self._store.latest
            if version is None:
                version = max(latest.body.version - 1, 0)
            earlier = self._store.numbered(version)
            if earlier is latest:
                return Outcome([], {}, f"model {version} is the latest")
            kept = ("hidden", "weights", "rounds", "replay_until", "contributors")
            fields = {name: getattr(earlier.body, name) for name in kept}
            rollbacks = latest.body.rollbacks + 1
            return await self._decree(latest, cause="rollback", rollbacks=rollbacks, **fields)

    async def forget(self, name: str) -> Outcome:
        """Bar a member from later rounds and, if the model learned from it, start the replay."""
        async with self._turn:
            await self._muster()
            latest = self._store.latest
            if name in latest.body.forgotten:
                return Outcome([], {}, f"{name} is forgotten already")
            if name not in self._mesh.roster.members and not any(
                model.learned_from((name,)) for model in self._store.models
            ):
                raise BadInput(f"{name[:63]!r} is not a member, and no model here learned from it.")
            fields: dict[str, Any] = {"forgotten": tuple(sorted({*latest.body.forgotten, name}))}
            if latest.learned_from((name,)):
                fields |= {
                    "weights": pack(latest.ranker.initial()),
                    "contributors": (),
                    "rounds": 0,
                    "replay_until": max(latest.body.rounds, latest.body.replay_until),
                }
            return await self._decree(latest, cause="forget", **fields)

    async def _muster(self) -> tuple[list[str], dict[str, str]]:
        """Catch up with every member, and find who has something to teach."""
        if not self._member.allows(self._mesh.name):
            raise Refused("This node may not coordinate. Use one in its learning.coordinators.")
        call = partial(self._member.sync, muster=True)
        replies, absent = await self._ask(sorted(self._mesh.roster.members), call)
        idle = "it has too few new clicks, or does not let this node coordinate"
        absent |= {name: idle for name, reply in replies.items() if not reply.ready}
        return sorted(replies.keys() - absent.keys()), absent

    async def _decree(self, base: Model, **changes: Any) -> Outcome:
        made, absent = await self._publish(base, **changes)
        latest = self._store.latest
        if latest.precedence[:2] != made.precedence[:2] or (
            latest.body.forgotten != made.body.forgotten
        ):
            raise OverlaydError("Another operator changed the model just now. Try again.")
        return Outcome([], absent)

    async def _publish(self, base: Model, **changes: Any) -> tuple[Model, dict[str, str]]:
        """The new model, and why some members do not have it."""
        made = self._signed(base, changes)
        await self._store.adopt(made)
        replies, absent = await self._ask(sorted(self._mesh.roster.members), self._member.sync)
        behind = "it did not take the model (see its learning.coordinators)"
        return made, absent | {n: behind for n, r in replies.items() if not _has(r.model, made)}

    def _signed(self, base: Model, changes: dict[str, Any]) -> Model:
        stamp = {"signer": self._mesh.name, "created": self._env.now()}
        version = base.body.version + 1
        body = schema.dump(structs.replace(base.body, version=version, **stamp, **changes))
        return Model.read(Signed(body, self._mesh.sign(PURPOSE, body)))

    async def _ask(
        self, peers: Sequence[str], call: Callable[[str], Awaitable[T]]
    ) -> tuple[dict[str, T], dict[str, str]]:
        """Replies, and why the others gave none."""
        replies: dict[str, T] = {}
        absent = dict.fromkeys(peers, f"it did not answer within {STEP_SECONDS:.0f} s")

        async def ask(peer: str) -> None:
            try:
                replies[peer] = await call(peer)
                del absent[peer]
            except OverlaydError as error:
                off = "does not know the operation" in str(error)
                absent[peer] = "it has learning turned off" if off else str(error)[:_MAX_REASON]

        with trio.move_on_after(STEP_SECONDS):
            await each(peers, ask, _AT_ONCE)
        return dict(sorted(replies.items())), absent


def _has(signed: Signed | None, model: Model) -> bool:
    return signed is not None and Model.read(signed).precedence >= model.precedence
