"""Tokens and proofs are made by hand from RFC 7515 and 7638, with none of the verifier's code."""

import hashlib
import hmac
import json
import subprocess
import uuid
from functools import partial

import pytest
import trio
import trio.testing
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from overlayd.env import Env
from overlayd.errors import Refused
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.response import Headers, Response, Unreachable
from overlayd.solid.identity import verify
from overlayd.solid.identity.dpop import ProofKey
from overlayd.solid.identity.jwts import BadProof
from overlayd.solid.identity.verify import Policy, Verifier, identity_headers
from tests.support.css import css_folder
from tests.support.scripted import Clock, reply, serving
from tests.support.tokens import Signer, b64

ISSUER, PROFILE, URL = "https://id.test/", "https://ada.test/card", "https://node.test/v1/search/x"
WEBID, KEYS = PROFILE + "#me", ISSUER + "keys"
CONFIGURATION = ISSUER + ".well-known/openid-configuration"
LISTS = "http://www.w3.org/ns/solid/terms#oidcIssuer"
NOW = Clock().now()


class World(Clock):
    """An issuer, a profile and an app, none of which uses the network."""

    def __init__(self, alg="ES256", **policy):
        super().__init__()
        self.gate = trio.Event()
        self.gate.set()
        self.issuer, self.app, self.fetched = Signer(alg), Signer(alg), []
        self.documents = {
            CONFIGURATION: {"issuer": ISSUER, "jwks_uri": KEYS},
            KEYS: {"keys": [{"kty": "new"}, self.issuer.jwk | {"kid": "k1"}]},
            PROFILE: f"<#me> <{LISTS}> <{ISSUER}> .",
        }
        self.verifier = Verifier(Policy(**policy), self, self.fetch)

    async def offload(self, work):
        return work()

    async def fetch(self, url, accept):
        self.fetched.append(url)
        await self.gate.wait()
        document = self.documents.get(url)
        if isinstance(document, Exception):
            raise document
        if document is None:
            return Response(404, Headers(), b"", url)
        if isinstance(document, str):
            return Response(200, Headers(), document.encode(), url)
        headers = Headers([("content-type", "application/ld+json")])
        return Response(200, headers, json.dumps(document).encode(), url)

    def token(self, header=None, by=None, **claims):
        usual = {"iss": ISSUER, "webid": WEBID, "aud": "solid", "client_id": "app", "iat": NOW}
        usual |= {"exp": NOW + 600, "cnf": {"jkt": self.app.thumbprint}}
        return (by or self.issuer).jwt({"kid": "k1"} | (header or {}), usual | claims)

    def proof(self, header=None, by=None, **claims):
        by = by or self.app
        usual = {"jti": str(uuid.uuid4()), "htm": "POST", "htu": URL, "iat": self.time}
        return by.jwt({"typ": "dpop+jwt", "jwk": by.jwk} | (header or {}), usual | claims)

    async def check(self, token=None, proof=None, once=None):
        token, proof = token or self.token(), proof or self.proof()
        return await self.verifier.verify(token, proof, method="POST", url=URL, once=once)

    async def refuses(self, cause, token=None, proof=None, once=None):
        with pytest.raises(Refused, match=cause) as caught:
            await self.check(token, proof, once)
        assert "ada.test" not in str(caught.value)
        return caught.value


@pytest.mark.parametrize("alg", ["ES256", "RS256", "EdDSA"])
async def test_a_good_token_and_proof_give_the_identity(alg):
    world = World(alg, issuers=("https://id.test",), client_ids=("app",))
    token = world.token(aud=["app", "solid"])
    ath = b64(hashlib.sha256(token.encode()).digest())
    proof = world.proof(jti="j", ath=ath, iat=NOW - 119, htu="https://NODE.test:443/v1/search/x")
    found = await world.check(token, proof)
    assert found == verify.Identity(WEBID, ISSUER, "app", f"j.{world.app.thumbprint}", NOW - 119)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"by": Signer()}, "token's signature is wrong"),
        ({"header": {"kid": "k2"}}, "key that its issuer does not list"),
        ({"header": {"alg": "none"}}, "asymmetric"),
        ({"header": {"alg": "RS256"}}, "token's signature is wrong"),
        ({"header": {"crit": ["b64"]}}, "extension"),
        ({"aud": "not-solid"}, "audience"),
        ({"aud": None}, "audience"),
        ({"exp": NOW - 120}, "expired"),
        ({"iat": None}, "no iat"),
        ({"iat": NOW - 86_521}, "more than a day old"),
        ({"exp": None}, "no exp"),
        ({"nbf": NOW + 121}, "not valid yet"),
        ({"cnf": None}, "not bound to a key"),
        ({"cnf": {"jkt": Signer().thumbprint}}, "not the one that the access token is bound to"),
        ({"iat": NOW + 121}, "not valid yet"),
        ({"cnf": {"x5t": "AA"}}, "not bound to a key"),
        ({"webid": None}, "no webid"),
        ({"webid": 7}, "no webid"),
        ({"webid": "public"}, "WebID is not an http"),
        ({"webid": PROFILE + "#other"}, "does not list the token's issuer"),
        ({"webid": "https://ada.test/gone#me"}, "HTTP 404"),
        ({"iss": ISSUER + "?x="}, "issuer is not an http"),
        ({"client_id": "app\x1b[2J"}, "client id"),
        ({"padding": "x" * 9000}, "longer than"),
    ],
)
async def test_a_bad_token_is_refused_with_its_cause(change, cause):
    world = World()
    assert not isinstance(await world.refuses(cause, token=world.token(**change)), BadProof)


