import gzip
import socket
import tracemalloc
from email.utils import formatdate

import pytest
import trio

from overlayd.errors import BadInput, Malformed, OverlaydError, Refused, Unavailable
from overlayd.solid.http.client import Response, ServerError, SolidClient, TooLarge, Unreachable
from overlayd.solid.http.response import Headers
from tests.support.scripted import Clock, forbid_name_lookups, reply, serving, until


def in_turn(*answers):
    remaining = iter(answers)
    return lambda request: next(remaining)


async def test_requests_share_one_connection_and_client_errors_are_returned():
    answers = in_turn(reply(201), reply(404, b"no"), reply(200, b"text", ETag='"1"'))
    async with serving(answers) as server, SolidClient() as client:
        assert (await client.put(server.url + "a", b"body", "text/plain")).status == 201
        assert (await client.delete(server.url + "b")).status == 404
        got = await client.get(server.url + "a%20b")
    assert (got.content, got.etag, got.headers["eTAG"], got.attempts) == (b"text", '"1"', '"1"', 1)
    assert (server.connections, server.paths) == (1, ["/a", "/b", "/a%20b"])
    assert server.requests[0].body == b"body"
    assert server.requests[0].headers["content-type"] == "text/plain"
    counted = client.statistics()
    assert (counted.requests, counted.bytes_sent, counted.bytes_received) == (3, 4, 6)


async def test_requests_past_the_limit_wait_their_turn_in_order():
    gate = trio.Semaphore(0)

    async def answer(request):
        await gate.acquire()
        return reply()

    async with serving(answer) as server, SolidClient(parallel=2) as client:
        async with trio.open_nursery() as nursery:
            for n in range(8):
                nursery.start_soon(client.get, f"{server.url}{n}")
                await until(lambda n=n: len(server.requests) + client.statistics().waiting > n)
            assert len(server.requests) == client.statistics().in_flight == 2
            for n in range(8):
                gate.release()
                await until(lambda n=n: len(server.requests) == min(n + 3, 8))
        assert server.paths == [f"/{n}" for n in range(8)]
        assert server.connections == 2


async def test_a_cancelled_request_frees_its_slot_and_its_answer_goes_to_nobody_else():
    late = trio.Event()

    async def answer(request):
        if request.path == "/slow":
            await late.wait()
        return reply(body=request.path.encode())

    async with serving(answer) as server, SolidClient(parallel=1) as client:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(client.get, server.url + "slow")
            await until(lambda: server.requests)
            nursery.cancel_scope.cancel()
        late.set()
        assert (await client.get(server.url + "next")).content == b"/next"


async def test_a_busy_server_is_tried_again_no_sooner_than_it_asks():
    answers = in_turn(reply(502), reply(429, retry_after=1), reply(body=b"at last"))
    async with serving(answers) as server, SolidClient() as client:
        started = trio.current_time()
        response = await client.get(server.url)
    assert (response.content, response.attempts) == (b"at last", 3)
    assert trio.current_time() - started >= 1


@pytest.mark.parametrize(
    ("method", "answer", "requests"),
    [
        ("GET", reply(500), 2),
        ("GET", reply(503, retry_after="soon"), 2),
        ("GET", reply(501), 1),
        ("GET", reply(503, retry_after=3600), 1),
        ("GET", reply(503, retry_after=formatdate(Clock().now() + 3600, usegmt=True)), 1),
        ("POST", reply(500), 1),
        ("POST", reply(429), 2),
    ],
)
async def test_retries_are_bounded_and_never_repeat_a_post_that_may_have_run(
    method, answer, requests
):
    async with serving(lambda _: answer) as server, SolidClient(env=Clock()) as client:
        with pytest.raises(ServerError) as caught:
            await client.request(method, server.url + "diagnosis.txt", retries=1)
    assert len(server.requests) == requests
    assert "diagnosis" not in str(caught.value)


async def test_a_kept_connection_that_the_server_dropped_costs_no_retry():
    answers = in_turn(reply(), None, reply(body=b"again"))
    async with serving(answers) as server, SolidClient() as client:
        await client.get(server.url)
        response = await client.get(server.url, retries=0)
    assert (response.content, response.attempts) == (b"again", 2)


async def test_an_interim_answer_is_never_taken_for_the_answer():
    early = b"HTTP/1.1 103 Early Hints\r\n\r\n"
    answers = in_turn(early + reply(body=b"first"), reply(body=b"second"))
    async with serving(answers) as server, SolidClient() as client:
        assert (await client.get(server.url)).content == b"first"
        assert (await client.get(server.url)).content == b"second"


async def test_a_closed_port_is_unreachable_and_the_reason_names_no_document():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        async with SolidClient() as client:
            with pytest.raises(Unreachable, match=r"^the server cannot be reached$"):
                await client.get(f"http://127.0.0.1:{held.getsockname()[1]}/ada/x", retries=0)


@pytest.mark.parametrize("sent", [b"", b"SSH-2.0\r\n\r\n", reply(body=b"half", content_length=9)])
async def test_a_broken_answer_is_never_taken_for_a_whole_one(sent):
    async with serving(lambda r: r.stream.send_all(sent)) as server, SolidClient() as client:
        with pytest.raises(Unreachable):
            await client.get(server.url, retries=0)


