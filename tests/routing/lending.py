"""On virtual time, the server n1 lends its filters to the entry node n0."""

from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import trio
import trio.testing
from msgspec import structs

from overlayd.catalog.bloom import Probe
from overlayd.catalog.catalog import Snapshot
from overlayd.catalog.shelf import Shelf
from overlayd.routing.leases import Leases
from overlayd.routing.table import FilterTable, Reader
from overlayd.wire.rounds import Counts
from tests.support.learning import InlineEnv
from tests.support.mesh import memory_meshes
from tests.support.network import ALICE, BOB

ANONYMOUS, AS_ALICE, AS_BOB = Reader(None), Reader(ALICE, "asserted"), Reader(BOB, "asserted")
# Each audience has one term, and nobody has the last.
TERMS = {"public": 1, "authenticated": 2, ALICE: 3, BOB: 4}
PROBE = Probe([1, 2, 3, 4, 5])


def shelf(audience, term):
    segments = {frozenset([0]): SimpleNamespace(terms=np.array([term]))}
    return Shelf(audience, segments, {}, [], False, documents=1, length=1, size=0)


class Catalog:
    def __init__(self):
        self.shelves = {audience: shelf(audience, term) for audience, term in TERMS.items()}

    def listen(self, listener):
        self._listener = listener

    def snapshot(self, webid):
        audiences = ["public", "authenticated", webid] if webid else ["public"]
        return Snapshot(tuple(self.shelves[audience] for audience in audiences), loaded=True)

    def is_current(self, view):
        return all(self.shelves[shelf.audience] is shelf for shelf in view.shelves)

    def change(self, audience):
        self.shelves[audience] = shelf(audience, 5)
        self._listener({audience})


class Pair:
    def __init__(self, net, seconds):
        self.net, self.catalog, self.env = net, Catalog(), InlineEnv(0)
        self.leases = Leases(net.meshes["n1"], self.catalog, None, self.env, seconds)
        self.table = FilterTable(net.meshes["n0"])

    async def grant(self, reader, view=None, patience=1):
        view, held = view or self.catalog.snapshot(reader.webid), self.table.held(reader, "n1")
        return await self.leases.grant("n0", reader.webid, view, held or (), patience)

    def store(self, reader, lease, asked):
        self.table.store(reader, "n1", Counts(3, 30, ()), lease, asked)

    async def lend(self, reader, **changes):
        asked = self.table.begin(reader)
        lease = structs.replace(await self.grant(reader), **changes)
        self.store(reader, lease, asked)
        return lease

    def terms(self, reader):
        """Those that n0 thinks n1 may hold, or None if it has no lease to go by."""
        evidence = self.table.evidence(reader, PROBE).get("n1")
        return evidence and {t for t, may in enumerate(evidence.may_hold, 1) if may}


@asynccontextmanager
async def lending(seconds=60):
    async with memory_meshes(2) as net, trio.open_nursery() as nursery:
        pair = Pair(net, seconds)
        await nursery.start(pair.leases.run)
        nursery.start_soon(pair.table.run)
        await trio.testing.wait_all_tasks_blocked()
        yield pair
        nursery.cancel_scope.cancel()
