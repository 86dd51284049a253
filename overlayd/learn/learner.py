"""A node's learning parts, put together, with their timers and the operator's commands."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import structlog
import trio

from overlayd.env import Env
from overlayd.errors import BadInput, OverlaydError
from overlayd.learn import features, forgetting
from overlayd.learn.click_log import ClickLog
from overlayd.learn.member import Member
from overlayd.learn.model import Model
from overlayd.learn.rankers import HIDDEN_UNITS
from overlayd.learn.round_leader import STEP_SECONDS, Outcome, RoundLeader
from overlayd.learn.serving import Serving
from overlayd.learn.store import FILE_NAME, Store
from overlayd.mesh.mesh import Mesh
from overlayd.ranking.analyzer import Analyzers
from overlayd.wire.learning import LearningSettings
from overlayd.wire.schema import Message

log = structlog.get_logger()

# A node compares models with a few members: often after it starts, and then at this pace.
SYNC_SECONDS = 60.0
_FIRST_SYNC_SECONDS = 0.25
_SYNC_PEERS = 3


class _Command(Message, frozen=True):
    action: Literal["status", "round", "pin", "unpin", "rollback", "forget"] = "status"
    version: Annotated[int, msgspec.Meta(ge=0)] | None = None
    name: str = ""


class Learner:
    """All that a node has of learning. The daemon runs it, and gives it the operator's commands."""

    def __init__(
        self, mesh: Mesh, settings: LearningSettings, folder: Path, analyzers: Analyzers, env: Env
    ) -> None:
        self._mesh = mesh
        self._settings = settings
        initial = Model.initial(HIDDEN_UNITS if settings.ranker == "neural" else 0)
        self.store = Store(folder / FILE_NAME, initial, env)
        self.click_log = ClickLog(env)
        self.serving = Serving(self.store, self.click_log, analyzers, env)
        self.member = Member(mesh, settings, self.store, self.click_log, env)
        self.round_leader = RoundLeader(mesh, settings, self.store, self.member, env)

    async def run(self) -> None:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(self._keep_up)
            if self._settings.round_seconds and self.member.allows(self._mesh.name):
                nursery.start_soon(self._run_rounds)

    async def command(self, fields: Mapping[str, object]) -> dict[str, object]:
        """The socket's `learn` operation."""
        try:
            command = msgspec.convert(fields, _Command)
        except msgspec.ValidationError as error:
            raise BadInput(f"Bad learn request: {str(error)[:200].replace('$.', '')}.") from None
        outcome: Outcome | None = None
        match command.action:
            case "round":
                outcome = await self.round_leader.round()
            case "rollback":
                outcome = await self.round_leader.rollback(command.version)
            case "forget":
                outcome = await self.round_leader.forget(command.name)
            case "pin" if command.version is None:
                await self.store.pin(self.store.serving)
            case "pin" if command.version is not None:
                await self.store.pin(self.store.numbered(command.version))
            case "unpin":
                await self.store.pin(None)
        return self.status() | ({"outcome": asdict(outcome)} if outcome else {})

    def status(self) -> dict[str, object]:
        store, settings = self.store, self._settings
        body = store.latest.body
        return {
            "model": _described(store.latest),
            "pinned": store.pinned.body.version if store.pinned else None,
            "features": list(features.NAMES),
            "weights": store.serving.weights.tolist(),
            "contributors": list(body.contributors),
            "departed": [n for n in body.contributors if n not in self._mesh.roster.members],
            "forgotten": list(body.forgotten),
            "replay_left": max(0, -((body.rounds - body.replay_until) // forgetting.INTERVAL)),
            "models": [_described(model) for model in store.models],
            "waiting": self.click_log.waiting,
            "answers": len(self.click_log),
            "updates_sent": self.member.updates_sent,
            "aggregation": settings.aggregation,
            "epsilon": settings.epsilon or None,
        }

    async def _keep_up(self) -> None:
        pause = _FIRST_SYNC_SECONDS
        while True:
            self.click_log.expire()
            others = sorted(self._mesh.roster.members.keys() - {self._mesh.name})
            async with trio.open_nursery() as nursery:
                for at in self.serving.random.permutation(len(others))[:_SYNC_PEERS]:
                    nursery.start_soon(self._sync, others[at])
            await trio.sleep(pause)
            pause = min(2 * pause, SYNC_SECONDS)

    async def _sync(self, peer: str) -> None:
        with trio.move_on_after(STEP_SECONDS):
            try:
                await self.member.sync(peer)
            except OverlaydError as error:
                log.debug("models were not compared", peer=peer, reason=error.code)

    async def _run_rounds(self) -> None:
        """Whoever's timer ends first coordinates, and the others then start theirs again."""
        period = self._settings.round_seconds
        while True:
            began = trio.current_time()
            await trio.sleep(period * (1 + self.serving.random.random() / 2))
            while (last := self.member.last_round) > began:
                began = last
                await trio.sleep_until(last + period * (1 + self.serving.random.random() / 2))
            try:
                await self.round_leader.round()
            except OverlaydError as error:
                log.warning("a round of learning failed", reason=str(error))


def _described(model: Model) -> dict[str, object]:
    body = model.body
    return {
        "version": body.version,
        "id": model.id,
        "ranker": "neural" if body.hidden else "linear",
        "cause": body.cause,
        "signer": body.signer if model.signed else None,
        "created": body.created if model.signed else None,
        "rounds": body.rounds,
    }
