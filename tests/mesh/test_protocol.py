"""protocols/mesh.* against the code: fixed vectors, and the schema against real traffic."""

import functools
import json

import pycddl
import pytest

from overlayd.mesh import keys
from overlayd.mesh.discovery import datagrams
from overlayd.mesh.discovery.records import AddressRecord, NodeRecord
from overlayd.mesh.keys import NodeKey, Signed
from overlayd.mesh.membership import admission
from overlayd.mesh.membership.invitation import Invitation
from overlayd.mesh.membership.roster import Member, Roster
from overlayd.mesh.transport.tls_stream import TlsStream
from overlayd.wire import codec, schema
from tests.support.data import ROOT
from tests.support.mesh import eventually, running_meshes, serve_echo

PROTOCOLS = ROOT / "protocols"
VECTORS = json.loads((PROTOCOLS / "vectors/mesh.json").read_text())
KEYS = {name: NodeKey(bytes.fromhex(seed)) for name, seed in VECTORS["seeds"].items()}
SIGNED = {rule: schema.load(bytes.fromhex(v), Signed) for rule, v in VECTORS["signed"].items()}
ROSTER = Roster(SIGNED["roster"], KEYS["authority"].public)


@functools.cache
def rule(name):
    return pycddl.Schema(f"start = {name}\n" + (PROTOCOLS / "mesh.cddl").read_text())


@pytest.mark.parametrize("name", SIGNED)
def test_signed_vectors_follow_the_schema(name):
    rule("signed").validate_cbor(bytes.fromhex(VECTORS["signed"][name]))
    rule(name).validate_cbor(SIGNED[name].body)
    with pytest.raises(pycddl.ValidationError):
        rule(name).validate_cbor(codec.encode(codec.decode(SIGNED[name].body) | {"format": "1"}))


def test_the_roster_and_records_are_written_and_read_as_the_vectors_have_them():
    members = [
        Member("n0", KEYS["n0"].public),
        Member("n1", KEYS["n1"].public, "https://pods.example/", pinned=True),
    ]
    roster = Roster.issue(
        KEYS["authority"], version=2, analyzer="english/1", founder="n0", members=members
    )
    assert roster.signed == SIGNED["roster"]
    assert {member.name: member.id for member in members} == VECTORS["ids"]
    fields = {"name": "n1", "sequence": 18 * 10**11, "expires": 1800086400.0}
    fields["address"] = "n1.example:7400"
    address = AddressRecord.read(SIGNED["address-record"], ROSTER)
    assert AddressRecord.issue(KEYS["n1"], **fields) == address
    fields |= {"http": "https://n1.example/", "epoch": bytes(range(8))}
    record = NodeRecord.read(SIGNED["node-record"], ROSTER)
    assert NodeRecord.issue(KEYS["n1"], neighbours={"n0": 0.0015}, **fields) == record


def test_the_packet_vector_is_read_and_written():
    packet = bytes.fromhex(VECTORS["packet"])
    rule("datagram").validate_cbor(packet[96:])
    n0, n1 = (keys.node_id(KEYS[name].public) for name in ("n0", "n1"))
    datagram = datagrams.Datagram(1, n0, 1800000000, bytes(8), (SIGNED["address-record"],), n1)
    assert datagrams.pack(KEYS["n1"], datagram) == packet
    assert datagrams.unpack(packet, ROSTER, n0, 1800000000) == (ROSTER.members["n1"], datagram)


def test_the_sealed_and_invitation_vectors_are_read():
    box = bytes.fromhex(VECTORS["sealed"]["box"])
    assert KEYS["n1"].unseal(KEYS["n0"].public, b"example", box) == b"visit.txt"
    invitation = Invitation("n0.example:7400", bytes(range(32)), bytes(range(16)))
    assert invitation.encode() == VECTORS["invitation"]["text"]
    assert Invitation.decode(VECTORS["invitation"]["text"]) == invitation


async def test_real_traffic_follows_the_schema(tmp_path, monkeypatch):
    sent, send_all = codec.FrameBuffer(2**20), TlsStream.send_all

    async def record(stream, data):
        sent.feed(data)
        await send_all(stream, data)

    monkeypatch.setattr(TlsStream, "send_all", record)
    monkeypatch.setattr(TlsStream, "send_now", lambda *_: 0)
    async with running_meshes(tmp_path, 2, prepare=serve_echo) as network:
        invitation = admission.invite(tmp_path / "n0", address=network.settings["n0"].listen)
        await admission.join(tmp_path / "n2", invitation, name="n2", solid=None)
        await network.start("n2")
        await network.converge()
        await network[2].call("n0", "echo", 1)
        await network[0].revoke("n2")
        await eventually(lambda: network[2].statistics().revoked)

    # pycddl lets any array pass a choice between arrays, so each frame is held to its own rule.
    kinds = ("call", "reply", "error", "cancel", "ping", "pong", "notice", "retire")
    seen = set()
    while payload := sent.next():
        frame, name = codec.decode(payload), "mesh"
        if isinstance(frame, list):
            name = f"{frame[1]}-notice" if frame[0] == 6 else kinds[frame[0]]
        rule(name).validate_cbor(payload)
        seen.add(name)
    assert seen >= {"mesh", "call", "reply", "ping", "roster-notice", "records-notice"}
    for name, junk in (("call", [0, 1]), ("want-notice", [6, "want", 3]), ("mesh", {"op": 1})):
        with pytest.raises(pycddl.ValidationError):
            rule(name).validate_cbor(codec.encode(junk))
