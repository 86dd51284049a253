import base64
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest
import trio

from overlayd.errors import Refused, Unavailable
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.credentials import Credentials
from overlayd.solid.identity.dpop import unverified
from tests.support.scripted import Clock, reply, serving


class Issuer:
    """Hands out the tokens t1, t2... and serves a pod that takes those in `good`."""

    def __init__(self):
        self.issued, self.good, self.paths = 0, set(), {}

    def __call__(self, request):
        base = f"http://{request.headers['host']}/"
        if request.path in self.paths:
            return self.paths[request.path](request)
        if request.path == "/.well-known/openid-configuration":
            return reply(body={"issuer": base, "token_endpoint": base + "token"})
        if request.path == "/token":
            return self.token()
        return reply(200 if request.headers.get("authorization") in self.good else 401)

    def token(self):
        self.issued += 1
        self.good.add(f"DPoP t{self.issued}")
        return reply(body={"access_token": f"t{self.issued}", "expires_in": 600})


@asynccontextmanager
async def signed_in(clock=None):
    issuer = Issuer()
    async with serving(issuer) as server:
        credentials = Credentials(server.url + "card#me", server.url, "my id", "se:cret")
        async with SolidClient(credentials, env=clock) as client:
            yield issuer, server, client


async def get_many(client, url):
    statuses = []

    async def get():
        statuses.append((await client.get(url)).status)

    async with trio.open_nursery() as nursery:
        for _ in range(20):
            nursery.start_soon(get)
    return set(statuses)


async def test_concurrent_requests_share_one_sign_in_and_one_renewal():
    async with signed_in() as (issuer, server, client):
        assert (await get_many(client, server.url), issuer.issued) == ({200}, 1)
        issuer.good.clear()
        assert (await get_many(client, server.url), issuer.issued) == ({200}, 2)
    basic = server.requests[1].headers["authorization"].removeprefix("Basic ")
    assert base64.b64decode(basic) == b"my%20id:se%3Acret"
    proofs = [unverified(r.headers["dpop"])[1]["jti"] for r in server.requests[1:]]
    assert len(set(proofs)) == len(proofs)


async def test_a_token_that_claims_two_weeks_is_renewed_within_the_day_that_nodes_allow():
    clock = Clock()
    async with signed_in(clock) as (issuer, server, client):
        issuer.paths["/token"] = lambda _: reply(
            body={"access_token": "t", "expires_in": 1_209_600}
        )
        for wait, sign_ins in ((0, 1), (86_000, 1), (399, 2)):
            clock.time += wait
            await client.auth_headers("GET", server.url)
            assert client.statistics().sign_ins == sign_ins


async def test_a_token_is_renewed_before_it_expires_and_outlasts_an_issuers_outage():
    clock = Clock()
    async with signed_in(clock) as (issuer, server, client):
        for wait, issued in ((0, 1), (500, 1), (70, 2)):
            clock.time += wait
            assert (await client.get(server.url)).attempts == 1
            assert issuer.issued == issued
        issuer.paths["/token"] = lambda _: reply(503)
        clock.time += 570
        assert (await client.get(server.url)).ok
        clock.time += 31
        with pytest.raises(Unavailable):
            await client.get(server.url)


async def test_a_server_that_rejects_every_token_is_not_asked_for_ever():
    async with signed_in() as (issuer, server, client):
        await client.sign_in()
        issuer.paths["/"] = lambda _: reply(401)
        response = await client.get(server.url)
    assert (response.status, response.attempts, issuer.issued) == (401, 2, 2)


async def test_a_wrong_secret_is_not_tried_by_every_request(monkeypatch):
    monkeypatch.setattr("overlayd.solid.identity.signin.FAILURE_MEMORY", 1000)
    async with signed_in() as (issuer, server, client):
        issuer.paths["/token"] = lambda _: reply(401, {"error": "invalid_client"})
        for _ in range(5):
            with pytest.raises(Refused, match="credentials are wrong"):
                await client.get(server.url)
    assert server.paths == ["/.well-known/openid-configuration", "/token"]


async def test_an_issuers_nonce_is_signed_into_the_next_proof():
    async with signed_in() as (issuer, server, client):
        issuer.paths["/token"] = lambda request: (
            issuer.token()
            if unverified(request.headers["dpop"])[1].get("nonce") == "n1"
            else reply(400, {"error": "use_dpop_nonce"}, dpop_nonce="n1")
        )
        assert (await client.get(server.url)).ok


async def test_credentials_follow_a_redirect_within_the_origin_and_never_leave_it():
    async with (
        signed_in() as (issuer, server, client),
        serving(lambda _: reply(302, location=server.url + "back")) as other,
    ):
        issuer.paths["/near"] = lambda _: reply(302, location="/here?query")
        issuer.paths["/far"] = lambda _: reply(302, location=other.url)
        assert (await client.get(server.url + "near")).ok
        assert unverified(server.requests[-1].headers["dpop"])[1]["htu"] == server.url + "here"
        await client.get(server.url + "far", headers={"Cookie": "secret"})
    for request in (other.requests[0], server.requests[-1]):
        assert not {"authorization", "dpop", "cookie"} & request.headers.keys()


async def test_the_secret_is_not_sent_to_an_issuer_that_calls_itself_something_else():
    async with signed_in() as (issuer, server, client):
        issuer.paths["/.well-known/openid-configuration"] = lambda _: reply(
            body={"issuer": server.url + "other", "token_endpoint": server.url + "token"}
        )
        with pytest.raises(Refused, match="names another issuer"):
            await client.sign_in()
    assert "/token" not in server.paths


@pytest.mark.css
@pytest.mark.parametrize("name", ["plain.txt", "a%20b,c@d%23%25.txt", "naïve 診察.txt", "a%2Fb"])
async def test_an_owner_reads_and_writes_what_others_cannot_on_a_real_server(css_wac, name):
    url = css_wac.pod("signin") + name
    async with SolidClient(css_wac.account("signin")) as owner, SolidClient() as anonymous:
        assert (await owner.put(url, b"private", "text/plain")).status == 201
        got = await owner.get(url)
        assert (got.content, got.media_type) == (b"private", "text/plain")
        assert (await owner.get(url, headers={"If-None-Match": got.etag})).status == 304
        assert (await owner.head(url)).link("acl").endswith(".acl")
        assert (await anonymous.get(url)).status == 401
        assert (await owner.delete(url)).ok


@pytest.mark.css
@pytest.mark.parametrize("missing", ["webid", "issuer"])
async def test_a_real_server_supplies_what_the_credentials_leave_out(css_wac, missing):
    whole = css_wac.account("signin")
    async with SolidClient(replace(whole, **{missing: ""})) as client:
        assert (await client.get(css_wac.pod("signin") + ".acl")).ok
        assert client.webid == whole.webid


@pytest.mark.css
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"client_secret": "wrong"}, "credentials are wrong"),
        ({"client_id": "wrong"}, "credentials are wrong"),
        ({"webid": "https://else.example/#me"}, "another WebID"),
    ],
)
async def test_wrong_credentials_are_named_even_when_reading_what_is_public(css_wac, change, cause):
    good = css_wac.account("signin")
    async with SolidClient(replace(good, **change)) as client:
        with pytest.raises(Refused, match=cause):
            await client.get(good.webid)
