"""More callers than places, over real sockets, with and without TLS."""

import ssl
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import h11
import pytest
import trio
import trustme

from overlayd.api import places, server
from tests.support.network import until

HALF_HEADERS = b"POST /quick HTTP/1.1\r\nHost: x\r\n"
HALF_BODY = HALF_HEADERS + b"Content-Length: 2\r\n\r\n{"
# More than the system's buffers take.
LARGE = 32 << 20


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n".encode()


@pytest.fixture(params=["plain", "tls"])
def serving(request, monkeypatch):
    monkeypatch.setattr(server, "IDLE_TIMEOUT", 600)
    monkeypatch.setattr(server, "SEND_TIMEOUT", 600)
    monkeypatch.setattr(places, "LEAVING_TIMEOUT", 600)
    monkeypatch.setattr(places, "REPLY_GRACE", 600)
    ours = theirs = None
    if request.param == "tls":
        authority = trustme.CA()
        ours, theirs = (
            ssl.SSLContext(side) for side in (ssl.PROTOCOL_TLS_SERVER, ssl.PROTOCOL_TLS_CLIENT)
        )
        authority.issue_cert("127.0.0.1").configure_cert(ours)
        authority.configure_trust(theirs)

    @asynccontextmanager
    async def start(size):
        monkeypatch.setattr(server, "MAX_CONNECTIONS", size)
        listeners = await server.listen("127.0.0.1", 0, "listen")
        asked, release, streams = [], trio.Event(), []

        async def application(scope, receive, send):
            asked.append(scope["path"])
            while (await receive()).get("more_body"):
                pass
            if scope["path"] == "/held":
                site.held += 1
                try:
                    await release.wait()
                finally:
                    site.held -= 1  # It may be turned away just as its request is complete.
            await send({"type": "http.response.start", "status": 200, "headers": []})
            body = bytes(LARGE if scope["path"] == "/large" else 2)
            await send({"type": "http.response.body", "body": body})

        async def connect(sent=b""):
            """With nothing to send, not even a TLS handshake is begun."""
            stream = await trio.open_tcp_stream(*listeners[0].socket.getsockname())
            streams.append(stream)
            if theirs:
                stream = trio.SSLStream(
                    stream, theirs, server_hostname="127.0.0.1", https_compatible=True
                )
            if sent:
                await stream.send_all(sent)
            return stream

        site = SimpleNamespace(connect=connect, asked=asked, held=0, release=release.set)
        with trio.fail_after(60):
            async with trio.open_nursery() as nursery:
                nursery.start_soon(server.serve_http, application, listeners, ours)
                yield site
                nursery.cancel_scope.cancel()
        for stream in streams:
            await stream.aclose()

    return start


async def reply(stream, begun=b""):
    """The status of one whole reply. A 503 must say why, and when to come back."""
    parser, events = h11.Connection(h11.CLIENT), []
    parser.send(h11.Request(method="GET", target="/", headers=[("Host", "x")]))
    if begun:
        parser.receive_data(begun)
    while not isinstance(event := parser.next_event(), h11.EndOfMessage):
        if event is h11.NEED_DATA:
            parser.receive_data(await stream.receive_some())
        else:
            events.append(event)
    head, *body = events
    if head.status_code == 503:
        assert (b"retry-after", b"1") in head.headers
        assert b'"overloaded"' in b"".join(part.data for part in body)
    return head.status_code


async def until_closed(stream):
    received = b""
    with suppress(trio.BrokenResourceError):
        async for chunk in stream:
            received += chunk
    return received


async def test_every_caller_in_a_crowd_is_served_or_told_to_come_back(serving):
    async with serving(8) as site, trio.open_nursery() as crowd:
        statuses = []

        async def call():
            statuses.append(await reply(await site.connect(get("/held"))))

        for _ in range(100):
            crowd.start_soon(call)
        await until(lambda: (len(statuses), site.held) == (92, 8))
        site.release()
        await until(lambda: len(statuses) == 100)
        assert statuses == [503] * 92 + [200] * 8


@pytest.mark.parametrize("sent", [b"", HALF_HEADERS, HALF_BODY], ids=["nothing", "head", "body"])
async def test_a_caller_who_gives_way_before_its_request_is_whole_gets_a_503(serving, sent):
    async with serving(1) as site:
        slow = await site.connect(sent)
        await until(lambda: site.asked or sent != HALF_BODY)
        assert await reply(await site.connect(get("/quick"))) == 200
        await slow.send_all((HALF_BODY + b"}").removeprefix(sent))
        assert await reply(slow) == 503


async def test_a_kept_connection_that_gave_way_answers_its_next_request_with_a_503(serving):
    async with serving(1) as site:
        kept = await site.connect(get("/quick"))
        assert await reply(kept) == 200
        # The server may not yet have noticed that the reply is out.
        while await reply(await site.connect(get("/quick"))) != 200:
            pass
        await kept.send_all(get("/quick"))
        assert await reply(kept) == 503


async def test_a_reply_is_cut_short_only_when_its_reader_has_had_time(serving, monkeypatch):
    async with serving(1) as site:
        reader = await site.connect(get("/large"))
        begun = await reader.receive_some()
        assert await reply(await site.connect(get("/quick"))) == 503
        assert await reply(reader, begun) == 200

        await reader.send_all(get("/large"))
        await reader.receive_some()
        monkeypatch.setattr(places, "REPLY_GRACE", 0)
        assert await reply(await site.connect(get("/quick"))) == 200
        rest = await until_closed(reader)
        assert len(rest) < LARGE and b"503" not in rest


@pytest.mark.parametrize("limit", [("MAX_LEAVING", 1), ("LEAVING_TIMEOUT", 0.05)], ids=str)
async def test_callers_who_are_turned_away_cannot_stay(serving, monkeypatch, limit):
    monkeypatch.setattr(places, *limit)
    async with serving(1) as site:
        await site.connect(get("/held"))
        await until(lambda: site.held)
        first, _ = await site.connect(), await site.connect()
        # Only a connection that has been closed makes a write fail.
        with pytest.raises(trio.BrokenResourceError):
            while True:
                await first.send_all(b"x")
                await trio.sleep(0.01)
