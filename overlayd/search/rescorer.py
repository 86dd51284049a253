"""Rescorers: a second, costlier model for the best hits of the first.

The rounds find the first model's best, as many as the query's collector keeps. A rescorer then
puts those in its own order. It may work at the entry node alone, in `finish`. Or it may score the
documents on their own nodes, where their terms are:

1. With its counts, each node makes an *offer*, such as its vocabulary.
2. From all the offers, the entry node makes each node a *parcel* of what that node lacks.
3. Each node scores its winners with its parcel, and sends the scores with their names.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from overlayd.catalog.matches import Matches
from overlayd.catalog.view import View
from overlayd.ranking.scoring import Scores
from overlayd.search.rows import NodeRows
from overlayd.wire.answer import Hits
from overlayd.wire.rounds import Counts, Offer, Parcel, Receipt


@dataclass(frozen=True, slots=True)
class Ranking:
    """What the rounds have found, on its way to becoming an answer."""

    hits: Hits
    rows: Mapping[str, NodeRows]  # What each node sent. The hits are among them.
    totals: Counts
    approximate: bool = False
    ticket: str | None = None
    notes: tuple[str, ...] = ()  # For the reader. An approximate ranking says why.


class Rescorer:
    """This one changes nothing. Each query has a rescorer of its own on each node."""

    # Whether it scores on the documents' own nodes. It then needs a parcel, and their every term.
    scores_at_leaf = False

    async def offer(self, view: View) -> Offer | None:
        """On each node, in the count round."""
        return None

    async def score(
        self, view: View, winners: Matches, parcel: Parcel | None, totals: Counts
    ) -> Scores | None:
        """On each node, in the resolve round."""
        return None

    def take(self, node: str, receipt: Receipt) -> None:
        """At the entry node, for each receipt. Raises Malformed."""

    def unfit(self, counts: Mapping[str, Counts], reader: str | None) -> dict[str, str]:
        """At the entry node: the nodes that cannot take part, each with the reason."""
        return {}

    async def parcels(self, nodes: Collection[str], query_id: bytes) -> dict[str, Parcel]:
        """At the entry node: one for each of these nodes, from their offers alone."""
        return {}

    def finish(self, ranking: Ranking) -> Ranking:
        """At the entry node: the hits in their final order, cut to the top that was asked for."""
        return ranking
