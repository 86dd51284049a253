"""What a routing strategy is given, and what it returns.

A strategy runs at the entry node only. It cannot make an answer silently wrong: a member that it
leaves out is reported as failed, unless that member's leased filter rules out every query term.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

from overlayd.mesh.discovery.graph import Graph


@dataclass(frozen=True, slots=True)
class Evidence:
    """What a lease says of the reader's view on one server."""

    documents: int
    length: int
    may_hold: tuple[bool, ...]  # For each query term. False is certain; True is wrong 1% of times.
    may_match: bool = False  # Even without any term, as a query of filters alone may.
    pods: int | None = None  # Unknown for a node of the first release.


@dataclass(frozen=True)
class Situation:
    entry: str
    members: Sequence[str]
    graph: Graph
    _look_up: Callable[[], Mapping[str, Evidence]]

    @cached_property
    def evidence(self) -> Mapping[str, Evidence]:
        """For the members from which this reader has a live lease."""
        return self._look_up()

    def ruled_out(self, member: str) -> bool:
        """Whether leaving a member out keeps the answer exact."""
        known = self.evidence.get(member)
        return known is not None and not known.may_match and not any(known.may_hold)

    def candidates(self) -> list[str]:
        """The members that an exact answer needs."""
        return [member for member in self.members if not self.ruled_out(member)]


@dataclass(frozen=True, slots=True)
class Plan:
    ask: Collection[str]
    """The members that are to answer. The entry node always does."""
    via: Mapping[str, str] = field(default_factory=dict)
    """The node that passes the query to each node. The entry node dials those not listed."""
    flood: bool = False
    """Ignore `via`, and have every node pass the query to all its neighbours."""
    leases: bool = True
    """Have the members that are asked send their filters, as evidence for later queries."""


class Strategy(Protocol):
    def plan(self, situation: Situation) -> Plan: ...
