"""A node's side of Word2Vec: it trains on its own documents, keeps its part, and drops it."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import structlog
import trio
from msgspec import structs

from overlayd.errors import BadInput, Malformed, OverlaydError, Overloaded, Refused, Unavailable
from overlayd.mesh.mesh import Mesh
from overlayd.rerank.term_vectors import Vocabulary, bags_of, every_document
from overlayd.rerank.vectors import Bags
from overlayd.rerank.word2vec import messages
from overlayd.rerank.word2vec import skipgram as word2vec
from overlayd.rerank.word2vec.door import OPERATION
from overlayd.rerank.word2vec.messages import MAX_CELLS, VERSION, Farewell, Part, matrix
from overlayd.rerank.word2vec.scoring import Word2VecScoring
from overlayd.rerank.word2vec.store import Store
from overlayd.search.gate import Gate
from overlayd.search.leaf.local import Local, Session
from overlayd.solid.readers import audiences_of
from overlayd.tasks import each
from overlayd.wire import arrays, schema
from overlayd.wire.request import Request
from overlayd.wire.rounds import Query, Terms

log = structlog.get_logger()

# Each holds its reader's documents in memory, as bags of words.
MAX_TRAININGS = 4
# Words of one reader on one server: some minutes for each pass.
MAX_WORDS = 20_000_000
# A training that has sent nothing for this long has been given up.
_IDLE_SECONDS = 3600.0
# How often to try again what failed, and to look at pods whose changes the catalog does not see.
_PATROL_SECONDS = 60.0
_CALL_SECONDS = 10.0


@dataclass(slots=True)
class _Training:
    model: bytes
    query: Query
    handles: bytes
    bags: Bags
    heard: float
    words: Vocabulary = field(default_factory=lambda: Vocabulary.summed([]))
    dimensions: int = 1
    weights: bytearray = field(default_factory=bytearray)


class Keeper:
    def __init__(self, mesh: Mesh, local: Local, gate: Gate, folder: Path) -> None:
        self._mesh = mesh
        self._local = replace(local, extra=None)  # ESPRESSO's indexes cannot list a document.
        self._gate = gate
        self._store = Store(folder)
        self._trainings: dict[str, _Training] = {}  # By the member that leads each.
        self._parts: dict[str | None, Part] = {}  # By reader, and without their vectors.
        self._farewells: dict[bytes, Farewell] = {}
        self._doubted: set[str | None] = set()
        self._loaded = trio.Event()
        self._wake = trio.Event()
        self._writing = trio.Lock()
        self._learning = trio.Lock()
        local.catalog.listen(self._on_change)

    async def run(self) -> None:
        with suppress(OSError):
            await self._local.env.offload(self._load)
        self._doubted |= self._parts.keys()
        self._loaded.set()
        while True:
            self._wake = trio.Event()
            try:
                await self._patrol()
            except OSError as error:
                log.warning("Word2Vec models cannot be dropped", reason=error.strerror)
            # A node that has just started is still filling its catalog, and soon will have.
            with trio.move_on_after(_PATROL_SECONDS if self._local.catalog.loaded else 1):
                await self._wake.wait()

    async def scoring(self, session: Session) -> Word2VecScoring:
        """Checks the model against the very view that is being searched."""
        await self._loaded.wait()
        part = await self._local.env.offload(partial(self._store.part, session.reader))
        if part and not self._still_allowed(part, session):
            await self._drop(part)
            part = None
        return Word2VecScoring(session.question, part)

    async def on_call(self, sender: str, body: object) -> object:
        if not isinstance(body, dict) or body.get("version") != VERSION:
            raise Refused(f"it speaks version {VERSION} of Word2Vec's training only")
        kinds: Any = messages.Call
        call: messages.Call = schema.check(body, kinds)
        await self._loaded.wait()
        if isinstance(call, messages.Begin):
            return schema.plain(await self._begin(sender, call))
        if isinstance(call, messages.Drop):
            await self._give_up(call.model)
            return None
        training = self._trainings.get(sender)
        if training is None or training.model != call.model:
            raise Unavailable(
                "it has restarted or dropped the model, or the same node has begun another training"
            )
        # Trust may have been taken back since the last call.
        await self._gate.admit(structs.replace(training.query, issued=self._local.env.now()))
        training.heard = trio.current_time()
        return await self._step(training, call)

    async def _begin(self, sender: str, call: messages.Begin) -> Terms:
        query = Query(call.model, sender, self._local.env.now(), Request("train"), call.reader)
        await self._gate.admit(query)
        session = await self._view(call.reader)
        if session.problem:
            raise Unavailable(session.problem)
        if session.counts.length > MAX_WORDS:
            raise BadInput(f"it has over {MAX_WORDS:,} words for this reader")
        if session.counts.documents:
            word2vec.require_gensim()
        documents = every_document(session.segments)
        bags = await session.compute(partial(bags_of, documents))
        own = await session.compute(
            lambda: Vocabulary.summed([Vocabulary(bags.terms, bags.counts)])
        )
        if len(self._trainings.keys() - {sender}) >= MAX_TRAININGS:
            raise Overloaded(f"it is training {MAX_TRAININGS} models already")
        if len(documents):
            handles = documents.handles.astype("<u8").tobytes()
            self._trainings[sender] = _Training(
                call.model, query, handles, bags, trio.current_time()
            )
        return own.packed()

    async def _step(self, training: _Training, call: messages.Call) -> bytes | None:
        size, dimensions = len(training.words.terms), training.dimensions
        if isinstance(call, messages.Words):
            words = Vocabulary.unpacked(Terms(call.hashes, call.numbers))
            if len(words.terms) * call.dimensions > MAX_CELLS or not words.numbers.all():
                raise Malformed("the model is too large, or has a word that never occurs")
            training.words, training.dimensions = words, call.dimensions
        elif isinstance(call, messages.Load):
            del training.weights[call.offset :]
            if len(training.weights) != call.offset or call.offset >= 8 * size * dimensions:
                raise Malformed("a piece of the vectors is out of place")
            training.weights += call.data
        elif isinstance(call, messages.Learn):
            loaded, training.weights = training.weights, bytearray()
            words, rates = training.words, (call.first_rate, call.last_rate)
            weights = matrix(loaded, 2 * size, dimensions)
            if not len(training.bags.within(words.terms)[1]):
                return bytes(loaded)
            work = partial(
                word2vec.learn,
                training.bags,
                words.terms,
                words.numbers,
                weights,
                rates,
                call.epoch,
            )
            async with self._learning:  # One core at most is taken from searches.
                return (await self._local.env.offload(work)).astype("<f4").tobytes()
        elif isinstance(call, messages.Keep):
            vectors = matrix(bytes(training.weights), size, dimensions).tobytes()
            reader, hashes = training.query.asserted, arrays.pack(training.words.terms)
            await self._keep(
                Part(
                    VERSION,
                    call.model,
                    reader,
                    call.trained,
                    call.members,
                    training.handles,
                    hashes,
                    dimensions,
                    vectors,
                )
            )
            if self._trainings.get(training.query.entry) is training:
                del self._trainings[training.query.entry]
        return None

    async def _keep(self, part: Part) -> None:
        async with self._writing:
            if old := self._parts.get(part.reader):
                # With this part gone, nobody would tell the others when the old model must go.
                await self._remove(old, tell=old.members)
            try:
                await self._local.env.offload(partial(self._store.put, part))
            except OSError as error:
                raise Unavailable(f"it cannot store the model: {error.strerror}") from None
            self._parts[part.reader] = _outline(part)
        self._doubted.add(part.reader)  # Access may have ended while it was trained.
        self._wake.set()

    async def _give_up(self, model: bytes) -> None:
        """Members store their parts in turn, so one may drop a model before this node has it."""
        self._trainings = {n: t for n, t in self._trainings.items() if t.model != model}
        with trio.CancelScope(shield=True):
            async with self._writing:  # The part may be on its way to the disk.
                for part in [part for part in self._parts.values() if part.model == model]:
                    await self._remove(part)

    async def _drop(self, part: Part) -> None:
        with trio.CancelScope(shield=True):
            async with self._writing:
                if self._parts.get(part.reader, part).model == part.model:
                    await self._remove(part, tell=part.members)

    async def _remove(self, part: Part, tell: Collection[str] = ()) -> None:
        """The caller holds the lock for writing."""
        others = tuple(member for member in tell if member != self._mesh.name)
        with trio.CancelScope(shield=True):
            # First, so that a crash cannot leave the others untold.
            await self._note(Farewell(VERSION, part.model, others))
            await self._local.env.offload(partial(self._store.remove, part.reader))
        self._parts.pop(part.reader, None)
        self._wake.set()

    async def _note(self, farewell: Farewell) -> None:
        self._farewells[farewell.model] = farewell
        if not farewell.members:
            del self._farewells[farewell.model]
        with suppress(OSError):  # A full disk must not keep a model alive.
            await self._local.env.offload(partial(self._store.note, farewell))

    async def _patrol(self) -> None:
        now, members = trio.current_time(), self._mesh.roster.members
        self._trainings = {
            n: t for n, t in self._trainings.items() if now - t.heard < _IDLE_SECONDS
        }
        for reader in list(self._parts):
            part = self._parts.get(reader)  # It may have changed while others were checked.
            if part and (reader in self._doubted or not members.keys() >= set(part.members)):
                self._doubted.discard(reader)
                try:
                    session = await self._view(reader)
                    if not self._still_allowed(part, session):
                        await self._drop(part)
                    elif any(shelf.unsummarised for shelf in session.view.shelves):
                        self._doubted.add(reader)
                except OverlaydError:
                    self._doubted.add(reader)
        for farewell in list(self._farewells.values()):
            told = await each(farewell.members, partial(self._tell, farewell.model))
            left = tuple(n for n, heard in zip(farewell.members, told, strict=True) if not heard)
            if left != farewell.members:
                await self._note(Farewell(VERSION, farewell.model, left))

    async def _tell(self, model: bytes, member: str) -> bool:
        with trio.move_on_after(_CALL_SECONDS), suppress(OverlaydError):
            if member in self._mesh.roster.members:
                await self._mesh.call(
                    member, OPERATION, schema.plain(messages.Drop(VERSION, model))
                )
            return True
        return False

    def _still_allowed(self, part: Part, session: Session) -> bool:
        """A document that cannot be found counts as withdrawn, and so do a revoked member's."""
        readable = every_document(session.segments).handles
        if np.isin(np.frombuffer(part.handles, "<u8"), readable).all():
            return self._mesh.roster.members.keys() >= set(part.members)
        if not session.view.loaded:
            raise Unavailable("it is still building its catalog")
        return False

    async def _view(self, reader: str | None) -> Session:
        question = self._local.question(Request("train", model="w2v-cosine"))
        session = Session(self._local, reader, question)
        await session.open()
        return session

    def _on_change(self, audiences: set[str]) -> None:
        if changed := {r for r in self._parts if not audiences.isdisjoint(audiences_of(r))}:
            self._doubted |= changed
            self._wake.set()

    def _load(self) -> None:
        parts = {}
        for found in self._store.contents():
            if isinstance(found, Part):
                parts[found.reader] = _outline(found)
            else:
                self._farewells[found.model] = found
        self._parts = parts


def _outline(part: Part) -> Part:
    return structs.replace(part, hashes=b"", vectors=b"")
