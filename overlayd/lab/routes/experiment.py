"""Comparing routes: the same queries over the same documents, each answer held to the oracle."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median_low

from overlayd.lab.data import oracle, workload
from overlayd.lab.data.oracle import Search, Truth
from overlayd.lab.data.scenario import Role, Scenario
from overlayd.lab.network import backend, runner
from overlayd.lab.network.backend import Backend, Network, Setup, Show
from overlayd.wire.answer import Answer, Explanation

# Tests of a word against a server's filters, which show a rate of 0.3% as about 15 mistakes.
_FILTER_TESTS = 5000
_MAX_FILTER_QUERIES = 100


@dataclass(frozen=True, slots=True)
class Row:
    """Costs are medians over the row's queries."""

    reader: Role
    frequency: float
    route: str
    # A cold row is one query: the reader's first at its entry node.
    warm: bool
    matches: int
    holders: int  # Servers with a match.
    messages: int
    bytes: int
    asked: int
    pod_reads: int
    p50_ms: float
    p95_ms: float
    p99_ms: float
    recall: float
    queries: int
    exact: int  # Answers that were complete, and equal to the oracle's.
    wrong: int  # Answers that were called complete, and were not.
    path: Explanation | None


@dataclass(frozen=True, slots=True)
class Filters:
    reader: Role
    servers: int  # Other than the entry node, with any document in the reader's view.
    # What the reader adds to the entry node's memory. Public filters count for anonymous alone.
    bytes: int
    tests: int
    false_positives: int


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    backend: Backend
    pods: int
    files: int
    rows: list[Row]
    filters: list[Filters]


def compare(
    scenario: Scenario,
    on: Backend,
    strategies: Mapping[str, str] | None = None,
    show: Show = lambda *_: None,
) -> Comparison:
    setup = Setup(scenario, workload.generate(scenario), strategies or {}, show=show)

    async def experiment(network: Network) -> Comparison:
        bench = _Bench(network, setup)
        public: list[Role] = ["anonymous"] if scenario.public else []
        filters = [await bench.filters(r) for r in dict.fromkeys([*public, *scenario.readers])]
        rows = [row for role in dict.fromkeys(scenario.readers) for row in await bench.rows(role)]
        pods = len({(document.server, document.pod) for document in setup.documents})
        return Comparison(scenario, on, pods, len(setup.documents), rows, filters)

    return runner.run(on, setup, experiment)


def percentile(values: Sequence[float], share: float) -> float:
    """By nearest rank, so it is always a value that was measured."""
    return sorted(values)[max(0, math.ceil(share * len(values)) - 1)]


class _Bench:
    def __init__(self, network: Network, setup: Setup) -> None:
        self._network = network
        self._scenario = setup.scenario
        self._show = setup.show
        # A cold query needs an entry node with no leases, and no links but its neighbours'.
        self._unused = iter(range(1, setup.scenario.servers))
        self._documents = backend.by_url(network, setup.documents)

    async def filters(self, role: Role) -> Filters:
        """Search for words that nobody has, and count the servers that a filter fails to spare."""
        reader, before = workload.webid_of(role), await self._network.filter_bytes(0)
        view = {d.server for d in self._documents.values() if oracle.may_read(d, reader)}
        servers = {f"n{server}" for server in view - {0}}
        tests = mistakes = 0
        queries = min(_MAX_FILTER_QUERIES, _FILTER_TESTS // len(servers)) if servers else 0
        for number in range(1 + queries):
            self._show(f"Testing filters for {role}", number, 1 + queries)
            answer = await self._ask(0, Search(reader, (f"absent{number}",)), "guided", True)
            visits = answer.explain.visits if answer.explain else []
            leased = {v.node for v in visits if v.why.startswith("its filter")} & servers
            tests += len(leased)
            mistakes += len(leased.difference(answer.nodes.skipped))
            if number > 2 and not tests:
                break  # These servers lend no filters.
        held = await self._network.filter_bytes(0) - before
        return Filters(role, len(servers), held, tests, mistakes)

    async def rows(self, role: Role) -> list[Row]:
        scenario, rows = self._scenario, []
        words = list(zip(workload.query_words(scenario), scenario.frequencies, strict=True))
        for at, (word, frequency) in enumerate(words):
            self._show(f"Searching as {role}", at, len(words))
            search = Search(workload.webid_of(role), (word,), top=scenario.top or None)
            truth = oracle.matches(self._documents, search)
            for route in scenario.routes:
                # As in the papers, the first run is not measured.
                await self._ask(0, search, route)
                answers = [
                    await self._ask(0, search, route, explain=repeat == 0)
                    for repeat in range(scenario.repeats)
                ]
                rows.append(_row(role, frequency, route, True, answers, truth, search.top))
        for route, entry in zip(scenario.routes, self._unused, strict=False):
            answer = await self._ask(entry, search, route)
            rows.append(_row(role, frequency, route, False, [answer], truth, search.top))
        return rows

    async def _ask(self, entry: int, search: Search, route: str, explain: bool = False) -> Answer:
        timeout = self._scenario.timeout
        return await self._network.search(entry, search, route, timeout, explain=explain)


def _row(
    role: Role,
    frequency: float,
    route: str,
    warm: bool,
    answers: Sequence[Answer],
    truth: Truth,
    top: int | None,
) -> Row:
    costs = [answer.cost for answer in answers]
    times = [cost.ms for cost in costs]
    claimed = [answer for answer in answers if answer.complete and not answer.approximate]
    differ = [oracle.difference(answer, truth, top) is not None for answer in claimed]
    return Row(
        role,
        frequency,
        route,
        warm,
        matches=len(truth),
        holders=len({match.node for match in truth.values()}),
        messages=median_low(cost.messages for cost in costs),
        bytes=median_low(cost.bytes for cost in costs),
        asked=median_low(len(answer.nodes.answered) for answer in answers),
        pod_reads=median_low(cost.pod_requests for cost in costs),
        p50_ms=percentile(times, 0.5),
        p95_ms=percentile(times, 0.95),
        p99_ms=percentile(times, 0.99),
        recall=fmean(oracle.recall(answer, truth, top) for answer in answers),
        queries=len(answers),
        exact=differ.count(False),
        wrong=differ.count(True),
        path=answers[0].explain,
    )
