"""Selectors: which of the servers and pods that have matches go on to be ranked."""

from collections.abc import Collection, Mapping

from overlayd.catalog.view import View
from overlayd.errors import Malformed
from overlayd.routing.strategy import Evidence
from overlayd.wire.rounds import Counts


class Selector:
    """This one takes them all. A subclass that takes fewer makes the answer approximate."""

    exhaustive = True

    async def choose_pods(self, view: View, counts: Counts) -> tuple[Counts, Collection[str]]:
        """On each node: its counts with what `choose_nodes` needs, and the pods to pass over."""
        return counts, ()

    def check(self, counts: Counts) -> None:
        """At the entry node: raise Malformed unless a node's counts are as `choose_pods` gives."""
        if counts.source is not None:
            raise Malformed("it ignored the choice of route")

    def choose_nodes(
        self, counts: Mapping[str, Counts], skipped: Collection[Evidence]
    ) -> dict[str, int]:
        """At the entry node: those that are to rank, each with its number of matches to rank."""
        return {node: part.matches for node, part in counts.items() if part.matches}
