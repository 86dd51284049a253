import random

import numpy as np
import pytest

from overlayd.catalog.matches import Matches
from overlayd.ranking.bm25 import Bm25
from overlayd.ranking.scoring import Statistics
from overlayd.search import shortlist
from tests.support.network import doc, network
from tests.support.oracle import assert_exact, expected


@pytest.fixture(autouse=True)
def as_in_a_large_network(monkeypatch):
    monkeypatch.setattr(shortlist, "MIN_NODES", 1)
    monkeypatch.setattr(shortlist, "_MIN_LISTED", 0)


def steps(answer):
    return {(hop.step, hop.node) for hop in answer.explain.hops}


def test_no_document_gains_more_than_the_bound():
    dice = random.Random(0)
    for _ in range(500):
        n, more, terms = dice.randint(1, 50), dice.randint(0, 500), dice.randint(1, 3)
        own = [dice.randint(1, n) for _ in range(terms)]
        part = Statistics(n, n * dice.randint(1, 300), tuple(own), 0)
        others = tuple(df + dice.randint(0, more) for df in own)
        whole = Statistics(n + more, part.length + more * dice.randint(1, 900), others, 0)
        counts = np.array([[dice.choice([0, 1, 2, 40]) for _ in range(20)] for _ in range(terms)])
        lengths = np.array([dice.choice([1, 50, 5000]) for _ in range(20)])
        before, after = (Bm25().score(counts, lengths, [1] * terms, v) for v in (part, whole))
        assert (after <= before * Bm25().greatest_gain(part, whole)).all()


def graded(nodes):
    return [
        doc(server, "p", f"d{n}", "knee " * (n % 8 + 1) + "x " * (12 - n % 8 + server))
        for server in range(nodes)
        for n in range(8)
    ] + [doc(server, "p", f"e{n}", "y " * 12) for server in range(nodes) for n in range(8)]


async def test_like_servers_need_no_rank_round(tmp_path):
    async with network(tmp_path, graded(3)) as net:
        answer = await net.search("knee", top=2, route="direct", explain=True)
        assert_exact(answer, expected(net.texts(), "knee"), 2)
        assert "rank" not in {step for step, _ in steps(answer)}


async def test_a_server_whose_own_statistics_mislead_it_ranks_again(tmp_path):
    # To n1, gout is common and knee is rare. To the network it is the other way round.
    documents = [doc(1, "p", f"k{n}", "knee x") for n in range(3)]
    documents += [doc(1, "p", f"g{n}", "gout x") for n in range(9)]
    documents += [doc(0, "p", f"k{n}", "knee x") for n in range(60)]
    async with network(tmp_path, documents) as net:
        answer = await net.search("knee gout", top=1, match="any", explain=True)
        assert_exact(answer, expected(net.texts(), "knee gout", match="any"), 1)
        assert ("rank", "n1") in steps(answer)


async def test_a_member_that_lists_documents_it_lacks_displaces_nothing(tmp_path, monkeypatch):
    make = shortlist.make

    def inflate(matches, question, counts, size):
        if counts.documents == 17:
            fakes = matches.counts * 0 + 200, matches.lengths, matches.handles ^ np.uint64(1)
            matches = Matches(matches.segments, matches.places, *fakes)
        return make(matches, question, counts, size)

    monkeypatch.setattr(shortlist, "make", inflate)
    async with network(tmp_path, [*graded(3), doc(2, "p", "odd", "z")]) as net:
        answer = await net.search("knee", top=3, route="direct", explain=True)
        assert_exact(answer, expected(net.texts(), "knee"), 3)
        assert ("rank", "n1") in steps(answer)
