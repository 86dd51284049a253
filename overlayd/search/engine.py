"""A node's search parts, put together. A daemon and a simulated node both run exactly this."""

from pathlib import Path

import trio

from overlayd.mesh.mesh import Mesh
from overlayd.rerank.word2vec.door import Door
from overlayd.routing.leases import MAX_LEASE_SECONDS, Leases
from overlayd.routing.strategies import Routes
from overlayd.search.entry.node import Entry
from overlayd.search.gate import Gate, Trust
from overlayd.search.leaf.leaf import Leaf
from overlayd.search.leaf.local import Local
from overlayd.search.leaf.relay import Relay
from overlayd.solid.identity.verify import Policy


class Engine:
    def __init__(
        self,
        mesh: Mesh,
        local: Local,
        gate: Gate,
        routes: Routes | None = None,
        lease_seconds: float = MAX_LEASE_SECONDS,
        folder: Path | None = None,
    ) -> None:
        self.local = local
        self.gate = gate
        if local.extra:
            lease_seconds = 0  # No filter covers its documents, so this node is always asked.
        self.leases = Leases(mesh, local.catalog, local.indexes, local.env, lease_seconds)
        self.word2vec = Door(mesh, local, gate, folder)
        self.leaf = Leaf(mesh, local, gate, self.leases, self.word2vec)
        self.relay = Relay(mesh, self.leaf)
        self.entry = Entry(mesh, local, gate, self.leaf, self.relay, routes or Routes())

    def retrust(self, policy: Policy, trust: Trust) -> None:
        """Change whom this node believes, and end all that rests on its having believed them."""
        self.gate.verifier = self.gate.verifier.under(policy)
        self.gate.trust = trust
        self.leaf.forget_all()
        self.leases.end_all()

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        async with trio.open_nursery() as nursery:
            await nursery.start(self.leases.run)
            nursery.start_soon(self.leaf.run)
            nursery.start_soon(self.word2vec.run)
            nursery.start_soon(self.entry.table.run)
            nursery.start_soon(self.local.indexes.run)
            task_status.started()
