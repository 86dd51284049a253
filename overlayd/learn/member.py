"""A node's part in others' rounds: taking their models, and giving its update."""

import math
import random
from collections.abc import Sequence
from functools import partial

import numpy as np
import trio

from overlayd.env import Env
from overlayd.errors import Malformed, Refused, Unavailable
from overlayd.learn import forgetting, pdgd, privacy
from overlayd.learn.click_log import ClickLog
from overlayd.learn.messages import SYNC, UPDATE, Invitation, Sync, Update
from overlayd.learn.model import FORMAT, PURPOSE, Model, Signed, pack, versioned
from overlayd.learn.rankers import Floats
from overlayd.learn.store import Store
from overlayd.mesh.mesh import Mesh
from overlayd.search.gate import EVERY_MEMBER
from overlayd.wire import schema
from overlayd.wire.learning import LearningSettings


class Member:
    """Checks and adopts the models that others publish, and answers invitations to rounds."""

    def __init__(
        self, mesh: Mesh, settings: LearningSettings, store: Store, click_log: ClickLog, env: Env
    ) -> None:
        self._mesh = mesh
        self._settings = settings
        self._store = store
        self._click_log = click_log
        self._env = env
        self.updates_sent = 0
        self.last_round = -math.inf
        mesh.serve(SYNC, self._on_sync)
        mesh.serve(UPDATE, self._on_invitation)

    def allows(self, coordinator: str) -> bool:
        return not {coordinator, EVERY_MEMBER}.isdisjoint(self._settings.coordinators)

    async def sync(self, peer: str, *, muster: bool = False) -> Sync:
        """Afterwards both have the better of their two models, as far as they trust its signer."""
        own = schema.plain(Sync(FORMAT, self._store.latest.signed, muster))
        reply = versioned((await self._mesh.call(peer, SYNC, own)).body, Sync)
        await self._consider(reply.model)
        return reply

    async def _on_sync(self, peer: str, body: object) -> object:
        sync, ready = versioned(body, Sync), False
        await self._consider(sync.model)
        if sync.muster and self.allows(peer):
            self.last_round, ready = trio.current_time(), self._ready()
        return schema.plain(Sync(FORMAT, self._store.latest.signed, ready=ready))

    async def _consider(self, signed: Signed | None) -> None:
        if signed is None or signed == self._store.latest.signed:
            return
        model = Model.read(signed)
        try:
            self._mesh.verify(model.body.signer, PURPOSE, signed.body, signed.signature)
        except (Refused, Malformed):
            return  # As after its signer is revoked. The next round's model will do.
        if self.allows(model.body.signer):
            await self._store.adopt(model)

    def _ready(self) -> bool:
        forgotten = self._mesh.name in self._store.latest.body.forgotten
        return not forgotten and self._click_log.waiting >= self._settings.min_searches

    async def _on_invitation(self, peer: str, body: object) -> object:
        settings, invitation = self._settings, versioned(body, Invitation)
        if not self.allows(peer):
            raise Refused(f"it does not let {peer} coordinate (see learning.coordinators)")
        clip = settings.clip if settings.epsilon else 0.0
        if (invitation.epsilon, invitation.clip) != (settings.epsilon, clip):
            raise Refused("its learning.epsilon or learning.clip differs from the coordinator's")
        if not self._ready():
            raise Unavailable("it has no new clicks")
        base = (
            Model.read(invitation.model) if invitation.model else Model.initial(invitation.hidden)
        )
        # Each lesson is used once, so no caller can average the noise away by asking again.
        lessons = self._click_log.take()
        change = await self._env.offload(partial(_train, base, lessons, settings.rate))
        if base.replaying:
            change = forgetting.calibrated(change, np.array(self._store.old_length(base)))
        else:
            await self._store.note_length(base, float(forgetting.length(change)))
        most = privacy.noise_shares(len(self._mesh.roster.members), settings.aggregation)
        shares = 1 if settings.noise == "local" else min(invitation.shares, most)
        change = privacy.protected(change, clip, settings.epsilon, shares, _gamma)
        self.updates_sent += 1
        return schema.plain(Update(FORMAT, pack(change), 1 if settings.epsilon else len(lessons)))


def _train(base: Model, lessons: Sequence[pdgd.Lesson], rate: float) -> Floats:
    weights = base.weights[None]
    for lesson in lessons:
        weights = pdgd.step(base.ranker, weights, lesson, rate)
    change: Floats = weights[0] - base.weights
    return change


def _gamma(shape: float, count: int) -> Floats:
    """From the operating system: NumPy's generators can be predicted from their output."""
    source = random.SystemRandom()
    return np.array([source.gammavariate(shape, 1) for _ in range(count)])
