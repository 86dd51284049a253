"""Sparing most nodes of a wide query the rank round.

With its counts, a node lists its best matches by its own statistics, and gives the best score
among the rest. The entry node scores the listed ones exactly, and works out how far the network's
statistics could lift any other. Only a node whose rest might then reach the cut has to rank.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from overlayd.catalog.matches import Matches
from overlayd.errors import Malformed
from overlayd.ranking.scoring import best_first
from overlayd.search.compiler import CompiledQuery
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers
from overlayd.wire.rounds import MAX_SHORTLIST, Candidate, Counts, Shortlist

# With fewer nodes a round is cheap, and relays' merging sends less.
MIN_NODES = 16
# Over all nodes, about 60 kB at the entry node. Past it, merging at each hop is the better way.
MAX_LISTED = 4096
# With a shorter list, the best of a node's other matches is too often near the cut.
_MIN_LISTED = 20


def size_for(query: CompiledQuery, nodes: int) -> int:
    """How many matches each node should list. 0 if shortlists do not suit the query."""
    limit = query.collector.limit
    size = max(2 * limit, min(_MIN_LISTED, MAX_LISTED // nodes)) if limit else 0
    fits = nodes >= MIN_NODES and size <= MAX_SHORTLIST and nodes * size <= MAX_LISTED
    return size if query.may_shortlist and fits else 0


def make(matches: Matches, query: CompiledQuery, counts: Counts, size: int) -> Shortlist:
    scores = query.score(matches.counts, matches.lengths, counts)
    order = best_first(scores, matches.handles, size + 1)
    listed = matches.take(order[:size])
    rest = float(scores[order[size]]) if len(order) > size else None
    pack = arrays.pack
    return Shortlist(pack(listed.handles), pack(listed.lengths), pack(listed.counts), rest)


@dataclass(frozen=True, slots=True)
class Listed:
    """One node's shortlist, checked, with the statistics that it was chosen by."""

    handles: Integers
    lengths: Integers
    counts: Integers
    rest: float | None
    basis: Counts

    @classmethod
    def of(cls, shortlist: Shortlist, basis: Counts) -> "Listed":
        handles = arrays.unpack(shortlist.handles, widest=8).astype(np.uint64, copy=False)
        size, terms = len(handles), len(basis.frequencies)
        sound = 0 < size <= min(basis.matches, MAX_SHORTLIST) and basis.documents > 0
        if not sound or handles.max() >= 2**63:
            raise Malformed("its shortlist does not fit its counts")
        lengths = arrays.unpack(shortlist.lengths, count=size)
        counts = arrays.unpack(shortlist.counts, count=size * terms).reshape(terms, size)
        return cls(handles, lengths, counts, shortlist.rest, basis)


def settle(
    lists: Mapping[str, Listed], query: CompiledQuery, totals: Counts, top: int
) -> tuple[list[Candidate], dict[str, Candidate]]:
    """The best listed documents, and a ceiling on all those of each node that need not rank."""
    if not lists:
        return [], {}
    nodes, parts = list(lists), lists.values()
    handles = np.concatenate([part.handles for part in parts])
    lengths = np.concatenate([part.lengths for part in parts])
    scores = query.score(np.concatenate([part.counts for part in parts], 1), lengths, totals)
    owners = np.repeat(np.arange(len(nodes)), [len(part.handles) for part in parts])
    order = best_first(scores, handles, None)

    def candidates(at: Integers) -> list[Candidate]:
        names = map(nodes.__getitem__, owners[at].tolist())
        return list(map(Candidate, scores[at].tolist(), handles[at].tolist(), names))

    best = candidates(order[:top])
    cut = best[-1].score if len(best) == top else 0.0
    network = query.statistics.for_scoring(lengths, totals)[1]
    ceilings = {}
    for first in candidates(order[np.unique(owners[order], return_index=True)[1]]):
        part, ceiling = lists[first.node], first
        if part.rest is not None:
            own = query.statistics.for_scoring(lengths, part.basis)[1]
            bound = part.rest * query.scorer.greatest_gain(own, network)
            if not bound < cut:
                continue
            ceiling = min(first, Candidate(bound, 0, first.node), key=Candidate.rank)
        ceilings[first.node] = ceiling
    return [candidate for candidate in best if candidate.node in ceilings], ceilings
