"""Junk, outsiders and a misbehaving member, against nodes on loopback."""

import contextlib
import random
import time

import pytest
import trio

from overlayd.errors import Refused, Unavailable
from overlayd.mesh import addresses, keys
from overlayd.mesh.discovery import datagrams
from overlayd.mesh.discovery.records import AddressRecord, NodeRecord
from overlayd.mesh.keys import NodeKey
from overlayd.mesh.membership import admission, enrolment
from overlayd.mesh.membership.identity import Membership
from overlayd.mesh.membership.roster import Roster
from overlayd.mesh.transport import handshake, tls
from overlayd.wire import codec, schema
from tests.support.mesh import eventually, raw_context, read_to_end, running_meshes, serve_echo

HELLO = {"protocol": 1, "oldest": 1, "roster_version": 2, "epoch": b"e", "accepts": True}


async def say(address, context, *frames):
    stream = await tls.connect(address, context, tls.MEMBER_HOST)
    with contextlib.suppress(trio.BrokenResourceError):
        await stream.send_all(b"".join(f if type(f) is bytes else codec.frame(f) for f in frames))
    return stream


def address_record(key, name, sequence, address, lifetime=60):
    expires = time.time() + lifetime
    return AddressRecord.issue(key, name=name, sequence=sequence, expires=expires, address=address)


class DhtClient:
    """Asks one node as `member`. The node answers in order, which shows what it ignored."""

    def __init__(self, socket, mesh, member):
        self.socket, self.mesh, self.member = socket, mesh, member
        self.address = f"127.0.0.1:{socket.getsockname()[1]}"

    def request(self, key, record, target=bytes(20), **changes):
        fields = {"to": bytes.fromhex(self.mesh.id), "sent": time.time(), "nonce": bytes(8)}
        fields |= {"records": (record.signed,), "target": target} | changes
        return datagrams.pack(key, datagrams.Datagram(1, **fields))

    async def replies_before_mine(self, *packets, target=bytes(20)):
        key, nonce = self.member.key, random.randbytes(8)
        record = address_record(key, self.member.name, 1, self.address)
        mine = self.request(key, record, target, nonce=nonce)
        for packet in (*packets, mine):
            await self.socket.sendto(packet, addresses.split(self.mesh.settings.listen))
        count = 0
        with trio.fail_after(30):
            while True:
                reply = codec.decode((await self.socket.recv(65536))[96:])
                if reply["nonce"] == nonce:
                    bodies = [codec.decode(record["body"]) for record in reply["records"]]
                    self.records = {body["name"]: body for body in bodies}
                    return count
                # The node may also have questions of its own.
                count += "target" not in reply


async def test_junk_costs_only_its_own_connection(tmp_path):
    junk = random.Random(1).randbytes(3000)
    async with running_meshes(tmp_path, 3, prepare=serve_echo, start=False) as network:
        await network.start("n0")
        await network.start("n1")
        await network.converge()
        address, member = network.settings["n0"].listen, raw_context(tmp_path / "n2")

        plain = await trio.open_tcp_stream(*addresses.split(address))
        await plain.send_all(junk)
        await read_to_end(plain)
        await read_to_end(await say(address, tls.client_context(None), junk))
        await read_to_end(await say(address, member, junk))
        for frame in (
            junk,
            (5 * 2**20).to_bytes(4),
            codec.frame("text"),
            codec.frame([1, 99, "a reply to no call"]),
            codec.frame([6, "records", 7]),
            codec.frame([6, "roster", {"body": b"x", "signature": bytes(64)}]),
        ):
            # Closed for this frame: one that was closed for silence would have been pinged more.
            received = await read_to_end(await say(address, member, HELLO, frame))
            assert codec.frame([4, 3]) not in received
        assert (await network[1].call("n0", "echo", 1)).body == 1


async def test_frames_from_a_later_release_are_skipped_and_its_protocol_refused(tmp_path):
    async with running_meshes(tmp_path, 2, prepare=serve_echo, start=False) as network:
        address = (await network.start("n0")).settings.listen
        member = raw_context(tmp_path / "n1")
        frames = (HELLO | {"protocol": 2}, [99], [6, "new", 1], [0, 7, "echo", "hi", "more"])
        async with await say(address, member, *frames) as stream:
            buffer = codec.FrameBuffer(2**20)
            with trio.fail_after(30):
                while await handshake.receive(stream, buffer) != [1, 7, "hi"]:
                    pass
        later = HELLO | {"protocol": 2, "oldest": 2}
        assert b"upgrade it" in await read_to_end(await say(address, member, later))


