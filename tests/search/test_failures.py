import shutil
from pathlib import Path

import trio

from overlayd import AsyncClient
from overlayd.lab.podhost.controls import Fault
from overlayd.search.entry.coordinator import Coordinator
from tests.support.network import doc, network, until
from tests.support.oracle import assert_exact, expected

NO_CACHE = {"index": {"cache_seconds": 0}}


def spread(nodes, pods=2):
    return [
        doc(server, f"p{pod}", "note", "knee " * (1 + pod + server) + "filler " * 5)
        for server in range(nodes)
        for pod in range(pods)
    ]


def without_watching(cluster_node):
    """The node keeps its catalog, but no longer reads the data folder."""
    path = Path(cluster_node.dir, "overlayd.toml")
    lines = path.read_text().splitlines()
    path.write_text("\n".join(line for line in lines if not line.startswith("data")))


async def test_a_stopped_node_is_named_and_the_rest_stay_exact(tmp_path):
    async with network(tmp_path, spread(4), topology="line") as net:
        await net.search("knee")
        await net.stop(1)
        for route in ("guided", "flood", "direct"):
            for top in (3, None):
                answer = await net.search("knee", route=route, top=top)
                assert_exact(answer, expected(net.texts({0, 2, 3}), "knee"), top, complete=False)
                assert [failure.node for failure in answer.nodes.failed] == ["n1"]
        await net.start(1)
        await net.settle()
        assert_exact(await net.search("knee"), expected(net.texts(), "knee"))


async def test_a_dead_node_is_failed_even_when_its_lease_would_skip_it(tmp_path):
    async with network(tmp_path, [*spread(2), doc(0, "p0", "odd", "gout")]) as net:
        await net.search("gout")
        assert (await net.search("gout")).nodes.skipped == ["n1"]
        await net.stop(1)
        await until(lambda: not net.nodes[0].mesh.neighbours())
        assert [failure.node for failure in (await net.search("gout")).nodes.failed] == ["n1"]


async def test_a_node_that_dies_between_rounds_is_left_out_of_the_statistics(tmp_path):
    async with network(tmp_path, spread(3), topology="line") as net:
        leaf = net.nodes[1].engine.leaf
        answer_round = leaf.answer

        async def die_in_rank(round, *rest):
            if round.step == "rank":
                net._running[1][0].cancel()
                await trio.sleep_forever()
            return await answer_round(round, *rest)

        leaf.answer = die_in_rank
        answer = await net.search("knee", top=2)
        assert_exact(answer, expected(net.texts({0, 2}), "knee"), 2, complete=False)


async def test_an_unreadable_pod_makes_the_answer_partial_and_the_next_takes_its_place(tmp_path):
    documents = spread(2)
    async with network(tmp_path, documents, config=NO_CACHE) as net:
        net.sites[1].controls.faults = [Fault(status=500, prefix="/p1/")]
        answer = await net.search("knee", top=3)
        [failure] = answer.nodes.failed
        assert failure.node == "n1"
        assert "500" in failure.reason
        assert "p1" not in failure.reason
        assert {hit.url for hit in answer.hits} == {net.url(d) for d in documents[:3]}


async def test_a_hung_solid_server_costs_only_its_own_hits(tmp_path, monkeypatch):
    # Rounds of one length. Of a short timeout, those after the hung one would get too little.
    monkeypatch.setattr(Coordinator, "_until", lambda *_: trio.current_time() + 5)
    async with network(tmp_path, spread(2), config=NO_CACHE) as net:
        net.sites[1].controls.faults = [Fault(delay=60)]
        answer = await net.search("knee", top=3)
        assert_exact(answer, expected(net.texts({0}), "knee"), 3, complete=False)
        assert "Solid server" in answer.nodes.failed[0].reason


async def test_a_winner_whose_pod_has_withdrawn_gives_way_to_the_next(tmp_path):
    documents = spread(2, pods=3)
    async with network(tmp_path, documents, config=NO_CACHE) as net:
        await net.stop(1)
        without_watching(net.cluster.nodes[1])
        await net.start(1)
        await net.settle()
        winner = documents[-1]
        shutil.rmtree(net.path(winner).parent / "overlayd-index")
        net.delete(winner)
        answer = await net.search("knee", top=2)
        assert_exact(answer, expected(net.texts(), "knee"), 2)
        assert answer.cost.pod_requests == 3


async def test_an_index_that_has_lost_a_file_is_reported_and_then_rebuilt(tmp_path):
    documents = spread(1, pods=1)
    async with network(tmp_path, documents, config=NO_CACHE) as net:
        for path in (net.path(documents[0]).parent / "overlayd-index").glob("?" * 32 + ".gz"):
            path.unlink()

        async def whole():
            answer = await net.search("knee")
            assert len(answer.hits) == answer.complete
            return answer.complete

        await until(whole)


async def test_cancelling_at_the_client_stops_the_work_on_every_node(tmp_path):
    async with network(tmp_path, spread(3), topology="line", config=NO_CACHE) as net:
        net.sites[2].controls.faults = [Fault(delay=60)]
        far = net.nodes[2].client
        async with trio.open_nursery() as nursery, AsyncClient(net.cluster.nodes[0].dir) as client:
            nursery.start_soon(lambda: client.search("knee", timeout=300))
            await until(lambda: far.statistics().in_flight)
            nursery.cancel_scope.cancel()
        tally = net.nodes[0].engine.entry.tally
        # Sooner than the read would time out by itself.
        await until(lambda: not far.statistics().in_flight and not tally.running, seconds=8)
