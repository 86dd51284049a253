"""ESPRESSO's order of hits, as a collector."""

from overlayd.ranking.scoring import Scores, best_first
from overlayd.search.collector import BestFirst
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers


class MostFrequentFirst(BestFirst):
    """All hits, by how often they hold the query's terms, and by score only where that ties."""

    def __init__(self) -> None:
        super().__init__(None, titles=False)

    def order(self, keys: Scores, handles: Integers, counts: Integers) -> Integers:
        by_score, frequencies = best_first(keys, handles, None), counts.sum(axis=0)
        # NumPy's stable sort is much faster on narrow integers.
        shortfall = arrays.narrow(frequencies.max() - frequencies)
        return by_score[shortfall[by_score].argsort(kind="stable")]
