"""Choosing neighbours, and keeping them linked."""

import math
from collections.abc import Iterable, Iterator, Sequence

from overlayd.mesh.discovery.peers import PeerTable
from overlayd.mesh.transport.dialler import Dialler
from overlayd.mesh.transport.links import Links
from overlayd.mesh.waiting import AutoResetEvent

# Each node dials log4 N members and is dialled by as many, which makes about log2 N neighbours.
_STRIDE = 4
# Candidates further down are retried slowly, or a node on its own would dial everyone all the time.
_EAGER_CANDIDATES = 2


def candidates(ring: Sequence[str], name: str) -> list[Iterator[str]]:
    """For each neighbour that `name` should choose, the members to try, best first."""
    if name not in ring:
        return []
    size, here = len(ring), ring.index(name)

    def onwards(offset: int) -> Iterator[str]:
        members = (ring[(here + offset + step) % size] for step in range(size))
        return (member for member in members if member != name)

    choices, offset = [], 1
    while offset < size:
        choices.append(onwards(offset))
        offset *= _STRIDE
    return choices


class Neighbours:
    """Chooses the members that this node keeps a link to, and has them dialled."""

    def __init__(
        self, name: str, pinned: Sequence[str], peers: PeerTable, links: Links, dialler: Dialler
    ) -> None:
        self._name = name
        self._pinned = pinned
        self._peers = peers
        self._links = links
        self._dialler = dialler
        self._wanted: set[str] = set()
        self._choice_due = AutoResetEvent()
        dialler.on_change.append(self._choice_due.set)
        peers.on_roster.append(self._choice_due.set)

    async def run(self) -> None:
        while True:
            await self._choice_due.wait(self._choose())

    def _choose(self) -> float:
        """Want the best reachable members and dial any better ones. Returns when to look again."""
        roster = self._peers.roster
        choices: Sequence[Iterable[str]]
        if self._pinned:
            choices = [[n] for n in self._pinned if n in roster.members and n != self._name]
        else:
            choices = candidates(roster.ring, self._name)
        wanted, due, undecided = set(), math.inf, False
        for choice in choices:
            for rank, name in enumerate(choice):
                link = self._links.current.get(name)
                if link is None:
                    due = min(due, self._dialler.pursue(name, eager=rank < _EAGER_CANDIDATES))
                    if not self._dialler.troubled(name):
                        undecided = True
                        break
                elif link.accepts or self._pinned:
                    wanted.add(name)
                    break
        # Old neighbours stay until their successors are linked, so the graph is never cut.
        self._wanted = wanted | self._wanted if undecided else wanted
        self._links.want(self._wanted)
        return due
