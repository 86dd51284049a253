"""The roster, trust and limits change while a query waits for something."""

import pytest
import trio

from overlayd.errors import Refused
from overlayd.search.entry.scatter import ScatterGather
from overlayd.search.gate import Trust
from overlayd.solid.identity.verify import Policy
from overlayd.tasks import take_within
from overlayd.wire.request import Request
from overlayd.wire.rounds import Proof, QueryHeader
from tests.support.network import ALICE, doc, network
from tests.support.web import app

DOCUMENTS = [doc(n, "p", "a", "knee " * (1 + n) + "pain", [ALICE]) for n in range(3)]


async def test_a_member_revoked_between_rounds_costs_only_its_own_hits(tmp_path, monkeypatch):
    async with network(tmp_path, DOCUMENTS) as net:
        send, mesh = ScatterGather.send, net.nodes[0].mesh

        async def revoke_then_send(courier, step, *rest, **options):
            if options.get("parcels") and "n2" in mesh.roster.members:
                await mesh.revoke("n2")
            return await send(courier, step, *rest, **options)

        monkeypatch.setattr(ScatterGather, "send", revoke_then_send)
        answer = await net.search("knee", reader=ALICE, model="tfidf-cosine", timeout=60)
        assert [(f.node, f.reason) for f in answer.nodes.failed] == [("n2", "it is not a member")]
        assert sorted(answer.hits.url) == sorted(map(net.url, DOCUMENTS[:2]))


async def test_a_query_is_refused_if_its_entry_node_was_revoked_while_it_waited(tmp_path):
    async with network(tmp_path, DOCUMENTS[:2]) as net:
        node = net.nodes[0]
        query = QueryHeader(bytes(16), "n1", node.env.now(), proof=Proof("token", "proof", b"{}"))
        await node.mesh.revoke("n1")
        with pytest.raises(Refused, match="n1 is no longer a member"):
            await node.engine.gate.admit(query)


async def test_an_issuer_struck_off_while_its_token_is_checked_is_not_believed(tmp_path):
    async with network(tmp_path, DOCUMENTS[:1]) as net, app(net, net.reader("cy")) as reader:
        engine = net.nodes[0].engine
        fetch = engine.gate.verifier._fetch

        async def retrust_then_fetch(*request):
            engine.retrust(Policy(issuers=("https://other.example/",)), Trust())
            return await fetch(*request)

        engine.gate.verifier._fetch = retrust_then_fetch
        assert "that issuer" in (await reader.search("knee", timeout=60)).text


async def test_a_query_that_waits_for_its_turn_is_held_to_the_new_trust(tmp_path, monkeypatch):
    async with network(tmp_path, DOCUMENTS[:1]) as net:
        engine = net.nodes[0].engine

        async def retrust_while_waiting(*turn):
            engine.retrust(Policy(), Trust(own_assertions=False))
            return await take_within(*turn)

        monkeypatch.setattr("overlayd.search.entry.node.take_within", retrust_while_waiting)
        answer = await engine.entry.search(Request("knee", top=None), ALICE)
        assert not answer.hits and "trust.own_assertions" in answer.nodes.failed[0].reason


async def test_queries_that_wait_for_one_filter_keep_to_the_limit_on_leases(tmp_path, monkeypatch):
    monkeypatch.setattr("overlayd.routing.leases.MAX_LEASES", 2)
    async with network(tmp_path, DOCUMENTS[:1]) as net:
        leases, view = net.nodes[0].engine.leases, await net.nodes[0].catalog.snapshot(ALICE)
        async with trio.open_nursery() as nursery:
            for entry in "abcde":
                nursery.start_soon(leases.grant, entry, ALICE, view, (), 30)
        assert len(leases) == 2