@pytest.mark.parametrize("token_is_known", [False, True])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"by": Signer()}, "not the one that the access token is bound to"),
        ({"header": {"jwk": Signer().jwk}}, "proof's signature is wrong"),
        ({"header": {"jwk": None}}, "key is missing"),
        ({"header": {"jwk": Signer().jwk | {"d": "AA"}}}, "private part"),
        ({"header": {"jwk": Signer().jwk | {"x": "AA"}}}, "not a valid key"),
        ({"header": {"jwk": {"kty": "oct", "k": "AA"}}}, "not an EC"),
        ({"by": Signer("RS256", 1024)}, "2048"),
        ({"header": {"typ": "JWT"}}, "type"),
        ({"header": {"alg": "none"}}, "asymmetric"),
        ({"htm": "GET"}, "another HTTP method"),
        ({"htu": URL + "y"}, f"another URL. It should name {URL}$"),
        ({"htu": URL.replace("node", "other")}, "another URL"),
        ({"ath": "AA"}, "another access token"),
        ({"iat": NOW - 241}, "old"),
        ({"iat": NOW + 121}, "121 s ahead"),
        ({"exp": NOW - 120}, "its own nbf or exp"),
        ({"nbf": NOW + 121}, "its own nbf or exp"),
        ({"iat": "now"}, "no iat"),
        ({"iat": float("nan")}, "not a JWT"),
        ({"jti": None}, "no jti"),
        ({"jti": ""}, "no jti"),
        ({"htm": "PUT"}, "another HTTP method"),
        ({"htu": "no URL"}, "another URL"),
        ({"header": {"jwk": Signer().jwk | {"kty": "ECX"}}}, "not an EC"),
        ({"header": {"jwk": Signer().jwk | {"y": 7}}}, "not an EC"),
        ({"htu": URL[:-1]}, "another URL"),
        ({"ath": "~"}, "another access token"),
        ({"header": {"typ": "jwt"}}, "type"),
        ({"header": {"jwk": Signer().jwk | {"x": "A" * 4000}}}, "not a valid key"),
        ({"header": {"jwk": {"kty": "RSA", "e": "AQAB", "n": b64(b"\xff" * 1025)}}}, "8192"),
        ({"header": {"jwk": {"kty": "RSA", "e": "A" + "_" * 7, "n": b64(b"\xff" * 256)}}}, "8192"),
        ({"jti": "j" * 300}, "jti"),
    ],
)
async def test_a_bad_proof_is_refused_with_its_cause_and_no_fetch(change, cause, token_is_known):
    world = World()
    token = world.token()
    if token_is_known:
        await world.check(token)
        world.fetched.clear()
    error = await world.refuses(cause, token, world.proof(**change))
    # RFC 9449 counts a sound proof by another key against the token.
    assert isinstance(error, BadProof) == ("bound to" not in cause)
    assert world.fetched == []


async def test_a_token_and_proof_at_the_limits_of_the_clocks_pass():
    world = World()
    token = world.token(iat=NOW + 120, nbf=NOW + 120, exp=NOW - 119)
    for issued in (NOW - 240, NOW + 120):
        assert (
            await world.check(token, world.proof(iat=issued, jti=f"{issued:j>256}"))
        ).issued == issued


