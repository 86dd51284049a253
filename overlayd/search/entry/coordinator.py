"""One query at its entry node: count, rank and resolve, until every node's word agrees."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import trio

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed
from overlayd.mesh.membership.roster import Roster
from overlayd.routing.strategy import Evidence
from overlayd.search import shortlist
from overlayd.search.compiler import Question
from overlayd.search.entry.hits import Table, assemble, rerank, rescored, unpack
from overlayd.search.entry.scatter import Courier, Replies
from overlayd.wire.answer import Hits
from overlayd.wire.request import MAX_ROWS
from overlayd.wire.rounds import Candidate, Counts, Lease, Overall, Receipt, Unmeasured

if TYPE_CHECKING:
    from overlayd.rerank.tfidf import Pooling

# Of the time that is left, what a round may take. The rest is for going on without a slow node.
_ROUND_SHARE = 0.7
_ONLY_ROUND_SHARE = 0.95
# Ranking starts again when a node fails, a view changes or a winner has gone.
MAX_PASSES = 7
# A node whose counts change this often in one query is left out, so that the rest can finish.
MAX_CHANGES = 3
# Fewer rows than this are put in order in about 10 ms, on the event loop.
_INLINE_ROWS = 20_000
# Far above any real server, and low enough that no sum over members overflows.
_MAX_COUNT = 2**40


class Inquiry:
    def __init__(
        self,
        courier: Courier,
        question: Question,
        roster: Roster,
        skipped: Mapping[str, Evidence],
        deadline: float,
        env: Env,
        pooling: "Pooling | None" = None,
    ) -> None:
        self._courier = courier
        self._question = question
        self._roster = roster
        self._skipped = skipped
        self._deadline = deadline
        self._env = env
        self._pooling = pooling
        self._tables: dict[str, Table] = {}
        self._lists: dict[str, shortlist.Listed] = {}
        self._changed = False
        self._changes: Counter[str] = Counter()
        # A node with a problem may still have counts. One that has dropped out has none.
        self.counts: dict[str, Counts] = {}
        self.problems: dict[str, str] = {}
        self.pod_requests: dict[str, int] = {}
        self.leases: dict[str, tuple[Counts, Lease]] = {}

    async def run(self, held: Mapping[str, tuple[bytes, ...] | None]) -> Hits:
        """Ask the nodes in `held`."""
        hits = await self._best(held)
        if self._pooling:
            return rescored(hits, self._tables, self._question.top)
        if self._question.model.rerank:
            return rerank(self._tables, self._question, self.totals())
        return hits

    async def _best(self, held: Mapping[str, tuple[bytes, ...] | None]) -> Hits:
        top = self._question.request.top
        if top is None:
            nodes = list(held)
            if self._question.selects:
                self._take(await self._courier.send("count", held, self._until(), held=held))
                nodes, held = list(self.chosen()), {}
            until = self._until(_ONLY_ROUND_SHARE)
            replies = await self._courier.send("all", nodes, until, held=held)
            if sum(r.rows.count for r in replies.receipts.values() if r.rows) > MAX_ROWS:
                raise BadInput(f"There are over {MAX_ROWS:,} hits. Add a word, or ask for the top.")
            self._take(replies)
            return (await self._assemble())[0]

        size = shortlist.size_for(self._question, len(held))
        self._take(
            await self._courier.send("count", held, self._until(), held=held, shortlist=size)
        )
        wrong_merges = 0
        for _ in range(MAX_PASSES):
            if self._pooling:
                for node, reason in self._pooling.unfit(self.counts).items():
                    self._drop(node, reason)
            self._changed = False
            # A merge that is wrong even with no relays is some node's offering what it will not
            # name. Then each names its own top, which costs more reads and needs no trust.
            runners_up = await self._rank_and_resolve(top, merge=wrong_merges < 2)
            hits, cut = await self._assemble()
            # Each node has named, under seal, its best document that is not among the hits.
            passed_over = [
                node
                for node, runner_up in runners_up.items()
                if node in self.counts and (cut is None or runner_up.rank() < cut.rank())
            ]
            if not self._changed and not passed_over:
                return hits
            if not self._changed:
                wrong_merges += 1
                self._courier.avoid_relays()
        for node in passed_over or [node for node, counts in self.counts.items() if counts.matches]:
            self.problems.setdefault(node, "its hits kept changing while they were ranked")
        return hits

    def chosen(self) -> dict[str, int]:
        """The nodes that are to rank, each with its number of matches to choose from."""
        if not self._question.selects:
            return {node: counts.matches for node, counts in self.counts.items() if counts.matches}
        from overlayd.rerank.source_selection import choose_servers

        best = choose_servers(self.counts, self._skipped.values(), self._question)
        return {node: (self.counts[node].source or self.counts[node]).matches for node in best}

    def totals(self) -> Counts:
        parts = self.counts.values()
        zeros = [0] * len(self._question.terms)
        views: list[Counts | Evidence] = [*parts, *self._skipped.values()]
        return Counts(
            documents=sum(view.documents for view in views),
            length=sum(view.length for view in views),
            frequencies=tuple(map(sum, zip(zeros, *(p.frequencies for p in parts), strict=True))),
            matches=sum(part.matches for part in parts),
            unmeasured=_sum([part.unmeasured for part in parts if part.unmeasured]),
            postings=sum(part.postings for part in parts),
            overall=_sum_overall([part.overall for part in parts if part.overall]),
        )

    async def _rank_and_resolve(self, top: int, *, merge: bool) -> dict[str, Candidate]:
        totals = self.totals()
        matches = self.chosen()
        nodes = list(matches)
        runners_up: dict[str, Candidate | None] = {}
        wanted: dict[str, tuple[int, ...]] | None = None
        # If every node's own top is sure to win, there is nothing to merge.
        if merge and sum(min(count, top) for count in matches.values()) > top:
            # Shortlists serve once. If ranking must be done again, every node does it in full.
            lists, self._lists = {n: self._lists[n] for n in nodes if n in self._lists}, {}
            winners, ceilings = shortlist.settle(lists, self._question, totals, top)
            runners_up |= ceilings
            if unsure := [node for node in nodes if node not in ceilings]:
                until = self._until()
                ranked = await self._courier.send("rank", unsure, until, totals=totals, keep=top)
                self._take(ranked)
                if self._changed:
                    return {}
                runners_up |= {node: receipt.runner_up for node, receipt in ranked.receipts.items()}
                winners += [c for c in ranked.best if c.node in ranked.receipts]
            wanted = {}
            for winner in sorted(set(winners), key=Candidate.rank)[:top]:
                wanted[winner.node] = (*wanted.get(winner.node, ()), winner.handle)
            nodes = list(wanted)
        self._tables = {}
        if nodes:
            parcels = None
            if self._pooling:
                pack = partial(self._pooling.parcels, self.counts, self._courier.query.id)
                parcels = await self._env.offload(pack)
            named = await self._courier.send(
                "resolve", nodes, self._until(), totals=totals, wanted=wanted, parcels=parcels
            )
            self._take(named)
            runners_up |= {node: receipt.runner_up for node, receipt in named.receipts.items()}
        return {node: runner_up for node, runner_up in runners_up.items() if runner_up}

    def _take(self, replies: Replies) -> None:
        for node, reason in replies.missing.items():
            self._drop(node, reason)
        for node, receipt in replies.receipts.items():
            self.pod_requests[node] = max(receipt.pod_requests, self.pod_requests.get(node, 0))
            if (needs := self._courier.query.needs) and not receipt.understood:
                self._drop(node, f"it needs an upgrade for this query ({', '.join(needs)})")
                continue
            if receipt.counts is None:
                self._drop(node, receipt.problem or "it gave no answer")
                continue
            try:
                self._accept(node, receipt, receipt.counts)
            except Malformed as error:
                self._drop(node, f"its answer cannot be believed: {error}")

    def _accept(self, node: str, receipt: Receipt, counts: Counts) -> None:
        terms = len(self._question.terms)
        if not _adds_up(counts, terms):
            raise Malformed("its counts do not add up")
        asked = self._question.overall, self._question.selects
        if (counts.overall is not None, counts.source is not None) != asked:
            raise Malformed("it ignored the choice of statistics or route; it may need an upgrade")
        if self._pooling:
            if receipt.offer:
                self._pooling.take(node, receipt.offer)
            if receipt.rows and len(receipt.rows.rescored or ()) != receipt.rows.count:
                raise Malformed("its hits lack their scores")
        if self.counts.get(node, counts) != counts:
            self._changed = True
            self._changes[node] += 1
            if self._changes[node] == MAX_CHANGES:
                raise Malformed("its counts keep changing")
        if receipt.rows:
            if receipt.rows.count > min(counts.matches, self._question.request.top or MAX_ROWS):
                raise Malformed("it names more hits than it has, or was asked for")
            self._tables[node] = unpack(receipt.rows, self._roster.members[node].solid, terms)
        self._lists.pop(node, None)
        if receipt.shortlist and shortlist.size_for(self._question, shortlist.MIN_NODES):
            self._lists[node] = shortlist.Listed.of(receipt.shortlist, counts)
        self.counts[node] = counts
        if receipt.problem:
            self.problems[node] = receipt.problem
        if receipt.lease:
            self.leases[node] = counts, receipt.lease

    def _drop(self, node: str, reason: str) -> None:
        self.problems[node] = reason
        self._tables.pop(node, None)
        self._changed |= self.counts.pop(node, None) is not None

    async def _assemble(self) -> tuple[Hits, Candidate | None]:
        work = partial(assemble, self._tables, self._question, self.totals())
        if sum(map(len, self._tables.values())) < _INLINE_ROWS:
            return work()
        return await self._env.offload(work)

    def _until(self, share: float = _ROUND_SHARE) -> float:
        now = trio.current_time()
        return now + (self._deadline - now) * share


def _adds_up(counts: Counts, terms: int) -> bool:
    matches = counts.matches
    if counts.postings > counts.length:
        return False
    if (whole := counts.overall) and not _adds_up(
        Counts(whole.documents, whole.length, whole.frequencies, postings=whole.postings), terms
    ):
        return False
    if (source := counts.source) and (len(source.occurrences) != terms or source.matches > matches):
        return False
    if extra := counts.unmeasured:
        matches -= extra.documents
        if len(extra.frequencies) != terms or not (
            max(extra.frequencies) <= extra.documents < _MAX_COUNT
        ):
            return False
    return len(counts.frequencies) == terms and (
        max(matches, *counts.frequencies) <= counts.documents <= counts.length < _MAX_COUNT
    )


def _sum(parts: list[Unmeasured]) -> Unmeasured | None:
    if not parts:
        return None
    frequencies = zip(*(part.frequencies for part in parts), strict=True)
    return Unmeasured(sum(part.documents for part in parts), tuple(map(sum, frequencies)))


def _sum_overall(parts: list[Overall]) -> Overall | None:
    if not parts:
        return None
    return Overall(
        sum(part.documents for part in parts),
        sum(part.length for part in parts),
        tuple(map(sum, zip(*(part.frequencies for part in parts), strict=True))),
        sum(part.postings for part in parts),
    )
