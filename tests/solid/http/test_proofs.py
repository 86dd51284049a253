"""Servers that hold a client to RFC 9449."""

from contextlib import asynccontextmanager

import pytest

from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.credentials import Credentials
from tests.support.scripted import reply, serving
from tests.support.tokens import part


def issuer(request):
    base = f"http://{request.headers['host']}/"
    return reply(body={"issuer": base, "token_endpoint": base + "token", "access_token": "t"})


@asynccontextmanager
async def signed_in(answer):
    """`answer` is given a request's proof, and the URL that the request was sent to."""

    def pod(request):
        return answer(part(request.headers["dpop"]), server.url + request.path[1:])

    async with (
        serving(issuer) as login,
        serving(pod) as server,
        SolidClient(Credentials(login.url + "#me", login.url, "id", "s")) as client,
    ):
        yield server, client


def challenge(nonce):
    return reply(401, www_authenticate='DPoP error="use_dpop_nonce"', dpop_nonce=nonce)


async def test_a_servers_nonce_is_learnt_kept_up_to_date_and_shown_to_no_other():
    nonces = ["n1", "n2", "n3", "n4"]

    def answer(proof, _):
        if proof.get("nonce") != nonces[0]:
            return challenge(nonces[0])
        nonces.pop(0)
        return reply(dpop_nonce=nonces[0])

    async with signed_in(answer) as (server, client), serving(lambda _: reply()) as other:
        responses = [await client.request(method, server.url) for method in ("POST", "GET")]
        assert [(one.status, one.attempts) for one in responses] == [(200, 2), (200, 1)]
        assert part((await client.auth_headers("GET", server.url))["DPoP"])["nonce"] == "n3"
        await client.get(other.url)
        assert "nonce" not in part(other.requests[0].headers["dpop"])
        assert client.statistics().sign_ins == 1


async def test_a_stream_is_opened_again_with_the_nonce():
    async with (
        signed_in(lambda proof, _: reply() if "nonce" in proof else challenge("n")) as (
            server,
            client,
        ),
        client.stream(server.url) as (head, _),
    ):
        assert head.status == 200


@pytest.mark.parametrize(("nonce", "attempts"), [("n", 3), ("n" * 2000, 1), (None, 1)])
async def test_a_server_that_no_nonce_satisfies_is_not_asked_for_ever(nonce, attempts):
    async with signed_in(lambda *_: challenge(nonce)) as (server, client):
        response = await client.get(server.url)
    assert (response.status, response.attempts) == (401, attempts)


@pytest.mark.parametrize("path", ["a:b@c", "a%3Ab", "a+b,c;d=e&f$", "é b", "%7e%c3%a9", "[a]|^`{}"])
async def test_a_proof_names_the_url_that_is_sent(path):
    def answer(proof, url):
        return reply(200 if proof["htu"] == url.partition("?")[0] else 401)

    async with signed_in(answer) as (server, client):
        response = await client.get(f"{server.url}{path}?page=2")
    assert (response.status, response.attempts) == (200, 1)


async def test_an_unannounced_server_that_wants_the_path_escaped_gets_that_next():
    def answer(proof, _):
        return reply(200 if proof["htu"].endswith("/a%3Ab%40c") else 401)

    async with signed_in(answer) as (server, client):
        assert (await client.get(server.url + "a:b@c")).status == 200
        assert client.statistics().sign_ins == 1


async def test_a_host_that_a_redirect_leads_to_gets_no_credentials_and_names_no_link():
    async with (
        serving(lambda _: reply(link='</rules>; rel="acl"')) as other,
        signed_in(lambda *_: reply(302, location=other.url)) as (server, client),
    ):
        response = await client.head(server.url)
    assert (response.url, response.link("acl")) == (other.url, None)
    assert not other.requests[0].headers.keys() & {"authorization", "dpop"}
