"""The entry node believes a receipt only if it is for this round and its numbers are possible."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import trio
from msgspec.structs import replace

from overlayd.catalog.matching import MatchContext
from overlayd.catalog.summary import Keys
from overlayd.env import Env
from overlayd.ranking.analyzer import Analyzers
from overlayd.rerank.plugin import RerankPlugin
from overlayd.routing.strategy import Plan
from overlayd.search.compiler import QueryCompiler
from overlayd.search.entry.coordinator import Coordinator
from overlayd.search.entry.scatter import Replies, ScatterGather
from overlayd.search.entry.targets import Targets
from overlayd.search.leaf.leaf import RECEIPT
from overlayd.wire import schema
from overlayd.wire.request import Request
from overlayd.wire.rounds import (
    VERSION,
    Counts,
    GlobalCounts,
    QueryHeader,
    Receipt,
    Result,
    Round,
    SourceCounts,
    Unmeasured,
)
from tests.support.mesh import memory_meshes
from tests.support.network import doc, network
from tests.support.oracle import assert_exact, expected
from tests.support.rogue import Rogue


@pytest.mark.parametrize(
    ("sealer", "query", "number", "believed"),
    [
        ("n1", b"m", 2, True),
        ("n1", b"m", 1, False),
        ("n1", b"m", 3, False),
        ("n1", b"a", 2, False),
        ("n1", b"z", 2, False),
        ("n2", b"m", 2, False),
    ],
)
async def test_a_receipt_counts_only_from_its_node_for_this_query_and_round(
    sealer, query, number, believed, autojump_clock
):
    async with memory_meshes(3) as net:
        box = net.meshes[sealer].seal("n0", RECEIPT, schema.dump(Receipt(query, number)))

        async def carry(call, round):
            return Result({"n1": box})

        relay, asked = SimpleNamespace(carry=carry), QueryHeader(b"m", "n0", 0.0, Request("knee"))
        rounds = ScatterGather(net.meshes["n0"], relay, asked, Plan(["n1"]), None)
        for step in ("count", "rank"):
            replies = await rounds.send(step, ["n1"], trio.current_time() + 1)
        assert list(replies.receipts) == ["n1"] * believed
        assert ("cannot be believed" in replies.missing.get("n1", "")) != believed


async def test_a_relay_cannot_hide_hits_behind_a_receipt_from_an_earlier_round(tmp_path):
    documents = [doc(at, "pod", "a", word) for at, word in enumerate(["hip", "hip", "knee"])]
    async with network(tmp_path, documents, topology="line") as net:
        rogue = Rogue(net.nodes[1])

        def replay(result):
            result["receipts"]["n2"] = rogue.results[0]["receipts"]["n2"]

        rogue.up = replay
        assert_exact(await net.search("knee"), expected(net.texts(), "knee"))
        assert len(rogue.results) > 1


async def test_a_node_answers_no_round_that_does_not_fit_its_query(tmp_path):
    async with network(tmp_path, [doc(at, "pod", "a", "knee") for at in (0, 1)]) as net:
        rogue, query = Rogue(net.nodes[0]), QueryHeader(b"id", "n0", Env().now(), Request("knee"))
        assert (await rogue.ask("n1", Round(VERSION, query, 1, "count"))).counts.matches == 1
        for round, problem in [
            (Round(VERSION, replace(query, request=Request("hip")), 2, "count"), "in use"),
            (Round(VERSION, query, 3, "rank"), "do not fit"),
            (Round(VERSION, query, 4, "rank", Counts(2, 2, ())), "do not fit"),
            (Round(VERSION, query, 5, "resolve", Counts(2, 2, (1, 1))), "do not fit"),
        ]:
            receipt = await rogue.ask("n1", round)
            assert (receipt.number, receipt.counts, receipt.rows) == (round.number, None, None)
            assert problem in receipt.problem


async def test_a_node_scores_only_with_the_parcel_that_was_sealed_for_this_query(tmp_path):
    documents = [doc(at, "pod", "a", "knee pain") for at in range(3)]
    async with network(tmp_path, documents, topology="line") as net:
        rogue = Rogue(net.nodes[1])
        assert (await net.search("knee", model="tfidf-cosine")).complete
        for parcels, problem in [(rogue.calls[-1]["parcels"], "another query"), ({}, "not arrive")]:
            rogue.down = lambda call, parcels=parcels: call | {"parcels": parcels}
            [failure] = (await net.search("knee", model="tfidf-cosine")).nodes.failed
            assert (failure.node, problem in failure.reason) == ("n2", True), failure


async def test_a_node_that_names_more_hits_than_it_has_or_was_asked_for_is_left_out(tmp_path):
    documents = [doc(0, "pod", "a", "hip"), *(doc(1, "pod", name, "knee") for name in "ab")]
    async with network(tmp_path, documents) as net:
        rogue, receipts = Rogue(net.nodes[1]), []
        rogue.receipt = receipts.append
        assert len((await net.search("knee", top=2)).hits) == 2
        both = receipts[-1]["rows"]
        for top, matches in ((1, 2), (2, 1)):
            rogue.receipt = lambda receipt, matches=matches: (
                receipt | {"rows": both, "counts": receipt["counts"] | {"matches": matches}}
            )
            answer = await net.search("knee", top=top)
            assert not answer.hits and "more hits than" in answer.nodes.failed[0].reason


async def problem_with(counts, **request):
    """What the entry node holds against a node that gives these counts for two words."""

    async def send(step, nodes, deadline, **_):
        return Replies({node: Receipt(b"id", 1, counts=counts) for node in nodes})

    views = SimpleNamespace(catalog=SimpleNamespace(keys=Keys(bytes(32), bytes(32))))
    compiler = QueryCompiler(MatchContext("n0", views.catalog.keys, Analyzers(lambda: "plain")))
    engine = SimpleNamespace(compiler=compiler, views=views, mesh=Mock())
    RerankPlugin(engine, None, global_statistics=False)
    query = compiler.compile(Request("knee pain", **request), None)
    rounds = SimpleNamespace(send=send, header=QueryHeader(b"id", "n0", 0.0, query.request))
    targets = Targets(None, None, {"n1": None}, {}, [])
    coordinator = Coordinator(rounds, query, None, targets, 0, Env())
    await coordinator.run()
    assert ("n1" in coordinator.counts) != ("n1" in coordinator.problems)
    return coordinator.problems.get("n1")


# Each number is as large as the others allow.
FULL = Counts(documents=5, length=5, frequencies=(5, 5), matches=5, postings=5)
WHOLE, GLOBAL, SELECT = GlobalCounts(5, 5, (5, 5), 5), {"statistics": "global"}, {"route": "select"}


@pytest.mark.parametrize(
    ("change", "asked"),
    [
        ({}, {}),
        ({"length": 2**40 - 1}, {}),
        ({"length": 0, "outdated": 5}, {}),
        ({"matches": 7, "unmeasured": Unmeasured(2, (2, 2))}, {}),
        ({"overall": WHOLE}, GLOBAL),
        ({"source": SourceCounts((9, 9), 5)}, SELECT),
    ],
)
async def test_counts_at_the_edge_of_the_possible_are_believed(change, asked):
    assert await problem_with(replace(FULL, **change), **asked) is None


@pytest.mark.parametrize(
    ("change", "asked"),
    [
        ({"matches": 6}, {}),
        ({"outdated": 6}, {}),
        ({"documents": 2**40}, {}),
        ({"postings": 2**40}, {}),
        ({"length": 2**40}, {}),
        *(({"frequencies": each}, {}) for each in [(5, 6), (5,), (5, 5, 5)]),
        ({"matches": 8, "unmeasured": Unmeasured(2, (2, 2))}, {}),
        ({"unmeasured": Unmeasured(2**40, (2, 2))}, {}),
        *(({"unmeasured": Unmeasured(2, each)}, {}) for each in [(2, 3), (2,), (2, 2, 2)]),
        ({"overall": replace(WHOLE, documents=4)}, GLOBAL),
        ({"source": SourceCounts((9, 9), 6)}, SELECT),
        *(({"source": SourceCounts(each, 5)}, SELECT) for each in [(9,), (9, 9, 9)]),
    ],
)
async def test_impossible_counts_leave_their_node_out(change, asked):
    assert "do not add up" in await problem_with(replace(FULL, **change), **asked)


@pytest.mark.parametrize(
    ("change", "asked"), [({}, GLOBAL), ({}, SELECT), ({"overall": WHOLE}, {})]
)
async def test_counts_for_another_kind_of_query_leave_their_node_out(change, asked):
    assert "ignored" in await problem_with(replace(FULL, **change), **asked)