async def test_a_stolen_token_is_refused_whichever_key_the_thief_has():
    world = World()
    await world.check(token := world.token())
    for thumbprint in ("-", "~"):
        await world.refuses("bound to", world.token(cnf={"jkt": thumbprint}))
    await world.refuses("bound to", token, world.proof(by=Signer("EdDSA")))


async def test_a_proof_that_grows_old_while_keys_are_fetched_is_refused():
    world = World()
    world.gate = trio.Event()
    async with trio.open_nursery() as nursery:
        nursery.start_soon(world.refuses, "old")
        await trio.testing.wait_all_tasks_blocked()
        world.time += 241
        world.gate.set()


async def test_our_own_proof_serves_only_the_token_that_it_was_made_for():
    world = World()
    key = ProofKey(world)
    token, other = (world.token(cnf={"jkt": key.thumbprint}, jti=name) for name in "ab")
    proof = key.proof("POST", URL, token)
    await world.refuses("another access token", other, proof)
    assert (await world.check(token, proof)).webid == WEBID


async def test_a_known_key_does_not_excuse_a_wrong_signature():
    world = World()
    await world.check(token := world.token())
    forged = world.proof({"jwk": world.app.jwk}, by=Signer())
    await world.refuses("proof's signature is wrong", token, forged)


async def test_the_issuers_public_key_is_no_hmac_secret():
    world = World()
    signed = world.token({"alg": "HS256"}).rpartition(".")[0]
    mac = hmac.digest(json.dumps(world.issuer.jwk).encode(), signed.encode(), "sha256")
    await world.refuses("asymmetric", f"{signed}.{b64(mac)}")


@pytest.mark.parametrize(
    ("policy", "cause"),
    [({"issuers": ("https://id.test/x",)}, "that issuer"), ({"client_ids": ("b",)}, "that client")],
)
async def test_what_the_policy_excludes_is_refused_before_any_fetch(policy, cause):
    world = World(**policy)
    await world.refuses(cause)
    assert world.fetched == []


LONG = "https://x.test/" + "x" * 100_000


