"""Matching pods in place of documents: all of a pod's documents in the view count as one.

So `diabetes metformin -insulin` finds patients, whichever of their notes hold the words.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from overlayd.catalog.matching import Contents, MatchContext, Matcher, SegmentMatches
from overlayd.catalog.operators import Operators
from overlayd.catalog.presence import Leaves, Line, Presence, best_guess, certainly, possibly
from overlayd.errors import BadInput
from overlayd.query.tree import And, Filter, Leaf, Query, walk
from overlayd.ranking.analyzer import Analyzer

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
        return view.pods().count

    def match(self, view: Contents) -> list[SegmentMatches]:
        if not (segments := view.segments):
            return []
        operators, pods = Operators(self.analyzer), view.pods()
        documents = _concatenated([self._leaves(segment, operators) for segment in segments])
        pod_of, listing = pods.of_row, pods.listing

        def by_pod(line: Line) -> Line:
            (rows,) = line.nonzero()
            return np.bincount(pod_of[rows], line[rows], len(pods.handles)).astype(np.uint32)

        whole = counted = {leaf: _mapped(one, by_pod) for leaf, one in documents.items()}
        if self._filters:
            passing = self._passing(documents)
            counted = {
                leaf: _mapped(_within(one, passing), by_pod) for leaf, one in documents.items()
            }
            listing = replace(listing, details=pods.dated(passing.certain))
        rows, counts, doubtful = self._decide(counted, whole)
        frequencies = [int(np.count_nonzero(whole[term].counts)) for term in self.query.terms]
        return [SegmentMatches(listing, frequencies, rows, counts, doubtful)]

    def _passing(self, documents: Leaves) -> Presence:
        """The documents that pass every filter."""
        every = And(self._filters)
        if all(documents[one].is_exact for one in self._filters):
            return Presence.exact(best_guess(every, documents))
        return Presence.between(certainly(every, documents), possibly(every, documents))


def _concatenated(parts: list[dict[Leaf, Presence]]) -> dict[Leaf, Presence]:
    if len(parts) == 1:
        return parts[0]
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
