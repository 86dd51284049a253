"""Nothing that was asked is ignored in silence, by the entry node or by another."""

import pytest

from overlayd import AsyncClient
from overlayd.search import compiler, gate
from overlayd.search.leaf import leaf
from tests.support.network import doc, network
from tests.support.oracle import assert_exact, expected
from tests.support.rogue import Rogue
from tests.support.web import app, web

DOCUMENTS = [doc(at, "p", "note", "knee " * (1 + at) + "hip") for at in range(3)]


async def test_unknown_fields_are_accepted_and_listed(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net, AsyncClient(net.cluster.nodes[0].dir) as client:
        known = {"op": "search", "query": "knee", "as": None, "top": 3, "stream": False}
        assert (await client.request(known))["ignored"] == []
        answer = await client.request(known | {"pod": "x", "Top": 1})
        assert (answer["ignored"], len(answer["hits"])) == (["Top", "pod"], 3)
        many = await client.request(known | {f"{n:03}" + "x" * 99: 1 for n in range(99)})
        assert [len(name) for name in many["ignored"]] == [64] * 32

        for request in ({"op": "status"}, {"op": "sql", "sql": "SELECT * FROM LTOVERLAYSERVERS"}):
            assert "ignored" not in await client.request(request)
            assert (await client.request(request | {"pod": "x"}))["ignored"] == ["pod"]

        async with app(net, net.reader("rita")) as signed, web(net) as anonymous:
            assert (await signed.search("knee", columns=True)).json()["ignored"] == []
            assert (await signed.search("knee", pod="x")).json()["ignored"] == ["pod"]
            reply = await anonymous.post("v1/search", json={"query": "knee", "stream": True})
            assert reply.json()["ignored"] == ["stream"]


@pytest.mark.parametrize("top", [2, None])
@pytest.mark.parametrize("route", ["guided", "flood", "direct"])
async def test_a_node_that_does_not_say_it_understood_fails_but_still_relays(
    tmp_path, monkeypatch, route, top
):
    monkeypatch.setattr(compiler, "features_of", lambda *_: ("later",))
    monkeypatch.setattr(leaf, "FEATURES", frozenset({"later"}))
    async with network(tmp_path, DOCUMENTS, topology="line") as net:
        Rogue(net.nodes[1]).receipt = lambda r: {k: v for k, v in r.items() if k != "understood"}
        answer = await net.search("knee", route=route, top=top)
        assert_exact(answer, expected(net.texts({0, 2}), "knee"), top, complete=False)
        [failure] = answer.nodes.failed
        assert (failure.node, "upgrade" in failure.reason) == ("n1", True)


async def test_a_node_reads_no_pod_for_a_query_that_needs_what_it_lacks(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "features_of", lambda *_: ("later",))
    async with network(tmp_path, DOCUMENTS, config={"index": {"cache_seconds": 0}}) as net:
        answer = await net.search("knee", top=None)
        assert (len(answer.hits), answer.cost.pod_requests) == (0, 0)
        assert ["upgrade" in failure.reason for failure in answer.nodes.failed] == [True] * 3


async def test_a_signed_field_that_the_entry_node_does_not_need_is_not_acted_on(
    tmp_path, monkeypatch
):
    # As if `match` were newer than the entry node, which passes the signed body on whole.
    monkeypatch.setattr(gate, "BASE_FIELDS", gate.BASE_FIELDS - {"match"})
    async with network(tmp_path, DOCUMENTS[1:]) as net, app(net, net.reader("rita")) as signed:
        assert (await signed.search("knee")).json()["total"] == 2
        assert (await signed.search("knee gout", match="any")).json()["total"] == 0
