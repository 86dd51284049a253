from dataclasses import replace

import httpx
import pytest
from joserfc import jwk, jwt

from overlayd.env import Env
from overlayd.errors import Refused
from overlayd.lab.cluster.seeding import owner_webid
from overlayd.lab.data.corpus import Document
from overlayd.lab.podhost.config import DemoReader
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.dpop import ProofKey
from tests.support.podhost import pod_host

READER = DemoReader("<b>Doctor</b>", "http://localhost:1/doctor?a=1&b='2'#me")
APP = "http://127.0.0.1:8100/"
# RFC 7636, appendix B.
VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
CHALLENGE = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"


class Clock(Env):
    ahead = 0

    def now(self):
        return super().now() + self.ahead


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
async def web(clock):
    async with (
        pod_host(None, readers=[READER], env=clock) as (issuer,),
        httpx.AsyncClient(base_url=issuer.url, trust_env=False, verify=False, timeout=60) as client,
    ):
        yield client


async def ask(web, **changes):
    client = (await web.post(".oidc/reg", json={"redirect_uris": [APP]})).json()
    return {
        "client_id": client["client_id"],
        "redirect_uri": APP,
        "response_type": "code",
        "code_challenge": CHALLENGE,
        "code_challenge_method": "S256",
        "state": "a&b",
        "nonce": "n",
    } | changes


async def choose(web, asked, webid=READER.webid):
    answer = await web.post(".oidc/auth", params=asked, data={"reader": webid})
    assert answer.headers["location"].startswith(APP + "?")
    return httpx.URL(answer.headers["location"]).params


async def redeem(web, asked, code, key, **changes):
    form = {name: asked[name] for name in ("client_id", "redirect_uri")}
    form |= {"grant_type": "authorization_code", "code": code, "code_verifier": VERIFIER}
    proof = key.proof("POST", f"{web.base_url}.oidc/token")
    return (await web.post(".oidc/token", data=form | changes, headers={"dpop": proof})).json()


@pytest.mark.parametrize("client", [{}, {"client_id": APP + "client.jsonld"}])
async def test_a_browser_gets_bound_tokens_for_the_chosen_reader_once(web, client):
    asked, key = await ask(web, **client), ProofKey()
    back = await choose(web, asked)
    assert (back["state"], back["iss"]) == ("a&b", str(web.base_url))
    tokens = await redeem(web, asked, back["code"], key)
    keys = jwk.KeySet.import_key_set((await web.get(".oidc/jwks")).json())
    access, identity = (jwt.decode(tokens[n], keys).claims for n in ("access_token", "id_token"))
    assert (access["webid"], access["cnf"]) == (READER.webid, {"jkt": key.thumbprint})
    assert (identity["nonce"], identity["azp"]) == ("n", asked["client_id"])
    assert not any(one.is_private for one in keys)
    assert (await redeem(web, asked, back["code"], key))["error"] == "invalid_grant"


@pytest.mark.parametrize("field", ["code_verifier", "client_id", "redirect_uri", None])
async def test_a_code_is_useless_to_another_client_or_when_old(web, clock, field):
    asked = await ask(web)
    code = (await choose(web, asked))["code"]
    clock.ahead = 0 if field else 600
    answer = await redeem(web, asked, code, ProofKey(clock), **({field: "x"} if field else {}))
    assert answer["error"] == "invalid_grant"


async def test_no_code_is_given_without_pkce_or_for_an_unlisted_reader(web):
    plain = await choose(web, await ask(web, code_challenge_method="plain"))
    unlisted = await choose(web, await ask(web), "http://localhost:1/other#me")
    assert (plain["error"], unlisted["error"]) == ("invalid_request", "access_denied")
    assert "code" not in plain and "code" not in unlisted


@pytest.mark.parametrize(
    "uri", ["https://app.example/", "http://localhost.example/", "http://localhost:1@a.example/"]
)
async def test_only_loopback_redirects_are_allowed(web, uri):
    assert (await web.post(".oidc/reg", json={"redirect_uris": [uri]})).status_code == 400
    asked = await ask(web, client_id=uri, redirect_uri=uri)
    assert (await web.get(".oidc/auth", params=asked)).status_code == 400


async def test_the_page_says_what_it_is_and_shows_markup_as_text(web):
    page = await web.get(".oidc/auth", params=await ask(web))
    assert "Test issuer" in page.text and "&lt;b&gt;Doctor" in page.text
    refusal = await web.get(".oidc/auth", params=await ask(web, redirect_uri=APP + "<i>"))
    assert refusal.status_code == 400 and "<i>" not in refusal.text


async def test_a_token_needs_a_signed_proof_for_the_token_endpoint(web):
    key, endpoint = ProofKey(), f"{web.base_url}.oidc/token"
    unsigned = key.proof("POST", endpoint).rpartition(".")[0]
    forged = unsigned + "." + key.proof("POST", APP).rpartition(".")[2]
    for proof in ("", "a.b.c", key.proof("GET", endpoint), key.proof("POST", APP), forged):
        answer = await web.post(".oidc/token", headers={"dpop": proof})
        assert answer.json()["error"] == "invalid_dpop_proof"


async def test_a_secret_opens_only_its_own_webid(tmp_path):
    async with pod_host(tmp_path) as (server,):
        ada, bob = server.agent("ada"), server.agent("bob")
        async with SolidClient(replace(ada, client_secret=bob.client_secret)) as client:
            with pytest.raises(Refused):
                await client.sign_in()


async def test_a_token_counts_only_from_the_webids_issuer_and_with_its_own_proof(tmp_path):
    async with pod_host(tmp_path) as (server,), pod_host(None) as (other,):
        (pod,) = server.seed([Document(0, "ada", "x.txt", b"x", ())])
        async with (
            SolidClient(server.owner(pod)) as owner,
            SolidClient(other.credentials(owner_webid(pod))) as impostor,
            SolidClient() as plain,
        ):
            good = await owner.auth_headers("GET", pod)
            token = next(value for name, value in good.items() if name.lower() == "authorization")
            for bad in (
                await impostor.auth_headers("GET", pod),
                await owner.auth_headers("GET", pod + "x.txt"),
                await owner.auth_headers("PUT", pod),
                {"authorization": token.replace("DPoP", "Bearer")},
                {"authorization": token, "dpop": ProofKey().proof("GET", pod, token.split()[1])},
            ):
                assert (await plain.get(pod, headers=bad)).status == 401
            assert (await plain.get(pod, headers=good)).status == 200


async def test_an_issuer_in_another_host_is_asked_over_loopback(tmp_path):
    async with pod_host(tmp_path / "a") as (here,), pod_host(tmp_path / "b") as (there,):
        reader = there.agent("reader")
        (pod,) = here.seed([Document(0, "ada", "x.txt", b"x", (reader.webid,))])
        async with SolidClient(reader) as client:
            assert (await client.get(pod + "x.txt")).content == b"x"
