"""Models, statistics and source selection on whole nodes, against brute force."""

import random
import subprocess
import sys
from collections import Counter
from itertools import product

import pytest

from overlayd.cli.search import summary as last_line
from overlayd.errors import BadInput
from tests.support import ranking
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.oracle import assert_exact, split
from tests.support.ranking import opt_in

WORDS = [f"w{n}" for n in range(25)]
AUDIENCES = [["public"], ["authenticated"], [ALICE], [ALICE, BOB], [BOB], []]


def corpus(pods=3, each=4):
    source = random.Random(1)
    return [
        doc(server, f"p{pod}", f"d{n}", text(source), source.choice(AUDIENCES))
        for server, pod, n in product(range(3), range(pods), range(each))
    ] + [doc(2, "p0", "odd", "rare w1")]


def text(source):
    weights = [1 / (n + 2) for n in range(len(WORDS))]
    return " ".join(source.choices(WORDS, weights, k=source.randint(2, 30)))


def selected(texts, words, reader, servers, pods, statistics):
    """The URL prefixes of the chosen pods."""
    query, view = Counter(split(words)), ranking.bags(texts, reader)
    basis = ranking.bags(texts, reader, everyone=statistics == "global")

    def joined(bags, under, depth):
        sources = {}
        for url, bag in bags.items():
            if url.startswith(under):
                sources.setdefault(url.rsplit("/", depth)[0] + "/", ranking.Bag()).add(bag)
        return sources

    def best(under, depth, top):
        collection = list(joined(basis, under, depth).values())
        able = {s: bag for s, bag in joined(view, under, depth).items() if query & bag}
        return sorted(able, key=lambda s: (-ranking.bm25(query, able[s], collection), s))[:top]

    return tuple(pod for server in best("", 2, servers) for pod in best(server, 1, pods))


@pytest.mark.parametrize("summary", ["counts", "bloom", "none"])
async def test_every_model_equals_brute_force_on_every_route(summary, tmp_path):
    blueprint = {"summary": summary, "topology": "line", "prepare": opt_in(0, 1, 2)}
    async with network(tmp_path, corpus(), **blueprint) as net:
        queries = [("w3 w9 w9 absent", "any", ALICE), ("w0 w2", "all", BOB), ("rare", "all", None)]
        await net.search("rare")  # Leases, which must not make a node's statistics go missing.
        for (model, formula), statistics in product(ranking.FORMULAS.items(), ("view", "global")):
            options = {"model": model, "statistics": statistics, "top": 4}
            for (words, match, reader), route in product(queries, ("guided", "direct", "flood")):
                answer = await net.search(words, match=match, reader=reader, route=route, **options)
                truth = ranking.expected(formula, net.texts(), words, reader, match, statistics)
                assert_exact(answer, truth, 4)
                assert not answer.approximate

            for words, servers, pods in (("w3 w9", 2, 1), ("w12 w1 w20", 1, 2)):
                limits = {"route": "select", "servers": servers, "pods": pods, "match": "any"}
                top = 3 if "tfidf" in model or servers == 2 else None
                answer = await net.search(words, reader=ALICE, **options | limits | {"top": top})
                truth = ranking.expected(formula, net.texts(), words, ALICE, "any", statistics)
                chosen = selected(net.texts(), words, ALICE, servers, pods, statistics)
                kept = {url: found for url, found in truth.items() if url.startswith(chosen)}
                best = sorted((score for score, _ in kept.values()), reverse=True)[:top]
                assert answer.hits.score == pytest.approx(best)
                assert set(answer.hits.url) <= kept.keys()
                assert (answer.approximate, answer.complete) == (True, True)
                assert (answer.total, len(answer.nodes.skipped)) == (len(truth), 3 - servers)
        assert "APPROXIMATE" in last_line(answer)
        every = await net.search("w3 w9", match="any", model="lm", top=None)
        assert_exact(every, ranking.expected(ranking.lm, net.texts(), "w3 w9"), None)


async def test_a_vector_model_re_ranks_the_best_hundred_and_says_so(tmp_path):
    source = random.Random(2)
    documents = [doc(n % 2, "p", f"d{n}", "w0 " + f"x{n} " * n + text(source)) for n in range(130)]
    async with network(tmp_path, documents) as net:
        first = await net.search("w0 w1", match="any", top=100)
        truth = ranking.expected(ranking.tfidf_euclidean, net.texts(), "w0 w1")
        answer = await net.search("w0 w1", match="any", model="tfidf-euclidean", top=90)
        best = sorted((truth[url][0] for url in first.hits.url), reverse=True)[:90]
        assert answer.hits.score == pytest.approx(best)
        assert best != sorted((score for score, _ in truth.values()), reverse=True)[:90]
        assert (answer.approximate, answer.total) == (True, 130)
        assert "approximate" not in first.to_dict()


async def test_global_statistics_need_each_nodes_consent_and_follow_changes(tmp_path):
    async with network(tmp_path, corpus(1), prepare=opt_in(0, 2)) as net:
        answer = await net.search("w1", statistics="global")
        [failure] = answer.nodes.failed
        assert failure.node == "n1" and "ranking.global_statistics" in failure.reason
        truth = ranking.expected(ranking.bm25, net.texts({0, 2}), "w1", statistics="global")
        assert_exact(answer, truth, complete=False)

        net.write(doc(2, "p0", "hidden", "w1", [BOB]))
        truth = ranking.expected(ranking.bm25, net.texts({0, 2}), "w1", statistics="global")

        async def followed():
            hits = (await net.search("w1", statistics="global")).hits
            return hits.score == pytest.approx([truth[url][0] for url in hits.url])

        await until(followed)

        for options, message in [
            ({"model": "tfidf-cosine", "top": None}, "cannot give all hits. Give a top"),
            ({"model": "w2v-cosine", "statistics": "global"}, "no global form"),
            ({"model": "bert"}, "The models are: bm25, lm, tfidf-cosine, tfidf-euclidean, w2v-"),
            ({"statistics": "all"}, 'Use "view" or "global"'),
            ({"servers": 2}, 'go with the route "select"'),
            ({"route": "select", "pods": 0}, "must be from 1"),
        ]:
            with pytest.raises(BadInput, match=message):
                await net.search("w1", **options)


def test_a_daemon_loads_none_of_this_until_it_is_asked():
    code = "import sys, overlayd.node.node; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "overlayd.search.engine" in modules
    for name in (
        "gensim",
        "rerank.vectors",
        "rerank.global_stat",
        "rerank.source_sel",
        "vec.worker",
    ):
        assert name not in modules
