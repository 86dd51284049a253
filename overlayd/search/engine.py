"""A node's search parts, put together. A daemon and a simulated node both run exactly this."""

from collections.abc import Sequence

import trio

from overlayd.catalog.matching import MatchContext
from overlayd.catalog.view import Views
from overlayd.mesh.mesh import Mesh
from overlayd.routing.leases import MAX_LEASE_SECONDS, Leases
from overlayd.routing.strategies import Routes
from overlayd.search.compiler import QueryCompiler
from overlayd.search.entry.node import EntryNode
from overlayd.search.gate import Gate, Trust
from overlayd.search.leaf.leaf import Leaf
from overlayd.search.leaf.local import Searcher
from overlayd.search.leaf.relay import Relay
from overlayd.search.leaf.sources import DocumentSource
from overlayd.solid.identity.verify import Policy


class Engine:
    """Every node plays all three roles: `entry` for its own readers, `relay` and `leaf` for all."""

    def __init__(
        self,
        mesh: Mesh,
        views: Views,
        gate: Gate,
        routes: Routes | None = None,
        lease_seconds: float = MAX_LEASE_SECONDS,
        sources: Sequence[DocumentSource] = (),
    ) -> None:
        self.mesh = mesh
        self.views = views
        self.gate = gate
        self.env = env = views.env
        self.compiler = compiler = QueryCompiler(
            MatchContext(mesh.name, views.catalog.keys, views.analyzers)
        )
        self.searcher = Searcher(views, compiler, sources)
        if sources:
            lease_seconds = 0  # No filter covers their documents, so this node is always asked.
        self.leases = Leases(mesh, views.catalog, views.indexes, env, lease_seconds)
        self.leaf = Leaf(mesh, self.searcher, gate, self.leases)
        self.relay = Relay(mesh, self.leaf)
        self.entry = EntryNode(mesh, compiler, gate, self.leaf, self.relay, routes or Routes(), env)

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
            nursery.start_soon(self.entry.table.run)
            nursery.start_soon(self.views.indexes.run)
            task_status.started()