@pytest.mark.parametrize(
    ("url", "document", "cause"),
    [
        (CONFIGURATION, {"issuer": "https://x.test/", "jwks_uri": KEYS}, "names another issuer"),
        (CONFIGURATION, {"issuer": ISSUER, "jwks_uri": "http://id.test/"}, "no usable jwks_uri"),
        (CONFIGURATION, "[" * 100_000, "no OpenID configuration"),
        (KEYS, {"keys": [Signer().jwk | {"use": "enc"}, 7]}, "no usable signing key"),
        (KEYS, {"keys": [Signer().jwk | {"use": "wrap"}]}, "no usable signing key"),
        (KEYS, Unreachable("the server cannot be reached"), "key set cannot be fetched"),
        (PROFILE, f"<#me> <{LISTS}> <https://id.test/x> .", "does not list"),
        (PROFILE, f"<#me> <{LISTS}> <https://id.test> .", "differ in the last slash"),
        (PROFILE, f"<#a> <#doubts> <<( <#me> <{LISTS}> <{ISSUER}> )>> .", "not valid Turtle"),
        (PROFILE, "<html>", "not valid Turtle"),
        (PROFILE, f"<#me> <{LISTS}> <{ISSUER}> ;\n<knows> <a b> .", "Turtle at line 2"),
        (PROFILE, {"@context": "https://x.test/", "@id": "#me"}, "its own context"),
        (PROFILE, {"@context": {f"t{n}": f"t{n + 1}:x" for n in range(5000)}}, "too complex"),
        (PROFILE, f"@prefix : <{LONG}>. :a :b " + ":c," * 30_000 + ":c.", "too complex"),
        (PROFILE, f"@prefix : <{LONG}>. :a :b " + "[:b " * 30_000, "too complex"),
        (PROFILE, "<a> <b> " + "<<(<a><b>" * 1400 + "<c>" + ")>>" * 1400 + ".", "not valid"),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_a_bad_issuer_or_profile_is_refused_with_its_cause(url, document, cause):
    world = World()
    world.documents[url] = document
    await world.refuses(cause)


async def test_a_known_token_is_refused_once_it_is_a_day_old():
    world = World()
    await world.check(token := world.token(iat=NOW - 86_500))
    world.time += 21
    await world.refuses("a day old", token)


async def test_a_proof_dated_ahead_is_remembered_for_as_long_as_it_is_good():
    world = World()
    await world.check(proof=(proof := world.proof(iat=NOW + 120)))
    for world.time in range(int(NOW), int(NOW) + 361, 15):
        assert isinstance(await world.refuses("used before", proof=proof), BadProof)
    world.time += 1
    await world.refuses("old", proof=proof)


async def test_node_solid_servers_token_passes_under_its_bearer_label_only_if_it_is_bound():
    world = World()
    # As @solid/oidc-op 0.12 makes them, with an issuer that has no last slash.
    issuer, world.issuer = "https://id.test", Signer("RS256")
    jwk = world.issuer.jwk | {"kid": "k1", "alg": "RS256", "key_ops": ["verify"], "ext": True}
    world.documents |= {KEYS: {"keys": [jwk]}, PROFILE: f"<#me> <{LISTS}> <{issuer}>."}
    claims = {"iss": issuer, "sub": WEBID, "jti": "0a", "exp": NOW + 1_209_600}
    bound, unbound = world.token(**claims), world.token(cnf=None, **claims)
    assert (await world.check(*identity_headers(f"Bearer {bound}", world.proof()))).webid == WEBID
    await world.refuses("not bound", *identity_headers(f"Bearer {unbound}", world.proof()))


@pytest.mark.parametrize("path", ["a:b@c", "a%3Ab%40c"])
async def test_a_proof_may_name_a_path_as_it_was_sent_or_as_css_wants_it(path):
    world = World()
    signed = world.token(), world.proof(htu=ISSUER + path)
    assert (
        await world.verifier.verify(*signed, method="POST", url=ISSUER + "a:b@c")
    ).webid == WEBID


async def test_a_profile_may_be_json_ld():
    world = World()
    world.documents[PROFILE] = {"@id": "#me", LISTS: {"@id": ISSUER}}
    assert (await world.check()).webid == WEBID


async def test_a_proof_passes_again_only_for_the_query_that_it_was_first_used_for():
    world = World()
    bound, plain = world.proof(), world.proof()
    assert await world.check(proof=bound, once=b"q1") == await world.check(proof=bound, once=b"q1")
    await world.check(proof=plain)
    for proof, once in ((bound, b"q2"), (bound, None), (plain, None), (plain, b"q1")):
        await world.refuses("used before", proof=proof, once=once)
    world.time += 239
    await world.refuses("used before", proof=plain)
    world.time += 2
    await world.refuses("old", proof=bound, once=b"q1")


async def test_concurrent_checks_share_fetches_and_a_warm_one_checks_one_signature(monkeypatch):
    world = World()
    token = world.token()
    async with trio.open_nursery() as nursery:
        for _ in range(20):
            nursery.start_soon(world.check, token)
    checked, real = [], verify.Jwt.is_signed_by
    monkeypatch.setattr(verify.Jwt, "is_signed_by", lambda *a: checked.append(a) or real(*a))
    await world.check(token)
    assert (world.fetched, len(checked)) == ([CONFIGURATION, KEYS, PROFILE], 1)
    world.time += 720
    await world.refuses("expired", token)


async def test_cancelling_the_check_that_fetches_does_not_strand_the_others():
    world = World()
    world.gate = trio.Event()
    async with trio.open_nursery() as nursery:
        async with trio.open_nursery() as first:
            for parent in (first, nursery):
                parent.start_soon(world.check)
                await trio.testing.wait_all_tasks_blocked()
            assert world.fetched == [CONFIGURATION]
            first.cancel_scope.cancel()
        world.gate.set()
    assert world.verifier.statistics().accepted == 1


async def test_a_new_key_is_found_but_unknown_keys_cannot_hammer_the_issuer(mock_clock):
    world = World()
    await world.check()
    rotated = Signer()
    world.documents[KEYS]["keys"].append(rotated.jwk | {"kid": "k2"})
    mock_clock.jump(verify.REFETCH_AGE)
    await world.check(world.token({"kid": "k2"}, by=rotated))
    for n in range(10):
        await world.refuses("does not list", world.token({"kid": f"other {n}"}))
    assert world.fetched.count(KEYS) == 2


async def test_an_outage_is_remembered_briefly_and_costs_no_key_already_held(mock_clock):
    world = World()
    await world.check()
    keys, world.documents[KEYS] = world.documents[KEYS], None
    mock_clock.jump(verify.REFETCH_AGE)
    for _ in range(3):
        await world.refuses("HTTP 404", world.token({"kid": "k2"}))
    await world.check()
    assert world.fetched.count(KEYS) == 2
    mock_clock.jump(verify.KEYS_AGE)
    await world.refuses("HTTP 404")
    world.documents[KEYS] = keys
    mock_clock.jump(verify.FAILURE_AGE)
    await world.check()


async def test_an_issuer_struck_from_a_profile_loses_its_tokens_in_three_minutes(mock_clock):
    world = World()
    await world.check(token := world.token())
    world.documents[PROFILE] = ""
    mock_clock.jump(119)
    await world.check(token)
    mock_clock.jump(61)
    await world.refuses("does not list the token's issuer", token)


async def test_the_caches_are_bounded(monkeypatch):
    monkeypatch.setattr(verify, "MAX_TOKENS", 3)
    monkeypatch.setattr(verify, "MAX_PROFILES", 4)
    world = World()
    for n in range(10):
        world.documents[f"{PROFILE}{n}"] = world.documents[PROFILE]
        await world.check(world.token(webid=f"{PROFILE}{n}#me"))
    held = world.verifier.statistics()
    assert (held.tokens, held.profiles) == (3, 4)


JSON = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("jkt"), inner),
    max_leaves=3,
)
CHECKED = [
    *(("token", name) for name in ("alg", "iss", "webid", "aud", "cnf", "exp")),
    *(("proof", name) for name in ("alg", "typ", "jwk", "htm", "htu", "iat", "ath")),
    *(("jwk", name) for name in ("kty", "crv", "x", "y")),
    *(("text", name) for name in ("token", "proof")),
]


