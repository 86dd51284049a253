"""Passing a round on, and merging what comes back. The entry node is the first relay."""

from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass, field

import trio

from overlayd.errors import OverlaydError, Refused
from overlayd.mesh.mesh import Mesh, PendingCall
from overlayd.search import spanning_tree
from overlayd.search.leaf.leaf import Leaf
from overlayd.wire import codec, schema
from overlayd.wire.request import MAX_TIMEOUT
from overlayd.wire.rounds import VERSION, Call, Candidate, Result, Round, Stop, Trace

OPERATION = "round"
SIGNATURE = b"round"
ANSWERED, RELAYED, DUPLICATE = "answered", "relayed", "duplicate"
LATE = "it did not answer in time"

# Several seconds of floods at the highest rate that a node reaches.
_REMEMBERED_FLOODS = 8192
# A node makes one trace for each neighbour, of which it has about log2 N.
_TRACES_PER_NODE = 32


@dataclass(slots=True)
class Merge:
    """What has come back so far."""

    receipts: dict[str, bytes] = field(default_factory=dict)
    best: list[Candidate] = field(default_factory=list)
    traces: list[Trace] = field(default_factory=list)

    def add(self, result: Result, nodes: Collection[str]) -> None:
        """A branch speaks only for its own nodes, or it could spoil the word of others."""
        for node, box in result.receipts.items():
            if node in nodes:
                self.receipts.setdefault(node, box)
        self.best += [candidate for candidate in result.best if candidate.node in nodes]
        traces = result.traces[: _TRACES_PER_NODE * len(nodes)]
        self.traces += [trace for trace in traces if trace.node in nodes]


@dataclass(slots=True)
class _Hop:
    """The call to one next node."""

    node: str
    branch: tuple[Stop, ...]
    call: Call
    pending: PendingCall | None = None
    # If the call could not be made: why, and when that was known.
    failure: tuple[str, float] | None = None


