"""A node's models, its pin and what replay needs, in one file that changes atomically."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import structlog
import trio
from msgspec import Meta

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, Unavailable
from overlayd.files import write_atomically
from overlayd.learn import forgetting
from overlayd.learn.model import FORMAT, Model, Signed, versioned
from overlayd.wire import codec, schema
from overlayd.wire.schema import Count, Message

log = structlog.get_logger()

FILE_NAME = "models.cbor"
# Ten hours of rounds at the default pace, beside the pinned model. One takes 0.3 to 2 kB.
MAX_MODELS = 64
# Replay is calibrated for the first 10,000 rounds of training, as many as the method was tried on.
MAX_LENGTHS = 1000


class _File(Message, frozen=True):
    format: int
    models: tuple[Signed, ...] = ()
    pinned: str | None = None
    lengths: tuple[tuple[Count, Annotated[float, Meta(ge=0, le=1e300)]], ...] = ()


@dataclass(frozen=True, slots=True)
class _State:
    models: tuple[Model, ...]  # In rising precedence, starting with the initial one.
    pinned: Model | None
    lengths: dict[int, float]


class Store:
    def __init__(self, path: Path, initial: Model, env: Env) -> None:
        self._path = path
        self._env = env
        self._lock = trio.Lock()
        try:
            file = versioned(codec.decode(path.read_bytes()), _File)
            models = (initial, *map(Model.read, file.models))
        except FileNotFoundError:
            file, models = _File(FORMAT), (initial,)
        except Malformed as error:
            raise BadInput(
                f"Cannot read {path}: {error}. If it is damaged, remove it: "
                "the node then takes the shared model from the others."
            ) from None
        pinned = next((model for model in models if model.id == file.pinned), None)
        if file.pinned and not pinned:  # The initial model, under another ranker setting.
            pinned = initial
        self._state = _State(models, pinned, dict(file.lengths))

    @property
    def models(self) -> tuple[Model, ...]:
        return self._state.models

    @property
    def latest(self) -> Model:
        return self._state.models[-1]

    @property
    def pinned(self) -> Model | None:
        return self._state.pinned

    @property
    def serving(self) -> Model:
        return self.pinned or self.latest

    def numbered(self, version: int) -> Model:
        """Of two that were made at once, the one that prevailed."""
        for model in reversed(self.models):
            if model.body.version == version:
                return model
        raise BadInput(f"This node has no model {version}. `overlayd learn status` lists them.")

    def old_length(self, model: Model) -> float:
        return self._state.lengths.get(model.body.rounds // forgetting.INTERVAL, 0.0)

    async def note_length(self, model: Model, length: float) -> None:
        stage = model.body.rounds // forgetting.INTERVAL
        if stage < MAX_LENGTHS and stage not in self._state.lengths:
            await self._change(lambda old: replace(old, lengths=old.lengths | {stage: length}))

    async def pin(self, model: Model | None) -> None:
        await self._change(lambda old: replace(old, pinned=model if model in old.models else None))

    async def adopt(self, model: Model) -> None:
        """Make it the latest, if it outranks that, and drop all that a forgotten member shaped."""

        def adopted(old: _State) -> _State:
            if model.precedence <= old.models[-1].precedence:
                return old
            initial, *others = (m for m in old.models if not m.learned_from(model.body.forgotten))
            pinned = old.pinned if old.pinned in (initial, *others) else None
            if old.pinned and not pinned:
                log.warning("the pinned model learned from a forgotten member, and is dropped")
            recent = others[1 - MAX_MODELS :]
            kept = [m for m in others if m is pinned or m in recent]
            log.info("new model", version=model.body.version, cause=model.body.cause)
            return _State((initial, *kept, model), pinned, old.lengths)

        await self._change(adopted)

    async def _change(self, change: Callable[[_State], _State]) -> None:
        async with self._lock:
            state = change(self._state)
            if state is self._state:
                return
            models = tuple(model.signed for model in state.models if model.signed)
            pinned = state.pinned.id if state.pinned else None
            content = schema.dump(_File(FORMAT, models, pinned, tuple(state.lengths.items())))
            try:
                await self._env.offload(partial(write_atomically, self._path, content))
            except OSError as error:
                raise Unavailable(f"The models cannot be saved: {error.strerror}.") from None
            self._state = state