@settings(max_examples=200)
@given(st.sampled_from(CHECKED), JSON)
def test_junk_in_any_checked_field_is_refused_and_nothing_worse(place, junk):
    # These are short enough to be drawn, and right for some fields.
    assume(not any(right in repr(junk) for right in ("solid", "ES256", "POST", "EC", "P-256")))
    world, (part, name) = World(), place
    if part == "text":
        given = {name: f"{junk}.."}
    elif part == "jwk":
        given = {"proof": world.proof({"jwk": world.app.jwk | {name: junk}})}
    else:
        junk = [junk] if name in ("exp", "iat") else junk
        change = {"header": {name: junk}} if name in ("alg", "typ", "jwk") else {name: junk}
        given = {part: getattr(world, part)(**change)}
    trio.run(partial(world.refuses, "^The", **given))


def test_a_token_is_taken_only_with_a_proof():
    assert identity_headers("dpop  token ", "proof") == ("token", "proof")
    for headers, cause in [
        (("Bearer token", None), "Bearer tokens are refused"),
        ((None, "proof"), "Authorization: DPoP"),
        (("Negotiate token", "proof"), "Authorization: DPoP"),
        (("DPoP ", "proof"), "Authorization: DPoP"),
        (("DPoP token", " "), "no proof"),
        (("DPoP token", None), "no proof"),
    ]:
        with pytest.raises(Refused, match=cause):
            identity_headers(*headers)


@pytest.mark.css
async def test_a_real_issuers_token_passes_only_where_its_address_is_allowed(css_wac):
    credentials = css_wac.account("signin")
    async with SolidClient(credentials) as client:
        headers = await client.auth_headers("POST", URL)
    signed = identity_headers(headers["Authorization"], headers["DPoP"])
    with pytest.raises(Refused, match="private address"):
        await Verifier(Policy(), Env()).verify(*signed, method="POST", url=URL)
    verifier = Verifier(Policy(allow_private=(css_wac.url,)), Env())
    found = await verifier.verify(*signed, method="POST", url=URL)
    assert (found.webid, found.client_id) == (credentials.webid, credentials.client_id)


INRUPT = """
const [oidcIssuer, clientId, clientSecret, url] = process.argv.slice(1);
const session = new (require("@inrupt/solid-client-authn-node").Session)();
session.login({ oidcIssuer, clientId, clientSecret, tokenType: "DPoP" })
  .then(() => session.fetch(url, { method: "POST" }))
  .then(() => process.exit());
"""


@pytest.mark.css
async def test_inrupts_stock_client_is_recognised(css_wac):
    user = css_wac.account("signin")
    async with serving(lambda _: reply()) as node:
        command = ["node", "-e", INRUPT, user.issuer, user.client_id, user.client_secret, node.url]
        with trio.fail_after(120):
            await trio.run_process(command, cwd=css_folder(), stdin=subprocess.DEVNULL)
    headers = node.requests[0].headers
    signed = identity_headers(headers["authorization"], headers["dpop"])
    verifier = Verifier(Policy(allow_private=("loopback",)), Env())
    assert (await verifier.verify(*signed, method="POST", url=node.url)).webid == user.webid
