"""The entry node: takes a reader's query, chooses its route, and accounts for every member."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import structlog
import trio

from overlayd.catalog.bloom import Probe
from overlayd.errors import BadInput, Malformed, OverlaydError, Overloaded, Unavailable
from overlayd.mesh.mesh import Mesh
from overlayd.routing.strategies import Routes
from overlayd.routing.strategy import Plan, Situation
from overlayd.routing.table import FilterTable, Reader
from overlayd.search.coach import Coach
from overlayd.search.compiler import Question
from overlayd.search.entry.coordinator import Inquiry
from overlayd.search.entry.metrics import Outcomes
from overlayd.search.entry.scatter import Courier
from overlayd.search.gate import Gate
from overlayd.search.leaf.leaf import Leaf
from overlayd.search.leaf.local import Local, Session
from overlayd.search.leaf.relay import Relay
from overlayd.tasks import take_within
from overlayd.wire.answer import Answer, Cost, Explanation, Failure, Hop, Nodes, Visit
from overlayd.wire.learning import NOT_LEARNING
from overlayd.wire.request import Request, features_of, parse_body, parse_request
from overlayd.wire.rounds import Proof, Query

if TYPE_CHECKING:
    from overlayd.rerank.tfidf import Pooling

log = structlog.get_logger()

# Four times the 64 clients of the soak test. More would only queue, on one core.
MAX_QUERIES = 256
# Leaves room for others when one reader, or the anonymous one, is busy.
MAX_QUERIES_PER_READER = 192
# Queries for all hits can take 100 MB each, so the rest wait their turn.
MAX_QUERIES_FOR_ALL = 4


@dataclass(slots=True)
class Tally:
    complete: int = 0
    partial: int = 0
    running: int = 0
    messages: int = 0
    pod_requests: int = 0


class Entry:
    def __init__(
        self, mesh: Mesh, local: Local, gate: Gate, leaf: Leaf, relay: Relay, routes: Routes
    ) -> None:
        self._mesh = mesh
        self._local = local
        self._gate = gate
        self._leaf = leaf
        self._relay = relay
        self._running: Counter[str | None] = Counter()
        self._large = trio.Semaphore(MAX_QUERIES_FOR_ALL)
        self.routes = routes
        self.table = FilterTable(mesh)
        self.tally = Tally()
        self.outcomes = Outcomes()
        self.coach: Coach | None = None

    async def search(
        self, request: Request, asserted: str | None = None, *, by_frequency: bool = False
    ) -> Answer:
        """Search as the anonymous reader, or as one whom this node's operator vouches for.

        `by_frequency` gives all hits in ESPRESSO's order.
        """
        with self.outcomes.unanswered():
            reader = self._gate.asserted(self._mesh.name, asserted)
            query = Query(*self._stamp(), request, asserted, needs=features_of(request))
            return await self._search(query, reader, request, trio.current_time(), by_frequency)

    async def search_with_proof(self, proof: Proof, charge: Callable[[str | None], None]) -> Answer:
        """Search as the reader who signed an HTTP request. A bad proof goes no further.

        `charge` is told the proven WebID, and may refuse it.
        """
        with self.outcomes.unanswered():
            start = trio.current_time()
            request = parse_request(parse_body(proof.body))
            query = Query(*self._stamp(), proof=proof, needs=features_of(request))
            with trio.move_on_after(request.seconds) as check:
                reader, request = await self._gate.admit(query)
            if check.cancelled_caught:
                raise Unavailable("The reader's profile or issuer did not answer in time.")
            charge(reader.webid)
            return await self._search(query, reader, request, start)

    def learning(self) -> Coach:
        if self.coach is None:
            raise BadInput(NOT_LEARNING)
        return self.coach

    def _stamp(self) -> tuple[bytes, str, float]:
        return self._local.env.random_bytes(16), self._mesh.name, self._local.env.now()

    async def _search(
        self,
        query: Query,
        reader: Reader,
        request: Request,
        start: float,
        by_frequency: bool = False,
    ) -> Answer:
        question = self._local.question(request)
        if by_frequency and request.top is None:
            question = replace(question, by_frequency=True)
        self.routes.named(request.route)
        trial = self.learning().trial(request) if request.consent else None
        if trial:
            question = replace(question, model=replace(question.model, rerank=trial.rerank))
        with self._admitted(reader), ExitStack() as cleanup:
            # Before any wait, so that a change of trust meanwhile has the query admitted again.
            self._leaf.prepare(query, Session(self._local, reader.webid, question))
            cleanup.callback(self._leaf.forget, query)
            if request.top is None:
                if not await take_within(self._large, request.seconds / 2):
                    raise Overloaded("Too many searches for all hits are running. Try again soon.")
                cleanup.callback(self._large.release)
            answer = await self._ask(query, reader, question, start)
        if trial:
            answer = replace(answer, ticket=trial.ticket(reader.webid, answer.hits.url))
        self.outcomes.answered(answer)
        self.tally.complete += answer.complete
        self.tally.partial += not answer.complete
        self.tally.messages += answer.cost.messages
        self.tally.pod_requests += answer.cost.pod_requests
        if not answer.complete:
            log.info(
                "partial answer", failed=[failure.node for failure in answer.nodes.failed][:20]
            )
        return answer

    @contextmanager
    def _admitted(self, reader: Reader) -> Iterator[None]:
        if self.tally.running >= MAX_QUERIES:
            raise Overloaded(f"This node is running {MAX_QUERIES} searches. Try again soon.")
        if self._running[reader.webid] >= MAX_QUERIES_PER_READER:
            raise Overloaded(f"A reader may run {MAX_QUERIES_PER_READER} searches at once.")
        self.tally.running += 1
        self._running[reader.webid] += 1
        try:
            yield
        finally:
            self.tally.running -= 1
            self._running[reader.webid] -= 1
            if not self._running[reader.webid]:
                del self._running[reader.webid]

    async def _ask(self, query: Query, reader: Reader, question: Question, start: float) -> Answer:
        me, roster, request = self._mesh.name, self._mesh.roster, question.request
        began = self.table.begin(reader)
        look_up = partial(self.table.evidence, reader, Probe(question.hashes.tolist()))
        # A lease says nothing of other terms or of hidden documents, so then it spares nobody.
        everyone = question.model.whole or question.overall
        situation = Situation(
            me, sorted(roster.members), self._mesh.graph, dict if everyone else look_up
        )
        plan = self._plan(request.route, situation)
        asked = {me, *plan.ask}
        held = {
            node: self.table.held(reader, node)
            if plan.leases and node != me and not everyone
            else None
            for node in situation.members
            if node in asked or plan.flood
        }
        others = [node for node in situation.members if node not in held]
        skipped = {node: situation.evidence[node] for node in others if situation.ruled_out(node)}

        courier = Courier(self._mesh, self._relay, query, plan, request.hops)
        deadline = start + request.seconds
        inquiry = Inquiry(
            courier,
            question,
            roster,
            skipped,
            deadline,
            self._local.env,
            _pooling(question, reader),
        )
        hits = await inquiry.run(held)
        for node, (counts, lease) in inquiry.leases.items():
            with suppress(Malformed):  # Without a lease, the node is asked again next time.
                self.table.store(reader, node, counts, lease, began)

        unasked = f"the route {request.route} did not ask it, and it may hold hits"
        failed = {node: unasked for node in others if node not in skipped} | inquiry.problems
        answered = [node for node in held if node not in failed]
        total, passed_over = inquiry.totals().matches, []
        if question.selects:
            chosen = inquiry.chosen()
            passed_over = [n for n in answered if n not in chosen and inquiry.counts[n].matches]
            answered = [node for node in answered if node not in passed_over]
        return Answer(
            hits,
            total=total,
            approximate=question.selects
            or bool(question.model.vectors and total > (request.top or 0)),
            complete=not failed,
            nodes=Nodes(
                answered, [*skipped, *passed_over], [Failure(*f) for f in sorted(failed.items())]
            ),
            cost=Cost(
                messages=sum(trace.messages for _, _, trace in courier.traces),
                bytes=sum(trace.bytes for _, _, trace in courier.traces),
                pod_requests=sum(inquiry.pod_requests.values()),
                ms=round((trio.current_time() - start) * 1000, 2),
            ),
            explain=_explain(question, situation, plan, held, inquiry, courier)
            if request.explain
            else None,
        )

    def _plan(self, route: str, situation: Situation) -> Plan:
        try:
            plan = self.routes.named(route).plan(situation)
            return Plan(frozenset(plan.ask), dict(plan.via), bool(plan.flood), bool(plan.leases))
        except Exception as error:
            raise OverlaydError(f"The route {route!r} failed to make a plan: {error!r}") from None


def _pooling(question: Question, reader: Reader) -> "Pooling | None":
    if question.model.vectors == "tfidf":
        from overlayd.rerank.tfidf import TfIdfPooling

        return TfIdfPooling()
    if question.model.vectors == "w2v":
        from overlayd.rerank.word2vec.scoring import Word2VecPooling

        return Word2VecPooling(question, reader.webid)
    return None


def _explain(
    question: Question,
    situation: Situation,
    plan: Plan,
    asked: Mapping[str, object],
    inquiry: Inquiry,
    courier: Courier,
) -> Explanation:
    chosen = list(inquiry.chosen())

    def why(node: str) -> str:
        if question.selects and node in inquiry.counts and inquiry.counts[node].matches:
            return f"source {chosen.index(node) + 1}" if node in chosen else "not a top source"
        if node == situation.entry:
            return "entry node"
        if plan.flood:
            return "flooded"
        if node in asked and (question.model.whole or question.overall):
            return "the statistics need every node"
        if node not in situation.evidence:
            return "no lease on its filter" if node in asked else "left out by the route"
        may_hold = zip(question.terms, situation.evidence[node].may_hold, strict=True)
        terms = [term for term, maybe in may_hold if maybe]
        return "its filter may hold " + ", ".join(terms) if terms else "its filter holds no term"

    visits = [
        Visit(
            node,
            why(node),
            inquiry.counts[node].matches if node in inquiry.counts else 0,
            inquiry.pod_requests.get(node, 0),
        )
        for node in situation.members
    ]
    hops = [
        Hop(number, step, t.sender, t.node, t.outcome, t.bytes, round(t.seconds * 1000, 2))
        for number, step, t in courier.traces
    ]
    return Explanation(situation.entry, question.request.route, list(question.terms), visits, hops)
