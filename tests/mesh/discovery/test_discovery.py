import socket
import threading

import pytest

from overlayd.env import Env
from overlayd.errors import BadInput
from overlayd.mesh import addresses
from overlayd.mesh.mesh import MeshSettings, open_mesh
from tests.support.mesh import eventually, free_address, line, running_meshes, serve_echo


async def test_eight_nodes_settle_at_three_neighbours_each(tmp_path):
    async with running_meshes(tmp_path, 8, http=[f"http://h{i}/" for i in range(8)]) as network:
        await eventually(lambda: all(len(mesh.neighbours()) == 3 for mesh in network))
        record = network[2].record("n5")
        assert (record.http, record.epoch) == ("http://h5/", network[5].epoch)
        assert record.address == network.settings["n5"].listen
    assert "dht" not in [thread.name for thread in threading.enumerate()]


async def test_a_line_forms_even_if_the_founder_starts_last(tmp_path):
    async with running_meshes(tmp_path, 8, neighbours=line(8), start=False) as network:
        for i in reversed(range(8)):
            await network.start(f"n{i}")
        await network.converge()
        assert network[3].graph.parents("n0") == {f"n{i + 1}": f"n{i}" for i in range(7)}


async def test_the_dht_alone_introduces_nodes_that_have_no_link_to_the_founder(tmp_path):
    # n0 waits for n3, which never starts, so no record can travel by link.
    pinned = [["n3"], ["n2"], ["n1"], ["n0"]]
    async with running_meshes(tmp_path, 4, neighbours=pinned, start=False) as network:
        for name in ("n0", "n1", "n2"):
            await network.start(name)
        await eventually(lambda: network[1].neighbours() == ["n2"])

        # Now each has only a stale address for the other, and the DHT a stale record.
        await network.stop("n1")
        await network.stop("n2")
        await network.start("n1", listen=free_address())
        await network.start("n2", listen=free_address())
        await eventually(lambda: network[1].neighbours() == ["n2"])
        assert network[0].statistics().frames_received == 0


async def test_a_node_rejoins_at_a_new_address_with_the_founder_gone(tmp_path):
    async with running_meshes(tmp_path, 4, prepare=serve_echo) as network:
        before = network[3].epoch
        await network.stop("n0")
        await network.stop("n3")
        moved = free_address()
        await network.start("n3", listen=moved)
        await network.converge()
        for name in ("n1", "n2"):
            assert network[name].record("n3").address == moved
            assert network[name].record("n3").epoch != before
            assert (await network[name].call("n3", "echo", 1)).body == 1


async def test_a_node_whose_clock_went_back_and_cache_broke_still_replaces_its_record(tmp_path):
    class Ahead(Env):
        def now(self):
            return super().now() + 300

    async with running_meshes(tmp_path, 2, start=False) as network:
        await network.start("n0")
        await network.start("n1", env=Ahead())
        await network.converge()
        await network.stop("n1")
        (tmp_path / "n1/mesh/records.cbor").write_bytes(b"junk")
        await network.start("n1", listen=free_address())
        await eventually(lambda: network[0].record("n1").epoch == network[1].epoch)


async def test_host_names_work_as_addresses(tmp_path):
    async with running_meshes(tmp_path, 3, neighbours=line(3), start=False) as network:
        for name, settings in network.settings.items():
            await network.start(name, listen=settings.listen.replace("127.0.0.1", "localhost"))
        await network.converge()
        assert network[0].record("n2").address.startswith("localhost:")


async def test_ipv6_addresses_work(tmp_path):
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    async with running_meshes(tmp_path, 2, start=False) as network:
        await network.start("n0")
        await network.start("n1", listen=free_address().replace("127.0.0.1", "[::1]"))
        await network.converge()
        assert network[0].record("n1").address.startswith("[::1]:")


@pytest.mark.parametrize("kind", [socket.SOCK_STREAM, socket.SOCK_DGRAM])
async def test_a_busy_port_is_named_with_its_fix(tmp_path, kind):
    async with running_meshes(tmp_path, 1, start=False) as network:
        settings = network.settings["n0"]
        with socket.socket(type=kind) as squatter:
            squatter.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
            squatter.bind(addresses.split(settings.listen))
            if kind == socket.SOCK_STREAM:
                squatter.listen()
            with pytest.raises(BadInput, match=f"{settings.listen}.*in use.*`listen`"):
                await open_mesh(tmp_path / "n0", settings, solid=None, env=Env()).run()
        await network.start("n0")


@pytest.mark.parametrize(
    ("listen", "problem"),
    [("0.0.0.0:7400", "advertise"), ("[::]:7400", "advertise")]
    + [(bad, "HOST:PORT") for bad in ("host", "::1:7400", "a:0", "a:70000", "a..b:1", "[1]:1")],
)
def test_an_unusable_address_is_refused(tmp_path, listen, problem):
    with pytest.raises(BadInput, match=problem):
        open_mesh(tmp_path, MeshSettings(listen), solid=None, env=Env())
