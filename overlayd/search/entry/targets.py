"""Whom a query asks: the route's plan, held against the leases that this node has."""

from dataclasses import dataclass
from functools import partial

from overlayd.catalog.bloom import Probe
from overlayd.errors import OverlaydError
from overlayd.mesh.mesh import Mesh
from overlayd.routing.strategy import Evidence, Plan, Situation, Strategy
from overlayd.routing.table import FilterTable, Reader
from overlayd.search.compiler import CompiledQuery


@dataclass(frozen=True, slots=True)
class Targets:
    """Every member is asked, skipped or left out."""

    situation: Situation
    plan: Plan
    # For each: the tags of the filters that need not be sent again, or None to ask for no lease.
    asked: dict[str, tuple[bytes, ...] | None]
    skipped: dict[str, Evidence]  # Their leases show that they hold no term of the query.
    left_out: list[str]  # The route did not ask them, though they may hold hits.


def choose_targets(
    query: CompiledQuery, reader: Reader, strategy: Strategy, table: FilterTable, mesh: Mesh
) -> Targets:
    me = mesh.name
    look_up = partial(_evidence, query, reader, table)
    situation = Situation(
        me, sorted(mesh.roster.members), mesh.graph, look_up if query.may_skip else dict
    )
    try:
        plan = strategy.plan(situation)
        plan = Plan(frozenset(plan.ask), dict(plan.via), bool(plan.flood), bool(plan.leases))
    except Exception as error:
        route = query.request.route
        raise OverlaydError(f"The route {route!r} failed to make a plan: {error!r}") from None
    leases = plan.leases and query.may_skip
    asked = {
        node: table.held(reader, node) if leases and node != me else None
        for node in situation.members
        if node == me or node in plan.ask or plan.flood
    }
    others = [node for node in situation.members if node not in asked]
    skipped = {node: situation.evidence[node] for node in others if situation.ruled_out(node)}
    return Targets(situation, plan, asked, skipped, [n for n in others if n not in skipped])


def _evidence(query: CompiledQuery, reader: Reader, table: FilterTable) -> dict[str, Evidence]:
    """The filters speak of terms in the index. A route hears what follows for the query's tree."""
    matcher = query.matcher
    lookup = matcher.lookup(matcher.analyzer.version)
    found = table.evidence(reader, Probe(lookup.hashes.tolist()))
    if (
        matcher.query.is_plain
        and tuple(lookup.terms) == query.terms
        and set(query.needs) <= {"analyzer"}
    ):
        return found
    evidence = {}
    for node, one in found.items():
        if one.pods is None:  # Such a node would misread the query, and must be seen to fail.
            continue
        size = one.pods if query.request.by == "pod" else one.documents
        may_hold, may_match = matcher.possible_on(node, one.may_hold)
        if not size:
            may_hold, may_match = (False,) * len(may_hold), False
        evidence[node] = Evidence(size, one.length, may_hold, may_match, one.pods)
    return evidence
