"""The nodes' rows as hits: scored by the entry node itself, and put in order."""

from collections.abc import Mapping

import numpy as np

from overlayd.search.compiler import CompiledQuery
from overlayd.search.rows import NodeRows, lines_in_order, urls_in_order
from overlayd.wire.answer import Hits
from overlayd.wire.rounds import Candidate, Counts


def assemble(
    rows: Mapping[str, NodeRows], query: CompiledQuery, totals: Counts
) -> tuple[Hits, Candidate | None]:
    """The hits and, if they reach the collector's limit, the last of them: the cut."""
    nodes = sorted(node for node in rows if rows[node])
    if not nodes:
        return Hits(), None
    parts, collector = [rows[node] for node in nodes], query.collector
    counts = np.concatenate([part.counts for part in parts], axis=1)
    handles = np.concatenate([part.handles for part in parts])
    scores = query.score(counts, np.concatenate([part.lengths for part in parts]), totals)
    order = collector.order(scores, handles, counts)
    hits = Hits(
        url=urls_in_order(parts, order),
        score=scores[order].tolist(),
        frequency=counts.sum(axis=0)[order].tolist(),
        node=np.array(nodes, object).repeat(list(map(len, parts)))[order].tolist(),
        title=lines_in_order([part.titles for part in parts], order).tolist()
        if collector.titles
        else [""] * len(order),
    )
    if len(hits) != collector.limit:
        return hits, None
    return hits, Candidate(hits.score[-1], int(handles[order[-1]]), hits.node[-1])
