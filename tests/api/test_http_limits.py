import json
from contextlib import suppress

import trio

from overlayd.api import places, server
from overlayd.lab.podhost.controls import Fault
from overlayd.search.entry import node as entry_node
from tests.support.network import doc, network, until
from tests.support.web import app, web

NOTES = [doc(0, "ada", "a", "knee"), doc(1, "bea", "b", "knee hip")]
NO_CACHE = {"index": {"cache_seconds": 0}}
HALF_HEADERS = b"POST /v1/search HTTP/1.1\r\nHost: x\r\n"
HALF_BODY = HALF_HEADERS + b"Content-Length: 20\r\n\r\n{"


async def connect(net, sent=b""):
    stream = await trio.open_tcp_stream("127.0.0.1", int(net.cluster.nodes[0].http[:-1][17:]))
    await stream.send_all(sent)
    return stream


async def slow_search(net, **fields):
    body = json.dumps({"query": "hip", "timeout": 300, **fields}).encode()
    return await connect(net, HALF_HEADERS + b"Content-Length: %d\r\n\r\n%s" % (len(body), body))


async def rest_of(stream):
    """All that the server sends before it closes the connection."""
    received = b""
    with trio.fail_after(20), suppress(trio.BrokenResourceError):
        async with stream:
            async for chunk in stream:
                received += chunk
    return received


async def test_a_request_past_a_limit_is_told_which(tmp_path):
    async with network(tmp_path, NOTES[:1]) as net, web(net) as http:
        for body, message in [
            ({"query": "a" * 4097}, "4,096"),
            ({"query": " ".join(map(str, range(257)))}, "256"),
            ({"query": "a", "top": 10_001}, "10,000"),
            ({"query": "a", "timeout": 601}, "600"),
            ({"query": "a", "hops": 1001}, "1,000"),
            ({"query": "a", "route": "nowhere"}, "guided"),
            ({"query": "a", "padding": "x" * 65_536}, "65,536"),
            ({"query": ""}, "empty"),
            ({"query": "\ud800"}, "JSON"),
            ([], "JSON object"),
        ]:
            reply = await http.post("v1/search", content=json.dumps(body))
            assert (reply.status_code, message in reply.text) == (400, True), reply.text
        assert (await http.post("v1/search", content='{"a":' + "[" * 60_000)).status_code == 400
        for path, status in (("v1/search", 405), ("v1/node/", 404), ("v2/search", 404)):
            reply = await http.get(path)
            assert (reply.status_code, "openapi.json" in reply.text) == (status, True)
        endless = await connect(net, HALF_HEADERS + b"X: " + b"x" * server.MAX_HEADER_BYTES)
        assert (await rest_of(endless)).startswith(b"HTTP/1.1 431")


async def test_a_reader_past_the_rate_limit_costs_others_at_that_address_nothing(tmp_path):
    config = {"http": {"requests_per_second": 0.5}}
    async with (
        network(tmp_path, NOTES[:1], config=config) as net,
        app(net, net.reader("rita")) as rita,
        app(net, net.reader("sam")) as sam,
    ):

        async def refused(search):
            statuses = [(await search()).status_code for _ in range(30)]
            return statuses[0] == 200 and 429 in statuses

        assert await refused(lambda: rita.search("knee"))
        assert (await sam.search("knee")).is_success
        assert await refused(lambda: sam.http.post("v1/search", json={"query": "knee"}))


async def test_a_client_that_hangs_up_stops_the_work_on_every_node(tmp_path):
    async with network(tmp_path, NOTES, config=NO_CACHE) as net:
        net.sites[1].controls.faults = [Fault(delay=60)]
        far, tally = net.nodes[1].client, net.nodes[0].engine.entry.tally
        async with await slow_search(net):
            await until(lambda: far.statistics().in_flight)
        await until(lambda: not far.statistics().in_flight and not tally.running, seconds=8)


async def test_a_full_node_refuses_at_once_and_recovers(tmp_path, monkeypatch):
    monkeypatch.setattr(entry_node, "MAX_QUERIES_FOR_ALL", 1)
    monkeypatch.setattr(entry_node, "MAX_QUERIES_PER_READER", 2)
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 3)
    async with network(tmp_path, NOTES, config=NO_CACHE) as net, web(net) as http:
        net.sites[1].controls.faults = [Fault(delay=60)]
        tally, slow = net.nodes[0].engine.entry.tally, []

        async def add_slow(**fields):
            slow.append(await slow_search(net, **fields))
            await until(lambda: tally.running == len(slow))

        async def refusal(**fields):
            reply = await http.post("v1/search", json={"query": "knee", **fields})
            return reply.status_code, reply.json()["error"]["message"]

        await add_slow(top=None)
        assert "for all hits" in (await refusal(top=None, timeout=0.1))[1]
        await add_slow()
        assert await refusal() == (429, "A reader may run 2 searches at once.")
        monkeypatch.setattr(entry_node, "MAX_QUERIES", 2)
        assert await refusal() == (429, "This node is running 2 searches. Try again soon.")
        monkeypatch.undo()
        # The connection that was just answered must give way at once.
        monkeypatch.setattr(places, "REPLY_GRACE", 0)
        await add_slow()
        async with web(net) as late:
            assert (await late.post("v1/search", json={"query": "knee"})).status_code == 503

        net.sites[1].controls.faults = []
        for stream in slow:
            await stream.aclose()
        await until(lambda: not tally.running)
        async with web(net) as late:
            assert (await late.post("v1/search", json={"query": "knee"})).json()["total"] == 2


async def test_idle_and_slow_connections_give_way_and_do_not_delay_stopping(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 3)
    monkeypatch.setattr(server, "IDLE_TIMEOUT", 600)
    monkeypatch.setattr("overlayd.api.http.BODY_TIMEOUT", 600)
    replies = []

    async def listen(idler):
        replies.append(await rest_of(idler))

    async with network(tmp_path, NOTES[:1]) as net, trio.open_nursery() as nursery:
        for sent in (b"", HALF_HEADERS, HALF_BODY) * 2:
            nursery.start_soon(listen, await connect(net, sent))
        await until(lambda: len(replies) >= 3)
        assert [reply[:12] for reply in replies] == [b"HTTP/1.1 503"] * 3
        async with web(net) as http:
            assert (await http.post("v1/search", json={"query": "knee"})).json()["total"] == 1
        # This one asks for megabytes and reads none of them.
        deaf = await connect(net, b"GET /v1/openapi.json HTTP/1.1\r\nHost: x\r\n\r\n" * 900)
        await trio.sleep(0.5)
        with trio.fail_after(20):
            await net.stop(0)
        await rest_of(deaf)


async def test_a_request_that_never_finishes_arriving_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "IDLE_TIMEOUT", 3)
    monkeypatch.setattr("overlayd.api.http.BODY_TIMEOUT", 0.2)
    async with network(tmp_path, NOTES[:1]) as net:
        streams = [await connect(net, sent) for sent in (b"", HALF_HEADERS, HALF_BODY)]
        silent, headers, body = [await rest_of(stream) for stream in streams]
        assert silent == headers == b""
        assert b"did not arrive" in body


async def test_a_connection_is_let_go_as_soon_as_its_client_has_finished(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "IDLE_TIMEOUT", 600)
    async with network(tmp_path, NOTES[:1]) as net:
        stream = await connect(net, b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
        reply = b""
        while not reply.endswith(b"ok\n"):
            reply += await stream.receive_some()
        await stream.send_eof()
        assert await rest_of(stream) == b""
