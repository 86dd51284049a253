"""The production Mesh on virtual time, where waits can be stated exactly."""

from dataclasses import replace

import pytest
import trio

from overlayd.errors import Unavailable
from overlayd.mesh.waiting import Awareness
from tests.support.mesh import converged, memory_meshes, ring_neighbours


def stranger_to(mesh):
    return next(n for n in mesh.roster.members if n != mesh.name and n not in mesh.neighbours())


async def test_a_network_given_its_own_records_starts_converged(autojump_clock):
    async with memory_meshes(30) as network:
        expected = ring_neighbours(network.meshes)
        assert {n: set(m.neighbours()) for n, m in network.meshes.items()} == expected
    async with memory_meshes(30, neighbours=expected) as network:
        await trio.sleep(10)
        assert converged(network.meshes.values())
        assert {m.record(n).sequence for n, m in network.meshes.items()} == {1}


async def test_survivors_reconnect_within_a_second_of_ten_in_fifty_dying(autojump_clock):
    async with memory_meshes(50) as network:
        # Consecutive ids take away the most first choices.
        for name in network.meshes["n0"].roster.ring[:10]:
            network.kill(name)
        await trio.sleep(1)
        assert converged(network.meshes.values())
        for mesh in network.meshes.values():
            assert not any(member.suspected for member in mesh.statistics().members)


async def test_a_partition_heals_into_the_preferred_graph(autojump_clock):
    async with memory_meshes(10) as network:
        meshes = network.meshes
        west = {"n0", "n1", "n2", "n3"}
        network.cut(west)
        await trio.sleep(40)
        assert set(meshes["n0"].graph.parents("n0")) == west - {"n0"}
        assert set(meshes["n9"].graph.parents("n9")) == meshes.keys() - west - {"n9"}
        network.cut(())
        await trio.sleep(4)
        assert converged(meshes.values())
        assert {n: set(m.neighbours()) for n, m in meshes.items()} == ring_neighbours(meshes)


@pytest.mark.parametrize("linked", [True, False])
async def test_a_silent_peer_costs_one_wait_and_is_forgiven_when_back(autojump_clock, linked):
    async with memory_meshes(8) as network:
        mesh = network.meshes["n0"]
        peer = mesh.neighbours()[0] if linked else stranger_to(mesh)
        network.cut({peer})
        started = trio.current_time()
        with pytest.raises(Unavailable, match="answer"):
            await mesh.call(peer, "echo", 1)
        assert 1.9 < trio.current_time() - started < 2.5
        assert mesh.suspected(peer)

        await trio.sleep(20)
        started = trio.current_time()
        with pytest.raises(Unavailable):
            await mesh.call(peer, "echo", 1)
        assert trio.current_time() == started

        network.cut(())
        await trio.sleep(3.1)
        assert not mesh.suspected(peer)
        assert (await mesh.call(peer, "echo", 1)).body == 1


async def test_a_silent_peer_is_suspected_even_if_the_caller_gave_up(autojump_clock):
    async with memory_meshes(2) as network:
        network.cut({"n1"})
        with trio.move_on_after(0.1):
            await network.meshes["n0"].call("n1", "echo", 1)
        await trio.sleep(2.4)
        assert network.meshes["n0"].suspected("n1")


async def test_a_slow_handler_is_not_mistaken_for_silence(autojump_clock):
    async def slow(peer, body):
        await trio.sleep(30)
        return "done"

    async with memory_meshes(2) as network:
        network.meshes["n1"].serve("slow", slow)
        assert (await network.meshes["n0"].call("n1", "slow", None)).body == "done"


async def test_a_node_that_stalled_waits_longer_before_blaming_others(autojump_clock):
    async with memory_meshes(2) as network, trio.open_nursery() as nursery:

        async def stall_then_mend():
            await trio.sleep(0.5)
            autojump_clock.jump(20)
            await trio.sleep(3)
            network.cut(())

        network.cut({"n1"})
        nursery.start_soon(stall_then_mend)
        assert (await network.meshes["n0"].call("n1", "echo", 1)).body == 1


async def test_extra_patience_wears_off(autojump_clock):
    awareness = Awareness()
    awareness.woke(trio.current_time() - 60)
    assert awareness.patience(2) == 10
    await trio.sleep(30)
    assert awareness.patience(2) < 2.1


async def test_callers_share_one_dial_and_the_idle_link_closes(autojump_clock):
    async with memory_meshes(8, idle_close=20) as network:
        mesh = network.meshes["n0"]
        peer = stranger_to(mesh)
        network.dials.clear()
        async with trio.open_nursery() as nursery:
            for _ in range(20):
                nursery.start_soon(mesh.call, peer, "echo", 1)
        assert network.dials == [("n0", peer)]
        assert peer not in mesh.neighbours()
        assert mesh.statistics().open_links == 4
        await trio.sleep(40)
        assert mesh.statistics().open_links == 3
        assert not mesh.suspected(peer)


async def test_only_neighbours_links_are_pinged_every_few_seconds(autojump_clock):
    async with memory_meshes(8) as network:
        mesh = network.meshes["n0"]

        async def frames_in_two_minutes():
            before = mesh.statistics().frames_sent
            await trio.sleep(120)
            return mesh.statistics().frames_sent - before

        await trio.sleep(10)
        usual = await frames_in_two_minutes()
        await mesh.call(stranger_to(mesh), "echo", 1)
        assert usual >= 25 * len(mesh.neighbours())
        assert await frames_in_two_minutes() - usual < 10


async def test_a_silent_link_to_a_member_that_has_restarted_is_soon_closed(autojump_clock):
    async with memory_meshes(8) as network:
        mesh = network.meshes["n0"]
        await mesh.call(peer := stranger_to(mesh), "echo", 1)
        network.cut([peer])
        await trio.sleep(12)
        assert mesh.connected(peer)
        record = mesh.record(peer)
        mesh._peers.learn(replace(record, epoch=b"another", sequence=record.sequence + 1), None)
        await trio.sleep(8)
        assert not mesh.connected(peer)


async def test_no_call_fails_as_idle_links_close_under_it(autojump_clock):
    async with memory_meshes(8, idle_close=0.4, spare_heartbeat=0.5) as network:
        mesh = network.meshes["n0"]
        peer = stranger_to(mesh)
        for n in range(20):
            assert (await mesh.call(peer, "echo", n)).body == n
            await trio.sleep(0.5)
        assert network.dials.count(("n0", peer)) > 1


async def test_records_are_renewed_while_a_node_lives_and_expire_after(autojump_clock):
    async with memory_meshes(3, record_lifetime=40) as network:
        network.kill("n2")
        await trio.sleep(100)
        assert network.meshes["n0"].record("n1") is not None
        assert network.meshes["n0"].record("n2") is None
        assert network.meshes["n0"].address("n2") == "n2:1"
