import json
import random
from pathlib import Path

import pytest

from overlayd.podindex import build
from tests.support.network import ALICE, BOB, doc, network
from tests.support.oracle import assert_exact, expected

WORDS = [f"w{n}" for n in range(25)]
WEIGHTS = [1 / (rank + 1) ** 1.3 for rank in range(len(WORDS))]
RULES = [("public",), ("authenticated",), (ALICE,), (BOB,), (ALICE, BOB), (), ("public", ALICE)]


def random_documents(dice, nodes):
    texts = [" ".join(dice.choices(WORDS, WEIGHTS, k=dice.randint(0, 12))) for _ in range(40)]
    # Texts repeat, so that scores tie, and the last server is sometimes empty.
    servers = range(max(1, nodes - dice.randint(0, 1)))
    return [
        doc(
            dice.choice(servers),
            f"p{dice.randrange(4)}",
            f"d{n}",
            dice.choice(texts),
            dice.choice(RULES),
        )
        for n in range(dice.randint(20, 90))
    ]


def random_graph(dice, cluster):
    names = [node.name for node in cluster.nodes]
    edges = {frozenset((name, dice.choice(names[:at]))) for at, name in enumerate(names) if at}
    edges |= {frozenset(dice.sample(names, 2)) for _ in range(dice.randrange(len(names)))}
    for node in cluster.nodes:
        linked = sorted(
            other for edge in edges if node.name in edge for other in edge - {node.name}
        )
        path = Path(node.dir, "overlayd.toml")
        line = f"[network]\nneighbours = {json.dumps(linked)}"
        path.write_text(path.read_text().replace("[network]", line))


def random_summaries(dice, cluster):
    for node in cluster.nodes:
        for path in sorted(Path(node.pods_dir).glob("*/overlayd-index/settings.json")):
            summary = dice.choice(["counts", "bloom", "none"])
            choices = {"summary": summary, "cache_seconds": dice.choice([0, 60])}
            path.write_text(json.dumps(json.loads(path.read_text()) | choices))


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.quick), *range(1, 8)])
async def test_every_route_summary_and_entry_node_equals_the_oracle(seed, tmp_path, monkeypatch):
    dice = random.Random(seed)
    nodes, summary = dice.randint(2, 6), ["counts", "bloom", "none", "mixed"][seed % 4]
    if seed in (0, 3, 5, 7):  # As in a large network.
        monkeypatch.setattr("overlayd.search.shortlist.MIN_NODES", 1)
        monkeypatch.setattr("overlayd.search.shortlist._MIN_LISTED", 0)
    if seed >= 4:  # Small files, so that these pods are sharded as large ones are.
        monkeypatch.setattr(build, "NAMES_PER_FILE", 2)
        monkeypatch.setattr(build, "POSTINGS_PER_SHARD", 8)
        monkeypatch.setattr("overlayd.catalog.batch.SEGMENT_POSTINGS", 10)

    def prepare(cluster):
        random_graph(dice, cluster)
        if summary == "mixed":
            random_summaries(dice, cluster)

    documents = random_documents(dice, nodes)
    uniform = "counts" if summary == "mixed" else summary
    async with network(tmp_path, documents, nodes, summary=uniform, prepare=prepare) as net:
        matched = 0
        for _ in range(16):
            query = " ".join(
                dice.choices([*WORDS[:6], *WORDS, "absent", "d7"], k=dice.randint(1, 3))
            )
            options = {
                "reader": dice.choice([None, ALICE, BOB, "https://stranger.example/#me"]),
                "match": dice.choice(["all", "any"]),
                "top": dice.choice([1, 3, 10, None]),
            }
            truth = expected(net.texts(), query, options["reader"], options["match"])
            matched += bool(truth)
            answers = [
                await net.search(query, entry, route=route, **options)
                for entry in range(nodes)
                for route in ("flood", "guided", "direct")
            ]
            for answer in answers:
                assert_exact(answer, truth, options["top"])
                assert answer.hits == answers[0].hits, "ties must fall the same way everywhere"
                assert sorted(answer.nodes.answered + answer.nodes.skipped) == [
                    node.name for node in net.cluster.nodes
                ]
        assert matched >= 5


@pytest.mark.quick
async def test_a_word_repeated_in_the_query_counts_each_time(tmp_path):
    documents = [
        doc(0, "p", "a", "knee knee hip"),
        doc(1, "p", "b", "knee hip hip"),
        doc(1, "p", "c", "x"),
    ]
    async with network(tmp_path, documents) as net:
        answer = await net.search("hip knee hip")
        assert_exact(answer, expected(net.texts(), "hip knee hip"))
        assert answer.hits[0].url == net.url(documents[1])
