"""Nodes on IPv6, and nodes that others reach through forwarded ports."""

import socket
import tomllib
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
import tomlkit
import trio

from overlayd.mesh import addresses
from overlayd.mesh.membership import admission
from overlayd.node.config import parse_config
from overlayd.node.setup import free_ports, is_free
from tests.support.data import ROOT
from tests.support.network import doc, network
from tests.support.web import app

DOCUMENTS = [doc(0, "ada", "a", "knee pain"), doc(1, "bo", "b", "knee scan", ["authenticated"])]


async def forward_tcp(outer, inner, tally, task_status):
    async def copy(source, sink, scope):
        with suppress(trio.BrokenResourceError):
            async for data in source:
                await sink.send_all(data)
        scope.cancel()

    async def accept(caller):
        with suppress(OSError):
            async with await trio.open_tcp_stream(*inner) as node, trio.open_nursery() as pair:
                tally["tcp", outer] += 1
                pair.start_soon(copy, caller, node, pair.cancel_scope)
                pair.start_soon(copy, node, caller, pair.cancel_scope)

    await trio.serve_tcp(accept, outer[1], host=outer[0], task_status=task_status)


async def forward_udp(outer, inner, tally, task_status):
    """For one caller."""
    with trio.socket.socket(type=socket.SOCK_DGRAM) as router:
        await router.bind(outer)
        task_status.started()
        caller = None
        while True:
            data, source = await router.recvfrom(65536)
            if source != inner:
                caller = source
            tally["udp", outer] += source == inner
            await router.sendto(data, caller if source == inner else inner)


async def move(net, at, **sections):
    path = Path(net.cluster.nodes[at].dir, "overlayd.toml")
    await net.stop(at)
    path.write_text(tomlkit.dumps(tomllib.loads(path.read_text()) | sections))
    node = await net.start(at)
    net.cluster.nodes[at] = replace(net.cluster.nodes[at], http=node.config.http_url)
    await net.settle()


async def check_all_paths(net, address, newcomer):
    """Links, the DHT, HTTP with a proof that both nodes check, and joining."""
    with trio.fail_after(30):
        while not (record := await net.nodes[1].mesh._directory.find("n0", 0)) or (
            record.address != address
        ):
            await trio.sleep(0.05)
    assert (await net.search("knee", entry=1, route="direct")).hits[0].node == "n0"
    async with app(net, net.reader("cy")) as reader:
        answer = (await reader.search("knee")).json()
    assert (answer["total"], answer["complete"]) == (2, True)
    invitation = admission.invite(net.nodes[0].folder, address=address, lifetime=60, solid=None)
    await admission.join(newcomer, invitation, name="late", solid=None)
    assert "late" in net.nodes[0].mesh.roster.members


async def test_a_node_behind_forwarded_ports_is_reached_at_what_it_advertises(tmp_path, nursery):
    link, http, outer_link, outer_http = (("127.0.0.1", port) for port in free_ports(4))
    tally, text = Counter(), "{0[0]}:{0[1]}".format
    await nursery.start(forward_tcp, outer_link, link, tally)
    await nursery.start(forward_udp, outer_link, link, tally)
    await nursery.start(forward_tcp, outer_http, http, tally)
    async with network(tmp_path, DOCUMENTS) as net:
        await move(
            net,
            0,
            network={"listen": text(link), "advertise": text(outer_link)},
            http={"listen": text(http), "url": f"http://{text(outer_http)}/"},
        )
        # So that it must dial, and has forgotten what the DHT told it.
        await move(net, 1)
        await check_all_paths(net, text(outer_link), tmp_path / "late")
        with trio.fail_after(30):
            while not tally["udp", outer_link]:
                await net.nodes[1].mesh._directory.find("n0", 2**62)
    assert tally["tcp", outer_link] and tally["tcp", outer_http]


async def test_links_the_dht_http_and_proofs_work_over_ipv6(tmp_path):
    if not is_free("::1", 0):
        pytest.skip("this machine has no IPv6 loopback")
    places = [f"[::1]:{port}" for port in free_ports(4)]
    async with network(tmp_path, DOCUMENTS) as net:
        for at in (0, 1):
            await move(net, at, network={"listen": places[at]}, http={"listen": places[at + 2]})
        await check_all_paths(net, places[0], tmp_path / "late")


@pytest.mark.parametrize(
    ("name", "advertised", "url"),
    [
        ("behind-proxy", ("pods.example", 7400), "https://search.example/"),
        ("behind-nat", ("clinic.example", 17400), "https://clinic.example/"),
    ],
)
def test_the_example_configurations_load(name, advertised, url):
    config = parse_config((ROOT / "config" / f"{name}.toml").read_text())
    assert (addresses.split(config.network.advertise), config.http_url) == (advertised, url)
