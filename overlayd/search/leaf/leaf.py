"""A node's own answer to a round, as a receipt that only the entry node can open."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import structlog
import trio
from msgspec import structs

from overlayd.catalog.matches import Selection
from overlayd.errors import Malformed, OverlaydError, Refused
from overlayd.mesh.mesh import Mesh
from overlayd.rerank.word2vec.door import Door
from overlayd.routing.leases import Leases
from overlayd.search.gate import Gate
from overlayd.search.leaf.local import Local, Session
from overlayd.tasks import Holding
from overlayd.wire import schema
from overlayd.wire.request import FEATURES
from overlayd.wire.rounds import Candidate, Counts, Parcel, Query, Receipt, Round, Rows

if TYPE_CHECKING:
    from overlayd.rerank.tfidf import Scoring

log = structlog.get_logger()

RECEIPT, PARCEL = b"receipt", b"parcel"
# Each round carries all that is needed to open its session again, so eviction only costs time.
MAX_SESSIONS = 2048
# A query seldom comes back after its names are out; when it does, it is at once.
_LINGER = 2.0
# Each can take 100 MB, and any member can ask for them, so the rest wait their turn.
MAX_ANSWERS_FOR_ALL = 8


@dataclass(slots=True)
class _Slot:
    query: Query
    expires: float
    ends: float = 0.0  # The query's own end, past which no replayed round keeps the slot.
    session: Session | None = None
    scoring: "tuple[object, Scoring] | None" = None  # With the segments that it was made for.
    lock: trio.Lock = field(default_factory=trio.Lock)


class Leaf:
    def __init__(
        self, mesh: Mesh, local: Local, gate: Gate, leases: Leases, word2vec: Door
    ) -> None:
        self._word2vec = word2vec
        self._mesh = mesh
        self._local = local
        self._gate = gate
        self._leases = leases
        self._slots: OrderedDict[tuple[str, bytes], _Slot] = OrderedDict()
        self._large = trio.Semaphore(MAX_ANSWERS_FOR_ALL)

    def __len__(self) -> int:
        return len(self._slots)

    async def run(self) -> None:
        while True:
            await trio.sleep(_LINGER)
            now = trio.current_time()
            for key, slot in list(self._slots.items()):
                if slot.expires < now and not slot.lock.locked():
                    del self._slots[key]

    def prepare(self, query: Query, session: Session) -> None:
        """For the entry node, which has checked its own query already."""
        slot = self._slot(query)
        slot.session = session
        slot.expires = slot.ends = trio.current_time() + session.question.request.seconds

    def forget(self, query: Query) -> None:
        self._slots.pop((query.entry, query.id), None)

    def forget_all(self) -> None:
        """Have every query in progress admitted again at its next round."""
        self._slots.clear()

    async def answer(
        self, round: Round, held: tuple[bytes, ...] | None, parcel: bytes | None = None
    ) -> tuple[bytes, list[Candidate]]:
        query = round.query
        slot = self._slot(query)
        best: list[Candidate] = []
        understood = FEATURES.issuperset(query.needs)
        try:
            if not understood:
                raise Refused("it lacks a feature that the query needs")
            if slot.query != query:
                raise Refused("the query's id is in use for another query")
            async with Holding(slot.lock):
                receipt, best = await self._answer(slot, round, held, parcel)
        except Exception as error:
            if not isinstance(error, OverlaydError):
                log.exception("a query failed on this node")
            reason = str(error) if isinstance(error, OverlaydError) else "an internal error"
            reads = slot.session.meter.requests if slot.session else 0
            receipt = Receipt(query.id, round.number, reason[:400], pod_requests=reads)
        if query.needs:
            receipt = structs.replace(receipt, understood=understood)
        if round.step == "all":
            self.forget(query)
        return self._mesh.seal(query.entry, RECEIPT, schema.dump(receipt)), best

    def _slot(self, query: Query) -> _Slot:
        key = query.entry, query.id
        if key not in self._slots:
            self._slots[key] = _Slot(query, trio.current_time())
            if len(self._slots) > MAX_SESSIONS:
                self._slots.popitem(last=False)
        return self._slots[key]

    async def _answer(
        self, slot: _Slot, round: Round, held: tuple[bytes, ...] | None, parcel: bytes | None
    ) -> tuple[Receipt, list[Candidate]]:
        query, me = round.query, self._mesh.name
        if slot.session is None:
            reader, request = await self._gate.admit(query)
            question = self._local.question(request)
            slot.session = Session(self._local, reader.webid, question)
            slot.expires = slot.ends = trio.current_time() + request.seconds
        session = slot.session
        await session.open()

        rows = lease = runner_up = offer = listed = None
        best: list[Candidate] = []
        if round.step == "all":
            async with Holding(self._large):
                rows = await session.everything()
        elif round.step != "count":
            totals = round.totals
            if totals is None or len(totals.frequencies) != len(session.question.terms):
                raise Malformed("the round's totals do not fit its query")
            named: set[int] = set()
            if round.step == "resolve":
                wanted = None if round.wanted is None else set(round.wanted.get(me, ()))
                rows, winners = await session.resolve(totals, wanted)
                named = set(winners.handles.tolist())
                if session.question.model.vectors:
                    rows = await self._rescore(slot, session, rows, winners, totals, parcel)
                slot.expires = min(trio.current_time() + _LINGER, slot.ends)
            ranked = await session.rank(totals)
            unnamed = [Candidate(*pair, me) for pair in ranked if pair[1] not in named]
            runner_up = unnamed[0] if unnamed else None
            if round.step == "rank":
                best = unnamed[: session.question.request.top]
        elif session.question.model.vectors:
            offer = (await self._scoring(slot, session)).offer
        if round.step == "count" and round.shortlist:
            listed = await session.shortlist(round.shortlist)
        if held is not None and round.step in ("count", "all") and not session.problem:
            patience = (trio.current_effective_deadline() - trio.current_time()) / 4
            lease = await self._leases.grant(
                query.entry, session.reader, session.view, held, patience
            )
            if self._slots.get((query.entry, query.id)) is not slot:
                lease = None  # The trust that admitted this query may have changed since.
        problem = session.problem and session.problem[:400]
        reads = session.meter.requests
        receipt = Receipt(
            query.id,
            round.number,
            problem,
            session.counts,
            runner_up,
            rows,
            lease,
            reads,
            offer,
            listed,
        )
        return receipt, best

    async def _scoring(self, slot: _Slot, session: Session) -> "Scoring":
        from overlayd.rerank.tfidf import TfIdfScoring

        if slot.scoring is None or slot.scoring[0] is not session.segments:
            if session.question.model.vectors == "w2v":
                slot.scoring = session.segments, await self._word2vec.open().scoring(session)
            else:
                slot.scoring = session.segments, await TfIdfScoring.of(session)
        return slot.scoring[1]

    async def _rescore(
        self,
        slot: _Slot,
        session: Session,
        rows: Rows,
        winners: Selection,
        totals: Counts,
        box: bytes | None,
    ) -> Rows:
        if box is None:
            raise Malformed("its parcel did not arrive")
        parcel = schema.load(self._mesh.unseal(slot.query.entry, PARCEL, box), Parcel)
        if parcel.query != slot.query.id:
            raise Malformed("its parcel is for another query")
        scoring = await self._scoring(slot, session)
        scores = await session.compute(lambda: scoring.score(winners, parcel, totals))
        return structs.replace(rows, rescored=tuple(scores.tolist()))
