"""Seeded mutations, signed afresh where a signature would otherwise shield the parser."""

import random

import pytest
import trio
import trio.testing

from overlayd.errors import BadInput, OverlaydError
from overlayd.mesh import keys
from overlayd.mesh.discovery import datagrams
from overlayd.mesh.discovery.records import AddressRecord, NodeRecord
from overlayd.mesh.keys import Signed
from overlayd.mesh.membership.invitation import Invitation
from overlayd.mesh.membership.roster import Roster
from overlayd.mesh.ports import Connection
from overlayd.wire import codec, schema
from tests.support.mesh import memory_meshes, seeded_members

ODD = (None, True, -1, 2**64 - 1, float("nan"), 1e308, "", "[:", "a" * 300, b"", [], {}, [[1]])


def mutate(source, value):
    if isinstance(value, dict) and value and source.random() < 0.9:
        key = source.choice(list(value))
        return value | {key: mutate(source, value[key])}
    if isinstance(value, list | tuple) and value and source.random() < 0.9:
        at = source.randrange(len(value))
        return [*value[:at], mutate(source, value[at]), *value[at + 1 :]]
    return source.choice(ODD)


def mutants(value, count):
    source = random.Random(count)
    for _ in range(count // 2):
        yield codec.encode(mutate(source, value))
        data = bytearray(codec.encode(value))
        at = source.randrange(len(data))
        data[at : at + source.randrange(3)] = source.randbytes(source.randrange(3))
        yield bytes(data)


def test_a_changed_invitation_is_refused_or_means_the_same():
    source, invitation = random.Random(0), Invitation("[::1]:7400", bytes(32), bytes(range(16)))
    text, refused = invitation.encode(), 0
    for _ in range(2000):
        at = source.randrange(len(text))
        noise = "".join(source.choices("az27019=- \0éİ\ud800", k=source.randrange(3)))
        try:
            assert Invitation.decode(text[:at] + noise + text[at + 1 :]) == invitation
        except BadInput:
            refused += 1
    assert refused > 1500


@pytest.mark.parametrize("what", ["roster", "record", "address", "datagram"])
def test_signed_formats_raise_only_our_errors(what):
    authority, (member, _) = seeded_members(2)
    key, roster, own_id = member.key, member.roster, keys.node_id(member.key.public)
    fields = {"name": "n0", "sequence": 1, "expires": 9.0, "address": "h:1"}
    address = AddressRecord.issue(key, **fields).signed
    record = NodeRecord.issue(key, http="http://h/", epoch=b"e", neighbours={"n1": 1}, **fields)
    datagram = datagrams.Datagram(1, own_id, 0, bytes(8), (address,), own_id)
    signer, body, read = {
        "roster": (authority, roster.signed.body, lambda s: Roster(s, authority.public)),
        "record": (key, record.signed.body, lambda s: NodeRecord.read(s, roster)),
        "address": (key, address.body, lambda s: AddressRecord.read(s, roster)),
        "datagram": (
            key,
            schema.dump(datagram),
            lambda s: datagrams.unpack(key.public + s.signature + s.body, roster, own_id, 0),
        ),
    }[what]
    outcomes = set()
    for data in mutants(codec.decode(body), 1000):
        try:
            read(Signed(data, signer.sign(b"mesh/" + what.encode(), data)))
            outcomes.add("read")
        except OverlaydError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


async def test_no_link_frame_stops_a_node(autojump_clock):
    async with memory_meshes(3) as network:
        mesh, sender = network.meshes["n0"], network.meshes["n2"]
        network.kill("n2")
        nursery, accept, _ = network.listeners["n0:1"]
        roster, record = schema.plain(mesh.roster.signed), schema.plain(mesh.record("n1").signed)
        hello = {"protocol": 1, "oldest": 1, "roster_version": 1, "epoch": b"e", "accepts": True}
        frames = [
            [0, 1, "echo", {"a": 1}],
            [1, 0, None],
            [2, 0, "refused", "no"],
            *([kind, 1] for kind in (3, 4, 5, 7)),
            [6, "want", True],
            [6, "summary", bytes(16)],
            [6, "have", {"sequences": {"n1": 1}}],
            [6, "roster", roster],
            [6, "records", {"records": [record]}],
        ]
        openings = [[data] for data in mutants(hello, 60)] + [
            [codec.encode(hello), codec.encode(frames[0]), data]
            for frame in frames
            for data in mutants(frame, 40)
        ]
        for payloads in openings:
            ours, theirs = trio.testing.memory_stream_pair()
            await ours.send_all(b"".join(len(p).to_bytes(4) + p for p in payloads))
            nursery.start_soon(accept, Connection(theirs, sender.membership.key.public))
            await trio.sleep(0.001)
            await ours.aclose()
        await trio.sleep(1)
        assert (await network.meshes["n1"].call("n0", "echo", 1)).body == 1
        assert mesh.statistics().open_links == 1
