"""Approximate source selection: servers and pods ranked by BM25, each as one large document.

A source's text is always that of the reader's view. Only a source with a match can be chosen.
"""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
from msgspec import structs

from overlayd.catalog.matches import Matches
from overlayd.catalog.view import View
from overlayd.errors import Malformed
from overlayd.ranking.bm25 import Bm25
from overlayd.ranking.scoring import Integers, Statistics, best_first
from overlayd.rerank.global_statistics import figures_of
from overlayd.routing.strategy import Evidence
from overlayd.search.compiler import CompiledQuery
from overlayd.search.selector import Selector
from overlayd.wire.rounds import Counts, SourceCounts

# The paper's largest number of servers, and its only number of pods.
DEFAULT_SERVERS = DEFAULT_PODS = 5


class SourceSelector(Selector):
    """Each node keeps its best pods, and the entry node keeps the best servers."""

    exhaustive = False

    def __init__(self, query: CompiledQuery) -> None:
        self._query = query
        self._any_term = query.matcher.any_term()

    async def choose_pods(self, view: View, counts: Counts) -> tuple[Counts, Collection[str]]:
        passed_over, source = await view.compute(partial(self._choose_pods, view))
        return structs.replace(counts, source=source), passed_over

    def check(self, counts: Counts) -> None:
        if (source := counts.source) is None:
            raise Malformed("it ignored the choice of route; it may need an upgrade")
        if len(source.occurrences) != len(self._query.terms) or source.matches > counts.matches:
            raise Malformed("its counts do not add up")

    def choose_nodes(
        self, counts: Mapping[str, Counts], skipped: Collection[Evidence]
    ) -> dict[str, int]:
        sources = {node: c.source for node, c in sorted(counts.items()) if c.source and c.matches}
        wholes = [part.overall or part for part in counts.values()]
        lengths = [length for length in (part.length for part in [*wholes, *skipped]) if length]
        holders = [
            sum(map(bool, f)) for f in zip(*(part.frequencies for part in wholes), strict=True)
        ]
        names = list(sources)
        best = _best(
            np.array([source.occurrences for source in sources.values()], np.int64).T,
            np.array([counts[node].length for node in names], np.int64),
            Statistics(len(lengths), sum(lengths), tuple(holders)),
            self._query,
            self._query.request.servers or DEFAULT_SERVERS,
        )
        return {names[at]: sources[names[at]].matches for at in best}

    def _choose_pods(self, view: View) -> tuple[set[str], SourceCounts]:
        """The pods with matches that are passed over, and this server as a large document."""
        query, figures = self._query, figures_of(self._query)
        overall = figures.of_pods(query.matcher.hashes) if figures else None
        found = Matches.join(view.match(self._any_term), len(query.terms))
        files, file_of, _ = found.located
        pods = sorted({pod.url for pod, _ in files})
        numbers = {pod: number for number, pod in enumerate(pods)}
        pod_of = np.array([numbers[pod.url] for pod, _ in files], np.int64)[file_of]
        counts = np.array([np.bincount(pod_of, row, len(pods)) for row in found.counts], np.int64)
        hits = Matches.join(view.match(query.matcher), len(query.terms)).places
        matches = np.bincount(pod_of[np.isin(found.places, hits)], minlength=len(pods))

        sizes = view.pod_lengths(pods)
        holders = tuple(np.count_nonzero(counts[:, sizes > 0], axis=1).tolist())
        basis = overall or Statistics(view.pods().count, view.length, holders)
        able, top = np.flatnonzero(matches), query.request.pods or DEFAULT_PODS
        chosen = able[_best(counts[:, able], sizes[able], basis, query, top)]
        source = SourceCounts(tuple(counts.sum(axis=1).tolist()), int(matches[chosen].sum()))
        return set(pods) - {pods[at] for at in chosen.tolist()}, source


def _best(
    counts: Integers, lengths: Integers, view: Statistics, query: CompiledQuery, top: int
) -> list[int]:
    """Equal scores keep their order. A source of no known length is taken to have the mean."""
    if not len(lengths):
        return []
    if not view.documents:
        view = Statistics(1, 1, view.frequencies)
    lengths = np.where(lengths, lengths, view.length / view.documents)
    scores = Bm25().score(counts, lengths, query.repeats, view)
    return list(best_first(scores, np.arange(len(scores)), top).tolist())
