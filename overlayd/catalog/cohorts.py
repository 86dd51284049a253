"""Matching pods in place of documents: all of a pod's documents in the view count as one.

So `diabetes metformin -insulin` finds patients, whichever of their notes hold the words.
"""

from collections.abc import Callable

import numpy as np

from overlayd.catalog.matching import Contents, MatchContext, Matcher, SegmentMatches
from overlayd.catalog.operators import Operators
from overlayd.catalog.presence import Leaves, Line, Presence, best_guess, certainly, possibly
from overlayd.catalog.segment import UNKNOWN_LENGTH, WHOLE_POD, Segment, SegmentDetails
from overlayd.errors import BadInput
from overlayd.podindex.reader import Pod
from overlayd.query.tree import And, Filter, Leaf, Query, walk
from overlayd.ranking.analyzer import Analyzer
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers

_LINES = ("counts", "included", "excluded", "certain", "possible")


class PodMatcher(Matcher):
    """Filters choose the documents whose words count. They change no statistic, as ever."""

    def __init__(self, query: Query, analyzer: Analyzer, context: MatchContext) -> None:
        super().__init__(query, analyzer, context)
        parts = query.root.children if isinstance(query.root, And) else (query.root,)
        self._filters = tuple(part for part in parts if isinstance(part, Filter))
        others = (part for part in parts if not isinstance(part, Filter))
        if any(isinstance(leaf, Filter) for part in others for leaf, _ in walk(part)):
            raise BadInput(
                "In a search by pod, a filter chooses the documents that count, so it cannot "
                "stand under OR or NOT. Put it at the top level of the query."
            )

    def size(self, view: Contents) -> int:
        return len(view.pod_lengths())

    def match(self, view: Contents) -> list[SegmentMatches]:
        if not (segments := view.segments):
            return []
        operators, place = Operators(self.analyzer), dict[Pod, int]()
        documents = _concatenated([self._leaves(segment, operators) for segment in segments])
        pod_of = np.concatenate(
            [
                np.array([place.setdefault(pod, len(place)) for pod in pods], np.int64)[own]
                for pods, own in (segment.pods for segment in segments)
            ]
        )

        def by_pod(line: Line) -> Line:
            (rows,) = line.nonzero()
            return arrays.narrow(np.bincount(pod_of[rows], line[rows], len(place)).astype(np.int64))

        whole = counted = {leaf: _mapped(one, by_pod) for leaf, one in documents.items()}
        passing = self._passing(documents, len(pod_of))
        if self._filters:
            counted = {
                leaf: _mapped(_within(one, passing), by_pod) for leaf, one in documents.items()
            }
        rows, counts, doubtful = self._decide(counted, whole)
        frequencies = [int(np.count_nonzero(whole[term].counts)) for term in self.query.terms]

        # Only the pods that are hits or in doubt are listed.
        kept = rows if doubtful is None else np.union1d(rows, doubtful)
        listed = self._listed(
            view, list(place), kept, _newest(segments, pod_of, passing, len(place))
        )
        doubtful = None if doubtful is None else kept.searchsorted(doubtful)
        return [SegmentMatches(listed, frequencies, kept.searchsorted(rows), counts, doubtful)]

    def _passing(self, documents: Leaves, size: int) -> Presence:
        """The documents that pass every filter."""
        if not self._filters:
            return Presence.exact(np.ones(size, bool))
        every = And(self._filters)
        if all(documents[one].is_exact for one in self._filters):
            return Presence.exact(best_guess(every, documents))
        return Presence.between(certainly(every, documents), possibly(every, documents))

    def _listed(self, view: Contents, pods: list[Pod], kept: Integers, dates: Integers) -> Segment:
        chosen, lengths = list(map(pods.__getitem__, kept.tolist())), view.pod_lengths()
        return Segment.listing(
            [(pod, WHOLE_POD) for pod in chosen],
            self._context.keys.handles("", (pod.url.encode() for pod in chosen)),
            np.array([min(lengths[pod], UNKNOWN_LENGTH - 1) for pod in chosen], np.uint32),
            SegmentDetails(dates[kept]),
        )


def _concatenated(parts: list[dict[Leaf, Presence]]) -> dict[Leaf, Presence]:
    joined = {}
    for leaf in parts[0]:
        own = [part[leaf] for part in parts]
        if all(one.counts is one.certain is one.possible for one in own):
            joined[leaf] = Presence.exact(np.concatenate([one.counts for one in own]))
        else:
            lines = (np.concatenate([getattr(one, name) for one in own]) for name in _LINES)
            joined[leaf] = Presence(*lines)
    return joined


def _mapped(presence: Presence, change: Callable[[Line], Line]) -> Presence:
    if presence.counts is presence.certain is presence.possible:
        return Presence.exact(change(presence.counts))
    return Presence(*(change(getattr(presence, name)) for name in _LINES))


def _within(presence: Presence, passing: Presence) -> Presence:
    sure = _mapped(presence, lambda line: line * passing.certain)
    if passing.is_exact:
        return sure
    possible = presence.possible * passing.possible
    return Presence(sure.counts, sure.included, sure.excluded, sure.certain, possible)


def _newest(segments: list[Segment], pod_of: Integers, passing: Presence, pods: int) -> Integers:
    """A pod's date is that of its newest document that counts."""
    dates = [s.details.modified if s.details else np.zeros(len(s.lengths), int) for s in segments]
    newest = np.zeros(pods, np.int64)
    np.maximum.at(newest, pod_of, np.concatenate(dates) * passing.certain)
    return newest