async def test_outsiders_get_no_link(tmp_path):
    called = []

    async def secret(peer, body):
        called.append(peer)

    async with running_meshes(tmp_path, 2, start=False) as network:
        admission.found(tmp_path / "other", name="n1", analyzer="plain/1", solid=None)
        revoked = Membership.load(tmp_path / "n1")
        admission.revoke_offline(tmp_path / "n0", "n1")
        mesh = await network.start("n0")
        mesh.serve("secret", secret)
        members = revoked.roster.members.values()
        forged = Roster.issue(revoked.key, version=9, analyzer="", founder="n0", members=members)
        for context in (
            tls.client_context(None),
            raw_context(tmp_path / "other"),
            raw_context(tmp_path / "n1"),
        ):
            claim = HELLO | {"roster_version": 9}
            for opening in (
                [HELLO],
                [claim, schema.plain(forged.signed)],
                [claim, schema.plain(revoked.roster.signed)],
            ):
                stream = await say(mesh.settings.listen, context, *opening, [0, 0, "secret", 1])
                assert mesh.roster.signed.body not in await read_to_end(stream)
        assert not called

        root = revoked.certificates.authority
        proof = revoked.key.sign(enrolment.POSSESSION, root)
        for key, problem in ((revoked.key, "revoked"), (mesh.membership.key, "signature")):
            request = enrolment.Renew(1, "renew", key.public, proof)
            with pytest.raises(Refused, match=problem):
                await enrolment.ask(mesh.settings.listen, root, request, dict)


async def test_idle_strangers_do_not_keep_members_out(tmp_path, monkeypatch):
    monkeypatch.setattr(tls, "MAX_UNAUTHENTICATED", 4)
    monkeypatch.setattr(tls, "UNAUTHENTICATED_SECONDS", 600)
    async with running_meshes(tmp_path, 2, start=False) as network:
        address = addresses.split((await network.start("n0")).settings.listen)
        async with contextlib.AsyncExitStack() as stack:
            oldest = await trio.open_tcp_stream(*address)
            for _ in range(8):
                await stack.enter_async_context(await trio.open_tcp_stream(*address))
            assert await read_to_end(oldest) == b""
            await network.start("n1")
            await network.converge()


async def test_a_member_at_anothers_address_is_not_taken_for_it(tmp_path):
    async with running_meshes(tmp_path, 2, prepare=serve_echo, start=False) as network:
        joiners = [(tmp_path / "n2", "n2", None)]
        address = network.settings["n0"].listen
        admission.admit_locally(tmp_path / "n0", joiners, founder_address=address)
        await network.start("n2", listen=address)
        with pytest.raises(Unavailable, match="another node answers"):
            await (await network.start("n1")).call("n0", "echo", 1)


async def test_a_member_cannot_forge_anothers_record(tmp_path):
    async with running_meshes(tmp_path, 3, start=False) as network:
        mesh, forger = await network.start("n0"), Membership.load(tmp_path / "n2")
        address = network.settings["n2"].listen
        fields = {"sequence": 2**50, "expires": 1e11, "address": address, "http": None}
        records = [
            NodeRecord.issue(forger.key, name=name, epoch=b"x", neighbours={"n1": 0}, **fields)
            for name in ("n0", "n1", "n2")
        ]
        notice = [6, "records", {"records": [schema.plain(record.signed) for record in records]}]
        async with await say(mesh.settings.listen, raw_context(tmp_path / "n2"), HELLO, notice):
            await eventually(lambda: mesh.record("n2"))
        assert mesh.record("n1") is None
        assert mesh.record("n0").epoch == mesh.epoch
        assert "n1" not in mesh.graph.edges("n2")


async def test_the_dht_hears_only_members_and_keeps_only_their_newest_own_records(tmp_path):
    async with running_meshes(tmp_path, 3, start=False) as network:
        mesh = await network.start("n0")
        owner, asker = (Membership.load(tmp_path / name) for name in ("n1", "n2"))
        outsider, target = NodeKey(bytes(32)), keys.node_id(owner.key.public)
        with trio.socket.socket(type=trio.socket.SOCK_DGRAM) as socket:
            await socket.bind(("127.0.0.1", 0))
            client = DhtClient(socket, mesh, asker)
            here = client.address
            genuine = client.request(owner.key, address_record(owner.key, "n1", 5, here))
            record = address_record(owner.key, "n1", 6, here)
            ignored = [
                b"",
                random.Random(2).randbytes(500),
                genuine[:-1] + b"\xff",
                client.request(outsider, address_record(outsider, "n1", 7, here)),
                owner.key.public + client.request(outsider, record)[32:],
                client.request(owner.key, record, sent=time.time() - 3600),
                client.request(owner.key, record, to=target),
            ]
            assert await client.replies_before_mine(*ignored, target=target) == 0
            assert "n1" not in client.records

            assert await client.replies_before_mine(genuine) == 1
            await client.replies_before_mine(
                client.request(asker.key, address_record(asker.key, "n1", 8, here)),
                client.request(asker.key, address_record(owner.key, "n1", 4, here)),
                client.request(asker.key, address_record(owner.key, "n1", 9, here, lifetime=-1)),
                target=target,
            )
            assert client.records["n1"]["sequence"] == 5

            await mesh.revoke("n1")
            assert await client.replies_before_mine(genuine, target=target) == 0
            assert "n1" not in client.records