async def test_a_body_that_trickles_meets_the_deadline():
    async def trickle(request):
        await request.stream.send_all(reply(content_length=10_000))
        while True:
            await request.stream.send_all(b"x")
            await trio.sleep(0.02)

    async with serving(trickle) as server, SolidClient(timeout=0.2) as client:
        with pytest.raises(Unavailable, match=r"within 0\.2 s"):
            await client.get(server.url)


async def test_the_size_cap_is_exact_for_declared_and_streamed_bodies():
    chunked = b"5\r\n12345\r\n" * 2 + b"0\r\n\r\n"
    streamed = reply(body=chunked, content_length=None, transfer_encoding="chunked")
    for answer in (reply(body=b"1234512345"), streamed):
        async with serving(lambda _, a=answer: a) as server, SolidClient() as client:
            with pytest.raises(TooLarge):
                await client.get(server.url, max_bytes=9)
            assert (await client.get(server.url, max_bytes=10)).content == b"1234512345"


async def test_a_long_error_page_does_not_hide_its_status():
    async with serving(lambda _: reply(404, b"x" * 100_000)) as server, SolidClient() as client:
        assert (await client.get(server.url, max_bytes=10)).status == 404


async def test_compressed_bodies_are_decoded_but_never_past_the_cap():
    bodies = gzip.compress(b"te") + gzip.compress(b"xt"), gzip.compress(b"text")[:-6]
    bomb = gzip.compress(bytes(30_000_000))
    answers = in_turn(*(reply(body=body, content_encoding="gzip") for body in (*bodies, bomb)))
    async with serving(answers) as server, SolidClient() as client:
        assert (await client.get(server.url)).content == b"text"
        with pytest.raises(Malformed, match="damaged"):
            await client.get(server.url)
        tracemalloc.start()
        try:
            with pytest.raises(TooLarge):
                await client.get(server.url, max_bytes=100_000)
            assert tracemalloc.get_traced_memory()[1] < 5_000_000
        finally:
            tracemalloc.stop()


async def test_redirects_are_followed_but_not_for_ever():
    def answer(request):
        return reply() if request.path == "/pod/" else reply(301, location=request.path + "/")

    async with serving(answer) as server, SolidClient() as client:
        response = await client.get(server.url + "pod")
        assert (response.url, response.attempts) == (server.url + "pod/", 2)
        with pytest.raises(Malformed, match="too many"):
            await client.get(server.url + "loop")


async def test_a_write_is_not_repeated_at_another_origin():
    async with (
        serving(lambda _: reply()) as other,
        serving(lambda _: reply(307, location=other.url)) as server,
        SolidClient() as client,
    ):
        assert (await client.put(server.url, b"private", "text/plain")).status == 307
    assert other.connections == 0


async def test_names_under_localhost_are_loopback_and_only_other_hosts_use_the_proxy(monkeypatch):
    forbid_name_lookups()
    async with serving(lambda _: reply()) as proxy, serving(lambda _: reply()) as server:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        async with SolidClient() as client:
            await client.get(f"http://ada.localhost:{server.port}/a")
            await client.get("http://pods.invalid/b")
    assert [r.headers["host"] for r in server.requests] == [f"ada.localhost:{server.port}"]
    assert proxy.paths == ["http://pods.invalid/b"]


async def test_unusable_addresses_and_headers_are_bad_input():
    async with serving(lambda _: reply()) as server, SolidClient() as client:
        for url in ("", "pod/", "file:///x", "http://", server.url.replace("//", "//me:pw@")):
            with pytest.raises(BadInput):
                await client.get(url)
        with pytest.raises(BadInput):
            await client.get(server.url, headers={"slug": "a\r\nx: y"})
        assert server.requests == []
        assert (await client.get(server.url)).ok


def test_links_and_media_types_are_read_as_servers_write_them():
    headers = [
        ("Link", '<a,b.acl>; title="x, <y>; rel=type"; rel="ACL other", <t1>;rel=type'),
        ("link", '<t2>; rel="type", <t3>; rel="type"; anchor="#else"'),
        ("Content-Type", 'Text/Plain ; Charset="ISO-8859-1"'),
    ]
    response = Response(200, Headers(headers), b"", "https://pods.example/ada/a,b")
    assert response.link("acl") == "https://pods.example/ada/a,b.acl"
    assert response.links("type") == ["https://pods.example/ada/t1", "https://pods.example/ada/t2"]
    assert response.link("next") is None
    assert (response.media_type, response.charset) == ("text/plain", "iso-8859-1")


@pytest.mark.parametrize(
    ("status", "kind"), [(401, Refused), (403, Refused), (404, OverlaydError), (503, Unavailable)]
)
def test_a_failed_status_says_what_was_being_done(status, kind):
    with pytest.raises(OverlaydError, match=f"while writing the index .HTTP {status}") as caught:
        Response(status, Headers(), b"", "https://x.example/").raise_for_status("writing the index")
    assert type(caught.value) is kind
