from dataclasses import replace

import pytest

from overlayd import BadInput
from tests.support.network import ALICE, doc, network
from tests.support.oracle import assert_exact, expected

NO_CACHE = {"index": {"cache_seconds": 0}}


def many_pods(nodes, pods):
    return [
        doc(
            server,
            f"p{pod}",
            "note",
            "knee " * (1 + pod) + "filler " * server + f"only{server}",
            [ALICE],
        )
        for server in range(nodes)
        for pod in range(pods)
    ]


def gets(net):
    return sum(site.controls.statistics().requests.get("GET", 0) for site in net.sites)


async def test_a_top_ten_reads_ten_pods_however_many_match(tmp_path):
    async with network(tmp_path, many_pods(3, 15), config=NO_CACHE) as net:
        for route in ("guided", "flood", "direct"):
            before = gets(net)
            answer = await net.search("knee", reader=ALICE, route=route)
            assert_exact(answer, expected(net.texts(), "knee", ALICE))
            assert answer.cost.pod_requests == gets(net) - before == 10


@pytest.mark.parametrize(("summary", "reads"), [("counts", 1), ("bloom", 2), ("none", 13)])
async def test_each_summary_reads_only_the_pods_that_it_must(summary, reads, tmp_path):
    documents = [*many_pods(1, 5), doc(0, "odd", "note", "gout", [ALICE])]
    async with network(tmp_path, documents, summary=summary, config=NO_CACHE) as net:
        before = gets(net)
        answer = await net.search("gout", reader=ALICE)
        assert answer.total == 1
        assert answer.cost.pod_requests == gets(net) - before == reads


async def test_a_cached_index_is_not_read_again(tmp_path):
    async with network(tmp_path, many_pods(1, 3)) as net:
        reads = [(await net.search("knee", reader=ALICE)).cost.pod_requests for _ in range(2)]
        assert reads == [3, 0]


@pytest.mark.parametrize("summary", ["counts", "bloom"])
async def test_a_repeated_guided_search_skips_servers_without_the_word(summary, tmp_path):
    # Links that the nodes choose may still be changing, and the paths' lengths with them.
    async with network(tmp_path, many_pods(6, 2), summary=summary, topology="star") as net:
        first = await net.search("only3", reader=ALICE)
        assert first.nodes.skipped == []
        asked_needlessly = 0
        for server in range(1, 6):
            answer = await net.search(f"only{server}", reader=ALICE)
            assert_exact(answer, expected(net.texts(), f"only{server}", ALICE))
            asked_needlessly += len(answer.nodes.answered) - 2
            assert answer.cost.messages < first.cost.messages
        assert asked_needlessly <= 2  # Of 20 chances, at under 1% each.


async def test_a_server_with_an_unsummarised_pod_is_always_asked(tmp_path):
    async with network(tmp_path, many_pods(2, 1), summary="none") as net:
        for _ in range(2):
            assert (await net.search("absent", reader=ALICE)).nodes.answered == ["n0", "n1"]


async def test_cost_counts_the_frames_that_crossed_the_links(tmp_path):
    async with network(tmp_path, many_pods(4, 4), topology="line") as net:
        answer = await net.search("knee", reader=ALICE, route="flood", explain=True)
        hops = answer.explain.hops
        for step in ("count", "rank"):
            path = sorted((hop.sender, hop.node) for hop in hops if hop.step == step)
            assert path == [("n0", "n1"), ("n1", "n2"), ("n2", "n3")]
        assert answer.cost.messages == 2 * len(hops)
        assert answer.cost.bytes == sum(hop.bytes for hop in hops) > 0
        direct = await net.search("knee", reader=ALICE, route="direct", explain=True)
        assert {hop.sender for hop in direct.explain.hops} == {"n0"}


async def test_titles_can_be_left_out_and_nothing_else_changes(tmp_path):
    async with network(tmp_path, many_pods(2, 3)) as net:
        whole = await net.search("knee", reader=ALICE, top=None)
        bare = await net.search("knee", reader=ALICE, top=None, titles=False)
        assert [title[:4] for title in whole.hits.title] == ["knee"] * 6
        assert bare.hits == replace(whole.hits, title=[""] * 6)


async def test_a_hop_limit_names_the_nodes_beyond_it(tmp_path):
    async with network(tmp_path, many_pods(4, 1), topology="line") as net:
        answer = await net.search("knee", reader=ALICE, route="flood", hops=1)
        assert_exact(answer, expected(net.texts({0, 1}), "knee", ALICE), complete=False)
        assert [(f.node, "1 hops" in f.reason) for f in answer.nodes.failed] == [
            ("n2", True),
            ("n3", True),
        ]


async def test_bad_queries_each_get_their_own_message(tmp_path):
    async with network(tmp_path, many_pods(1, 1), analyzer="english/1") as net:
        for query, options, message in [
            ("", {}, "empty"),
            (" ?! ", {}, "empty"),
            ("the of", {}, "only stop words"),
            ("x" * 5000, {}, "limit is 4,096"),
            (" ".join(f"w{n}" for n in range(300)), {}, "limit is 256"),
            ("knee", {"reader": "alice"}, "not a WebID"),
            ("knee", {"top": 0}, "from 1 to 10,000"),
            ("knee", {"top": "ten"}, "top"),
            ("knee", {"match": "some"}, '"all" or "any"'),
            ("knee", {"timeout": float("nan")}, "timeout must be"),
            ("knee", {"route": "scenic"}, "direct, flood, guided"),
            ("knee", {"model": "oracle"}, "bm25"),
        ]:
            with pytest.raises(BadInput, match=message):
                await net.search(query, **options)
