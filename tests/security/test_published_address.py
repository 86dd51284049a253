"""A member chooses the address that it publishes, and proofs are checked against that address."""

import json

import pytest

from overlayd.node.config import Config
from overlayd.solid.http.client import SolidClient
from overlayd.wire.rounds import VERSION, Proof, QueryHeader, Round
from tests.support.network import doc, network, until
from tests.support.rogue import Rogue


@pytest.mark.parametrize("mark", "?#")
async def test_a_proof_for_another_url_cannot_be_made_to_sign_a_query(tmp_path, monkeypatch, mark):
    documents = [doc(0, "ada", "biopsy", "knee", ["authenticated"]), doc(1, "bea", "a", "hip")]
    async with network(tmp_path, documents) as net:
        # What n1's operator sees when a reader posts to a pod on that server.
        inbox = net.cluster.nodes[1].solid + "bea/inbox/"
        async with SolidClient(net.reader("rita")) as rita:
            seen = {k.lower(): v for k, v in (await rita.auth_headers("POST", inbox)).items()}

        await net.stop(1)
        with monkeypatch.context() as patch:
            patch.setattr(Config, "http_url", inbox + mark)
            rogue = Rogue(await net.start(1))
        await net.settle()
        await until(lambda: net.nodes[0].mesh.record("n1").http == inbox + mark)

        body = json.dumps({"query": "knee", "top": None, "entry": rogue.mesh.id}).encode()
        proof = Proof(seen["authorization"].removeprefix("DPoP "), seen["dpop"], body)
        query = QueryHeader(b"own", "n1", net.nodes[1].env.now(), proof=proof)
        receipt = await rogue.ask("n0", Round(VERSION, query, 1, "all"))
        assert receipt.counts is receipt.rows is receipt.lease is None
        assert "query or fragment" in receipt.problem
