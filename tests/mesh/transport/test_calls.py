import random

import pytest
import trio

from overlayd.errors import BadInput, OverlaydError, Overloaded, Refused, Unavailable
from overlayd.mesh.transport import link
from overlayd.wire import codec
from tests.support.mesh import eventually, line, running_meshes, serve_echo


class Hanging:
    def __init__(self):
        self.running = 0

    async def __call__(self, peer, body):
        self.running += 1
        try:
            await trio.sleep_forever()
        finally:
            self.running -= 1


async def test_a_call_names_its_caller_and_reports_its_frames(tmp_path):
    async def greet(peer, body):
        return [peer, body]

    async with running_meshes(tmp_path, 2) as network:
        network[1].serve("greet", greet)
        reply = await network[0].call("n1", "greet", {"a": b"x"})
        assert reply.body == ["n0", {"a": b"x"}]
        assert reply.sent == len(codec.frame([0, 0, "greet", {"a": b"x"}]))
        assert reply.received == len(codec.frame([1, 0, reply.body]))
        assert (await network[1].call("n1", "greet", 1)).body == ["n1", 1]


async def test_errors_cross_as_themselves_and_bugs_as_nothing(tmp_path, logs):
    async def handler(peer, body):
        if body == "refuse":
            async with trio.open_nursery():
                raise Refused("no\x1b[2J entry")
        if body == "unencodable":
            return object()
        raise KeyError(body)

    async with running_meshes(tmp_path, 2, prepare=serve_echo) as network:
        network[1].serve("op", handler)
        with pytest.raises(Refused, match=r"^no \[2J entry$"):
            await network[0].call("n1", "op", "refuse")
        for body in ("syphilis", "unencodable"):
            with pytest.raises(OverlaydError, match=r"^internal error"):
                await network[0].call("n1", "op", body)
        with pytest.raises(OverlaydError, match="does not know the operation 'other'"):
            await network[0].call("n1", "other", None)
        with pytest.raises(Unavailable, match="not a member"):
            await network[0].call("n9", "echo", None)
        assert (await network[0].call("n1", "echo", 1)).body == 1
    assert "KeyError" in [entry.get("error") for entry in logs]
    assert "syphilis" not in str(logs)


async def test_cancelling_a_call_or_losing_the_link_stops_the_handler(tmp_path):
    hanging = Hanging()

    async def lose():
        with pytest.raises(Unavailable):
            await network[0].call("n1", "hang", None)

    async with running_meshes(tmp_path, 2) as network:
        network[1].serve("hang", hanging)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(network[0].call, "n1", "hang", None)
            await eventually(lambda: hanging.running == 1)
            nursery.cancel_scope.cancel()
        await eventually(lambda: hanging.running == 0)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(lose)
            await eventually(lambda: hanging.running == 1)
            await network.stop("n0")
        await eventually(lambda: hanging.running == 0)


async def test_calls_past_the_limit_are_refused_at_once(tmp_path):
    hanging = Hanging()
    async with running_meshes(tmp_path, 2, prepare=serve_echo) as network:
        network[1].serve("hang", hanging)
        async with trio.open_nursery() as nursery:
            for _ in range(1024):
                nursery.start_soon(network[0].call, "n1", "hang", None)
            await eventually(lambda: hanging.running == 1024)
            with pytest.raises(Overloaded):
                await network[0].call("n1", "echo", 1)
            assert (await network[1].call("n0", "echo", 1)).body == 1
            nursery.cancel_scope.cancel()
        await eventually(lambda: hanging.running == 0)


async def test_large_replies_arrive_whole_and_oversized_ones_spare_the_link(tmp_path):
    block = random.Random(0).randbytes(2**20)

    async def blocks(peer, count):
        return block * count

    async with running_meshes(tmp_path, 2, prepare=serve_echo) as network:
        network[1].serve("blocks", blocks)
        assert (await network[0].call("n1", "blocks", 20)).body == block * 20
        with pytest.raises(OverlaydError, match="over the limit"):
            await network[0].call("n1", "blocks", 64)
        with pytest.raises(BadInput, match="at most"):
            await network[0].call("n1", "echo", bytes(link.MAX_REQUEST_BYTES))
        for size in (16370, 16384, 65536, 3 * 2**20):
            body = (block * 3)[:size]
            assert (await network[0].call("n1", "echo", body)).body == body


async def test_everyone_dialling_everyone_at_once_fails_no_call(tmp_path):
    async def slow_echo(peer, body):
        await trio.sleep(0.02)
        return body

    async def talk(mesh, peer):
        for n in range(5):
            assert (await mesh.call(peer, "echo", n)).body == n

    async with running_meshes(
        tmp_path, 5, neighbours=line(5), prepare=lambda mesh: mesh.serve("echo", slow_echo)
    ) as network:
        async with trio.open_nursery() as nursery:
            for mesh in network:
                for peer in mesh.roster.members:
                    nursery.start_soon(talk, mesh, peer)
        await eventually(lambda: all(mesh.statistics().open_links == 4 for mesh in network))
        assert [mesh.neighbours() for mesh in network] == line(5)


async def test_a_refused_connection_is_no_cause_for_suspicion(tmp_path):
    async with running_meshes(tmp_path, 2) as network:
        await network.stop("n1")
        await eventually(lambda: not network[0].neighbours())
        with pytest.raises(Unavailable, match="connection refused"):
            await network[0].call("n1", "echo", None)
        assert not network[0].suspected("n1")
        assert [m.reachable for m in network[0].statistics().members] == [True, False]
