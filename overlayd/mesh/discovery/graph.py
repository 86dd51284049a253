"""A snapshot of the overlay's links, and shortest-path trees over it."""

import heapq
from collections.abc import Mapping

from overlayd.mesh.discovery.records import NodeRecord

# A hop costs a fixed amount plus its round trip in whole steps, so that jitter on a fast
# network does not reshape a tree, while an ocean still counts.
STEP_SECONDS = 0.01
HOP_STEPS = 3
# A tree holds an entry for each member, and any member may be a root.
MAX_CACHED_TREES = 64


class Graph:
    """Who is linked to whom and at what cost, from which a query's spanning tree is built.

    Immutable. `live` is what the node called `name` knows first-hand about its own links.
    """

    def __init__(
        self, records: Mapping[str, NodeRecord], name: str, live: Mapping[str, float]
    ) -> None:
        self._records = records
        self._name = name
        self._live = live
        self._trees: dict[str, Mapping[str, str]] = {}

    def edges(self, name: str) -> Mapping[str, float]:
        """Neighbours and their round trips in seconds. Both ends must list an edge."""
        if name == self._name:
            return {peer: self._own_trip(peer) for peer in self._live}
        edges = {}
        if record := self._records.get(name):
            for peer, trip in record.neighbours.items():
                other = self._records.get(peer)
                if other and name in other.neighbours and peer not in (name, self._name):
                    # Load only ever adds to a measurement, so the lower one is nearer the truth.
                    edges[peer] = min(trip, other.neighbours[name])
        if name in self._live:
            edges[self._name] = self._own_trip(name)
        return edges

    def parents(self, root: str) -> Mapping[str, str]:
        """Each node that `root` can reach, but for `root` itself, and its parent. Nearest first."""
        tree = self._trees.get(root)
        if tree is None:
            if len(self._trees) >= MAX_CACHED_TREES:
                del self._trees[next(iter(self._trees))]
            tree = self._trees[root] = self._shortest_paths(root)
        return tree

    def _own_trip(self, peer: str) -> float:
        # Published figures come first, so that this node builds the same trees as the others.
        ends = ((self._records.get(peer), self._name), (self._records.get(self._name), peer))
        published = [r.neighbours[other] for r, other in ends if r and other in r.neighbours]
        return min(published, default=self._live[peer])

    def _shortest_paths(self, root: str) -> Mapping[str, str]:
        parents: dict[str, str] = {}
        frontier = [(0, root, root)]
        while frontier:
            cost, node, parent = heapq.heappop(frontier)
            if node in parents:
                continue
            parents[node] = parent
            for peer, trip in self.edges(node).items():
                if peer not in parents:
                    further = cost + HOP_STEPS + int(trip / STEP_SECONDS)
                    heapq.heappush(frontier, (further, peer, node))
        del parents[root]
        return parents
