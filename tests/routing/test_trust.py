"""Which entry nodes and readers a node admits, and so may answer and lend filters to."""

from types import SimpleNamespace

import pytest

from overlayd.errors import Refused
from overlayd.search.gate import Gate, Trust
from overlayd.wire.request import Request
from overlayd.wire.rounds import Proof, QueryHeader
from tests.support.network import ALICE
from tests.support.scripted import Clock

NOW, REQUEST = Clock().now(), Request("knee", timeout=10)


class Verifier:
    async def verify(self, token, proof, **bound_to):
        self.bound_to = bound_to
        return SimpleNamespace(webid=ALICE, issuer="issuer", client_id=token)


def gate(http="https://entry.test/", **trust):
    members = {name: SimpleNamespace(id=f"id of {name}") for name in ("n0", "n1", "n2")}
    mesh = SimpleNamespace(
        name="n1",
        roster=SimpleNamespace(members=members),
        record=lambda _: SimpleNamespace(http=http),
    )
    return Gate(mesh, Verifier(), Trust(**trust), Clock())


async def admits(gate, entry="n0", age=0, **fields):
    try:
        reader, _ = await gate.admit(QueryHeader(b"id", entry, NOW - age, **fields))
    except Refused:
        return None
    return reader


@pytest.mark.parametrize(
    ("trust", "asserted", "admitted"),
    [
        ({}, None, ["n0", "n1", "n2"]),
        ({"entry_nodes": ()}, None, ["n1"]),
        ({"entry_nodes": ("n2",)}, None, ["n1", "n2"]),
        ({}, ALICE, ["n1"]),
        ({"assertions_from": ("n0",)}, ALICE, ["n0", "n1"]),
        ({"assertions_from": ("*",), "own_assertions": False}, ALICE, ["n0", "n2"]),
        ({"assertions_from": ("*",), "entry_nodes": ("n0",)}, ALICE, ["n0", "n1"]),
    ],
)
async def test_a_query_is_taken_only_from_the_nodes_that_the_settings_name(
    trust, asserted, admitted
):
    for entry in ("n0", "n1", "n2"):
        reader = await admits(gate(**trust), entry, request=REQUEST, asserted=asserted)
        assert bool(reader) == (entry in admitted), entry
        assert reader is None or reader.webid == asserted


async def test_a_query_is_good_for_its_timeout_and_two_minutes_either_side():
    ages = -121, -120, -119, 0, 129, 130, 131
    assert [age for age in ages if await admits(gate(), age=age, request=REQUEST)] == [-119, 0, 129]
    assert await admits(gate()) is None


def proof(entry, app="app"):
    return Proof(app, "proof", f'{{"query": "knee", "entry": "id of {entry}"}}'.encode())


async def test_a_proof_is_bound_to_its_entry_node_and_to_one_query():
    ours = gate()
    assert (await admits(ours, "n1", proof=proof("n1"))).webid == ALICE
    assert ours.verifier.bound_to["url"].startswith("https://entry.test/v1/search/")
    assert ours.verifier.bound_to["once"] == b"n1\nid"
    for other in ("n0", "n2"):
        assert await admits(ours, "n1", proof=proof(other)) is None
    for http in (None, "https://entry.test/?", "https://entry.test/#"):
        assert await admits(gate(http), proof=proof("n0")) is None


async def test_each_way_of_signing_in_is_a_reader_of_its_own():
    ours = gate(assertions_from=("*",))
    readers = {await admits(ours, proof=proof("n0", app)) for app in ("one", "another")}
    readers.add(await admits(ours, request=REQUEST, asserted=ALICE))
    assert [reader.webid for reader in readers] == [ALICE] * 3
