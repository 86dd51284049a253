"""Approximate source selection: servers and pods ranked by BM25, each as one large document.

A source's text is always that of the reader's view. Only a source with a match can be chosen.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from overlayd.catalog.matches import Selection
from overlayd.catalog.segment import Segment
from overlayd.ranking.scoring import Bm25, Integers, Statistics, best_first
from overlayd.routing.strategy import Evidence
from overlayd.search.compiler import Question
from overlayd.wire.rounds import Counts, Source

# The paper's largest S, and its only P.
DEFAULT_SERVERS = DEFAULT_PODS = 5


def choose_servers(
    counts: Mapping[str, Counts], skipped: Collection[Evidence], question: Question
) -> list[str]:
    sources = {node: c.source for node, c in sorted(counts.items()) if c.source and c.matches}
    wholes = [part.overall or part for part in counts.values()]
    lengths = [length for length in (part.length for part in [*wholes, *skipped]) if length]
    holders = [sum(map(bool, f)) for f in zip(*(part.frequencies for part in wholes), strict=True)]
    names = list(sources)
    best = _best(
        np.array([source.occurrences for source in sources.values()], np.int64).T,
        np.array([counts[node].length for node in names], np.int64),
        Statistics(len(lengths), sum(lengths), tuple(holders)),
        question,
        question.request.servers or DEFAULT_SERVERS,
    )
    return [names[at] for at in best]


def choose_pods(
    segments: Sequence[Segment],
    lengths: Mapping[str, int],
    question: Question,
    overall: Statistics | None,
) -> tuple[set[str], Source]:
    """The pods with matches that are passed over, and this server as a large document."""
    found = Selection.matching(segments, question, every=False)
    files, file_of, _ = found.located
    pods = sorted({pod.url for pod, _ in files})
    numbers = {pod: number for number, pod in enumerate(pods)}
    pod_of = np.array([numbers[pod.url] for pod, _ in files], np.int64)[file_of]
    counts = np.array([np.bincount(pod_of, row, len(pods)) for row in found.counts], np.int64)
    hits = Selection.matching(segments, question).places
    matches = np.bincount(pod_of[np.isin(found.places, hits)], minlength=len(pods))

    sizes = np.array([lengths.get(pod, 0) for pod in pods], np.int64)
    holders = tuple(np.count_nonzero(counts[:, sizes > 0], axis=1).tolist())
    view = overall or Statistics(len(lengths), sum(lengths.values()), holders)
    able, top = np.flatnonzero(matches), question.request.pods or DEFAULT_PODS
    chosen = able[_best(counts[:, able], sizes[able], view, question, top)]
    source = Source(tuple(counts.sum(axis=1).tolist()), int(matches[chosen].sum()))
    return set(pods) - {pods[at] for at in chosen.tolist()}, source


def pod_lengths(segment: Segment) -> list[tuple[str, int]]:
    lengths = np.add.reduceat(segment.lengths.astype(np.int64), segment.file_starts).tolist()
    return [(pod.url, length) for (pod, _), length in zip(segment.files, lengths, strict=True)]


def _best(
    counts: Integers, lengths: Integers, view: Statistics, question: Question, top: int
) -> list[int]:
    """Equal scores keep their order. A source of no known length is taken to have the mean."""
    if not len(lengths):
        return []
    if not view.documents:
        view = Statistics(1, 1, view.frequencies)
    lengths = np.where(lengths, lengths, view.length / view.documents)
    scores = Bm25().score(counts, lengths, question.repeats, view)
    return list(best_first(scores, np.arange(len(scores)), top).tolist())
