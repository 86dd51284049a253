"""ESPRESSO's order of hits, as a collector."""

import numpy as np

from overlayd.ranking.scoring import Scores, best_first
from overlayd.search.collector import BestFirst
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers

# Fewer hits are sorted sooner in one step than in three.
_MANY = 2000


class MostFrequentFirst(BestFirst):
    """All hits, by how often they hold the query's terms, and by score only where that ties."""

    def __init__(self) -> None:
        super().__init__(None, titles=False)

    def order(self, keys: Scores, handles: Integers, counts: Integers) -> Integers:
        by_score, frequencies = _by_score(keys, handles), counts.sum(axis=0)
        # NumPy's stable sort is much faster on narrow integers.
        shortfall = arrays.narrow(frequencies.max() - frequencies)
        return by_score[shortfall[by_score].argsort(kind="stable")]


def _by_score(scores: Scores, handles: Integers) -> Integers:
    """As `best_first`, but with no stable sort of wide numbers, which takes twice as long."""
    if len(scores) < _MANY:
        return best_first(scores, handles, None)
    by_handle, places = handles.argsort(), np.unique(-scores, return_inverse=True)[1]
    return by_handle[arrays.narrow(places)[by_handle].argsort(kind="stable")]
