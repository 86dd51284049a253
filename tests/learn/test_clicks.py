"""What an entry node remembers of answers, and whose clicks it takes."""

import json
import subprocess
import sys

import numpy as np
import pytest
import trio

from overlayd import AsyncClient
from overlayd.errors import BadInput, Refused
from overlayd.learn import click_log
from overlayd.learn.messages import UPDATE
from overlayd.learn.model import pack
from overlayd.wire import codec
from overlayd.wire.learning import Click
from tests.support.data import ROOT
from tests.support.learning import answer, candidates, learners, teach
from tests.support.network import ALICE, BOB, doc, network, until
from tests.support.protocols import validate
from tests.support.web import app, web

LEARNING = {"learning": {"enabled": True, "round_seconds": 0}}
CONSENT = {"model": "learned", "consent": True}


def leaflets():
    return [doc(n % 2, "ada", f"d{n}", f"Visit {n}\nknee " + "care " * n) for n in range(14)]


async def test_answers_and_lessons_are_soon_forgotten(tmp_path, autojump_clock):
    async with learners(tmp_path, 1) as (_, [node]):
        ticket = answer(node)
        assert node.serving.click(None, Click(ticket, "1"))
        await trio.sleep(click_log.ANSWER_SECONDS + 1)
        with pytest.raises(Refused, match="no longer remembers"):
            node.serving.click(None, Click(ticket, "2"))
        assert (len(node.click_log), node.click_log.waiting) == (0, 1)
        await trio.sleep(click_log.LESSON_SECONDS)
        assert node.click_log.waiting == 0


async def test_memory_is_bounded_and_a_busy_reader_displaces_their_own(
    tmp_path, autojump_clock, monkeypatch
):
    monkeypatch.setattr(click_log, "MAX_ANSWERS", 5)
    monkeypatch.setattr(click_log, "MAX_ANSWERS_PER_READER", 3)
    async with learners(tmp_path, 1) as (_, [node]):
        ticket = answer(node, ALICE)
        for _ in range(9):
            answer(node, BOB)
        assert node.serving.click(ALICE, Click(ticket, "1"))
        for number in range(9):
            answer(node, f"reader {number}")
        assert len(node.click_log) == 5


async def test_hits_past_the_candidates_stay_below_them_in_order(tmp_path, autojump_clock):
    async with learners(tmp_path, 1) as (net, [node]):

        async def upside_down(peer, body):
            return {"format": 1, "change": pack(np.full(12, -9.0))}

        teach(node)
        net.meshes["n0"].serve(UPDATE, upside_down)
        await node.round_leader.round()
        order = np.argsort(-node.serving.rerank(candidates(130)), kind="stable").tolist()
        assert order[100:] == list(range(100, 130)) and order[:100] != list(range(100))


async def test_only_a_consenting_readers_own_click_counts_and_only_once(tmp_path):
    async with (
        network(tmp_path, leaflets(), config=LEARNING) as net,
        AsyncClient(net.cluster.nodes[0].socket) as client,
    ):
        for query, top in (("knee care", 10), ("knee", None), ("7", 3), ("nowhere", 5)):
            plain = await client.search(query, model="learned", top=top)
            assert plain.hits == (await client.search(query, top=top)).hits
        assert plain.ticket is None and not len(net.nodes[0].learner.click_log)
        with pytest.raises(BadInput, match="consent"):
            await client.click(plain, "https://pods.example/a")
        for options in ({"consent": True}, {**CONSENT, "top": 101}, {**CONSENT, "top": None}):
            with pytest.raises(BadInput, match="Consent needs"):
                await client.search("knee", **options)
        assert not (await client.search("nowhere", **CONSENT)).hits

        answers = [await client.search("knee", reader=ALICE, **CONSENT) for _ in range(6)]
        assert len({tuple(given.hits.url) for given in answers}) > 1
        given = answers[0]
        assert given.hits.score == sorted(given.hits.score, reverse=True)
        url, unshown = given.hits.url[2], {net.url(d) for d in leaflets()} - set(given.hits.url)
        for reader, target in ((BOB, url), (None, url), (ALICE, min(unshown))):
            with pytest.raises(Refused):
                await client.click(given, target, reader=reader)
        async with AsyncClient(net.cluster.nodes[1].socket) as elsewhere:
            with pytest.raises(Refused):
                await elsewhere.click(given, url, reader=ALICE)
        assert [await client.click(given, url, reader=ALICE) for _ in range(2)] == [True, False]

        # A node that is down for the round catches up by itself.
        await net.stop(1)
        status = await client.request({"op": "learn", "action": "round"})
        validate("socket", codec.encode(status), "learn-status")
        assert status["outcome"]["contributed"] == ["n0"]
        assert not await client.click(given, given.hits.url[0], reader=ALICE)
        late = await net.start(1)
        await until(lambda: late.learner.store.latest.id == status["model"]["id"], 120)


async def test_http_takes_a_click_only_with_the_proof_of_the_reader_who_searched(tmp_path):
    async with network(tmp_path, leaflets(), config=LEARNING) as net:
        async with (
            app(net, net.reader("rita")) as rita,
            app(net, net.reader("sam")) as sam,
            web(net) as anyone,
        ):
            assert (await anyone.get("v1/node")).json()["learning"] is True
            given = (await rita.search("knee", **CONSENT)).json()
            click = json.dumps({"ticket": given["ticket"], "url": given["hits"][1]["url"]}).encode()
            assert (await anyone.post("v1/click", content=click)).status_code == 403
            assert (await sam.signed("POST", "v1/click", click)).status_code == 403
            bearer = {"authorization": "Bearer x"}
            assert (await anyone.post("v1/click", content=click, headers=bearer)).status_code == 401
            assert (await rita.signed("POST", "v1/click", click)).json() == {"counted": True}
            assert (await anyone.post("v1/click", json={"url": 1})).status_code == 400

            given = (await anyone.post("v1/search", json={"query": "knee", **CONSENT})).json()
            click = {"ticket": given["ticket"], "url": given["hits"][0]["url"]}
            assert (await anyone.post("v1/click", json=click)).json() == {"counted": True}
        assert net.nodes[0].learner.click_log.waiting == 2


OFF = """
import sys, pathlib, trio
from overlayd import AsyncClient, BadInput
from tests.support.network import doc, network

async def main():
    async with network(pathlib.Path(sys.argv[1]), [doc(0, "ada", "d", "knee")]) as net:
        async with AsyncClient(net.cluster.nodes[0].socket) as client:
            assert "ticket" not in (await client.search("knee")).to_dict()
            for fields in (
                {"op": "search", "query": "knee", "model": "learned"},
                {"op": "search", "query": "knee", "model": "learned", "consent": True},
                {"op": "click"},
                {"op": "learn"},
            ):
                try:
                    await client.request(fields)
                except BadInput as error:
                    print(error)

trio.run(main)
assert not [name for name in sys.modules if name.startswith("overlayd.learn")]
"""


def test_with_learning_off_none_of_it_is_loaded_and_each_use_says_how_to_turn_it_on(tmp_path):
    command = [sys.executable, "-c", OFF, tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("`enabled = true` under [learning]") == 4
    assert not list(tmp_path.rglob("models.cbor"))