class Relay:
    """Carries a round to the nodes behind this one, has the `Leaf` answer it, and merges.

    A relay can read the query, but not the receipts: it passes them up sealed. Of the candidates
    that come back, it passes up only the best.
    """

    def __init__(self, mesh: Mesh, leaf: Leaf) -> None:
        self._mesh = mesh
        self._leaf = leaf
        self._floods: OrderedDict[tuple[str, bytes, int], None] = OrderedDict()
        mesh.serve(OPERATION, self._on_call)

    async def carry(self, call: Call, round: Round, sender: str | None = None) -> Result:
        """Returns by the call's deadline, with whatever has come back by then."""
        start = trio.current_time()
        me = self._mesh.name
        onward: dict[str, tuple[Stop, ...]]
        if call.flood is None:
            own = call.tree[0]
            onward = {branch[0].node: branch for branch in spanning_tree.branches(call.tree)}
        elif self._seen(round):
            return Result({}, duplicate=True)
        else:
            own = Stop(me, 0, True, () if call.leases else None)
            neighbours = self._mesh.neighbours() if call.flood else ()
            onward = {node: () for node in neighbours if node not in (sender, round.query.entry)}

        merge = Merge()
        trips = self._mesh.graph.edges(me) if onward else {}
        hops = [
            _Hop(node, branch, _onward(call, branch, trips.get(node, 0.1)))
            for node, branch in onward.items()
        ]
        try:
            with trio.move_on_at(start + call.seconds):
                # The others' work starts first, and overlaps with ours. Only dialling takes a task.
                if unconnected := [hop for hop in hops if not self._send(hop)]:
                    async with trio.open_nursery() as nursery:
                        for hop in unconnected:
                            nursery.start_soon(self._dial, hop)
                        await _let_others_run()
                        await self._answer(call, round, own, merge)
                else:
                    if any(hop.pending and hop.pending.queued for hop in hops):
                        await _let_others_run()
                    await self._answer(call, round, own, merge)
                for hop in hops:
                    if hop.pending:
                        await hop.pending.wait()
        finally:
            for hop in hops:
                if hop.pending:
                    hop.pending.cancel()
        if own.asked and me not in merge.receipts:
            reason = "it ran out of time, most likely in waiting for its Solid server"
            merge.traces.append(Trace(me, me, reason, 0, 0, 0.0))
        for hop in hops:
            self._collect(hop, start, merge)
        best = sorted(merge.best, key=Candidate.rank)[: round.keep]
        return Result(merge.receipts, tuple(best), tuple(merge.traces))

    async def _on_call(self, sender: str, body: object) -> object:
        call = schema.check(body, Call)
        fields = codec.decode(call.round)
        if not isinstance(fields, dict) or fields.get("version") != VERSION:
            raise Refused(f"it speaks version {VERSION} of the search protocol only")
        round = schema.check(fields, Round)
        header = round.query
        # A duplicate is not acted on, so it need not be checked.
        if call.flood is not None and (header.entry, header.id, round.number) in self._floods:
            return schema.plain(Result({}, duplicate=True))
        self._mesh.verify(header.entry, SIGNATURE, call.round, call.signature)
        if call.flood is None:
            spanning_tree.check(call.tree, self._mesh.name, self._mesh.roster.members)
        return schema.plain(await self.carry(call, round, sender))

    def _seen(self, round: Round) -> bool:
        key = round.query.entry, round.query.id, round.number
        if key in self._floods:
            return True
        self._floods[key] = None
        if len(self._floods) > _REMEMBERED_FLOODS:
            self._floods.popitem(last=False)
        return False

    async def _answer(self, call: Call, round: Round, own: Stop, merge: Merge) -> None:
        if own.asked:
            parcel = call.parcels.get(own.node) if call.parcels else None
            merge.receipts[own.node], best = await self._leaf.answer(round, own.held, parcel)
            merge.best += best

    def _send(self, hop: _Hop) -> bool:
        """False if the node must be dialled first."""
        if not self._mesh.connected(hop.node):
            return False
        try:
            hop.pending = self._mesh.start_call(hop.node, OPERATION, schema.plain(hop.call))
        except OverlaydError as error:
            hop.failure = str(error)[:400], trio.current_time()
        return True

    async def _dial(self, hop: _Hop) -> None:
        try:
            await self._mesh.connect(hop.node)
        except OverlaydError as error:
            hop.failure = str(error)[:400], trio.current_time()
        else:
            self._send(hop)

    def _collect(self, hop: _Hop, start: float, merge: Merge) -> None:
        node, pending, messages, size = hop.node, hop.pending, 1, len(hop.call.round)
        if pending is None or pending.ended is None:
            outcome, end = hop.failure or (LATE, trio.current_time())
        else:
            end = pending.ended
            try:
                reply = pending.reply()
                messages, size = 2, reply.sent + reply.received
                result = schema.check(reply.body, Result)
            except OverlaydError as error:
                outcome = str(error)[:400]
            else:
                outcome = ANSWERED if node in result.receipts else RELAYED
                outcome = DUPLICATE if result.duplicate else outcome
                merge.add(result, {stop.node for stop in hop.branch} or self._mesh.roster.members)
        merge.traces.append(Trace(self._mesh.name, node, outcome, messages, size, end - start))


def _onward(call: Call, branch: tuple[Stop, ...], round_trip: float) -> Call:
    # The next node must give up early enough for its reply to arrive here.
    seconds = min(call.seconds - min(call.seconds / 10, 0.02 + 2 * round_trip), MAX_TIMEOUT)
    flood = call.flood and call.flood - 1
    parcels = call.parcels and {
        s.node: call.parcels[s.node] for s in branch if s.node in call.parcels
    }
    return Call(call.round, call.signature, seconds, branch, flood, call.leases, parcels)


async def _let_others_run() -> None:
    """Trio runs each batch of tasks in any order, so one turn would not be enough."""
    await trio.lowlevel.checkpoint()
    await trio.lowlevel.checkpoint()
