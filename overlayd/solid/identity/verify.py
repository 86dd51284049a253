"""Checking who is asking: a Solid-OIDC access token and the DPoP proof that comes with it.

Refusals are safe to log and to pass on. Of the token they name at most its issuer's server, and
never the WebID's, whose name may be the reader's.
"""

from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import trio

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, Refused, Unavailable
from overlayd.solid.http.cache import FetchCache
from overlayd.solid.http.fetch import Fetch, Fetcher
from overlayd.solid.http.response import Response, printable
from overlayd.solid.identity import discovery, dpop
from overlayd.solid.identity.jwts import (
    MAX_TOKEN_LIFETIME,
    BadProof,
    Jwt,
    PublicKey,
    import_key,
    public_members,
)
from overlayd.solid.identity.replay import ReplayMemory
from overlayd.solid.readers import MAX_WEBID_LENGTH, is_webid

# In seconds. These two are Community Solid Server's, and a test compares its verdicts with ours.
# How far a reader's or issuer's clock may be from ours, either way.
MAX_CLOCK_SKEW = 120.0
# Two minutes, by a clock that may be behind. Used proofs are remembered for as long.
MAX_PROOF_AGE = 120.0 + MAX_CLOCK_SKEW
# A UUID is 36.
MAX_JTI_LENGTH = 256

# An issuer struck from a profile, or a withdrawn key, is believed for at most its age here plus
# the token's.
TOKEN_AGE = 60.0
PROFILE_AGE = 120.0
KEYS_AGE = 300.0
# A token with a key or issuer that we do not know yet makes us look again, but only this often.
REFETCH_AGE = 10.0
FAILURE_AGE = 5.0

# Each cache is a few megabytes when full of real entries. A miss costs only time.
MAX_TOKENS = 2048
MAX_PROFILES = 4096
MAX_ISSUERS = 256
# An issuer has two or three while it rotates them.
MAX_KEYS_PER_ISSUER = 32


@dataclass(frozen=True, slots=True)
class Identity:
    """The reader that a token and its proof were found to belong to."""

    webid: str
    issuer: str
    client_id: str
    """Empty if the token names no client."""
    proof_id: str
    """The proof's `jti`, a dot, and its key's thumbprint."""
    issued: float
    """When the proof was signed, in seconds since the Unix epoch."""


@dataclass(frozen=True, slots=True)
class Policy:
    """The issuers and apps whose tokens an operator accepts."""

    issuers: tuple[str, ...] = ()
    """Empty accepts any."""
    client_ids: tuple[str, ...] = ()
    """Empty accepts any."""
    allow_private: tuple[str, ...] = ()
    """Private places that profiles and keys may be fetched from: see `fetch.Allowance`."""


@dataclass(frozen=True, slots=True)
class Statistics:
    accepted: int
    refused: int
    fetches: int
    tokens: int
    profiles: int
    issuers: int
    proofs: int


@dataclass(frozen=True, slots=True)
class _Grant:
    """What a token was found to say."""

    webid: str
    issuer: str
    client_id: str
    key: PublicKey
    issued: float
    expires: float
    checked_at: float


# An issuer's keys, each with its id if it has one.
_Keys = tuple[tuple[str | None, PublicKey], ...]


def identity_headers(authorization: str | None, dpop: str | None) -> tuple[str, str]:
    """The token and proof in a request's `Authorization` and `DPoP` headers.

    Node Solid Server labels its bound tokens Bearer, so that label passes if a proof comes with
    it. The verifier refuses a token that is not bound to the proof's key, whatever its label.
    """
    scheme, _, token = (authorization or "").strip().partition(" ")
    if scheme.lower() not in ("dpop", "bearer") or not token.strip():
        raise Refused("The request needs an `Authorization: DPoP <access token>` header.")
    if not dpop or not dpop.strip():
        if scheme.lower() == "bearer":
            raise Refused(
                "Bearer tokens are refused without a proof, because whoever saw one could use it. "
                "Sign in with DPoP."
            )
        raise BadProof("The request has an access token but no proof in a `DPoP` header.")
    return token.strip(), dpop.strip()


class Verifier:
    """Turns a request's access token and DPoP proof into an Identity, or refuses them.

    Checking a token that is already known costs one signature and no I/O.
    """

    def __init__(self, policy: Policy, env: Env, fetch: Fetch | None = None) -> None:
        self._policy = policy
        self._env = env
        self._fetch = fetch or Fetcher(policy.allow_private)
        self._grants: OrderedDict[str, _Grant] = OrderedDict()
        self._profiles: FetchCache[frozenset[str]] = FetchCache(MAX_PROFILES, FAILURE_AGE)
        self._keys: FetchCache[_Keys] = FetchCache(MAX_ISSUERS, FAILURE_AGE)
        self._replays = ReplayMemory(MAX_PROOF_AGE)
        self._accepted = self._refused = self._fetches = 0

    def keep_proofs_in(self, path: Path) -> None:
        """Remember used proofs across restarts, in a file that stays open until `close`."""
        self._replays.keep_in(path, self._env.now())

    def close(self) -> None:
        self._replays.close()

    def under(self, policy: Policy) -> "Verifier":
        """A successor that knows no token, profile or key, but still knows the used proofs."""
        successor = Verifier(policy, self._env)
        successor._replays = self._replays
        successor._accepted, successor._refused = self._accepted, self._refused
        return successor

    def statistics(self) -> Statistics:
        sizes = len(self._grants), len(self._profiles), len(self._keys), len(self._replays)
        return Statistics(self._accepted, self._refused, self._fetches, *sizes)

    async def verify(
        self, token: str, proof: str, *, method: str, url: str, once: bytes | None = None
    ) -> Identity:
        """Raises Refused or its kind BadProof, or Overloaded if too many fetches are under way.

        A proof passes a second time only with the same `once`: the query that it is bound to.
        """
        await trio.lowlevel.checkpoint_if_cancelled()
        try:
            identity = await self._verify(token, proof, method, url, once)
        except Refused:
            self._refused += 1
            raise
        self._accepted += 1
        return identity

    async def _verify(
        self, token: str, proof_text: str, method: str, url: str, once: bytes | None
    ) -> Identity:
        if not token.isascii():
            raise Refused("The access token is not a JWT.")
        proof, token_hash = Jwt(proof_text, "The DPoP proof", BadProof), dpop.token_hash(token)
        _check_request(proof, method, url, token_hash)
        issued = proof.time("iat")
        _check_age(issued, now := self._env.now())
        if ("nbf" in proof.claims and proof.time("nbf") > now + MAX_CLOCK_SKEW) or (
            "exp" in proof.claims and proof.time("exp") <= now - MAX_CLOCK_SKEW
        ):
            raise BadProof("The DPoP proof is outside its own nbf or exp. Check the clock.")

        grant = self._grants.get(token_hash)
        key = _proof_key(proof, grant)
        if not proof.is_signed_by(key):
            raise BadProof("The DPoP proof's signature is wrong.")
        if grant is None or trio.current_time() - grant.checked_at > TOKEN_AGE:
            grant = self._grants[token_hash] = await self._check_token(token, key)
        self._grants.move_to_end(token_hash)
        if len(self._grants) > MAX_TOKENS:
            self._grants.popitem(last=False)
        _check_binding(grant.key.thumbprint, key)

        # Again, since fetching takes time and the replay memory holds only proofs still in date.
        now = self._env.now()
        _check_age(issued, now)
        _check_expiry(grant.issued, grant.expires, now)
        proof_id = f"{proof.text('jti')}.{key.thumbprint}"
        self._replays.admit(grant.webid, proof_id, issued, once, now)
        return Identity(grant.webid, grant.issuer, grant.client_id, proof_id, issued)

    async def _check_token(self, text: str, key: PublicKey) -> _Grant:
        token, now = Jwt(text, "The access token"), self._env.now()
        webid, issuer, expires = token.text("webid"), token.text("iss"), token.time("exp")
        if not is_webid(webid):
            raise Refused("The access token's WebID is not an http or https URL.")
        if not is_webid(issuer) or set(issuer) & set("?#"):
            raise Refused("The access token's issuer is not an http or https URL.")
        audience = token.claims.get("aud")
        if "solid" not in (audience if isinstance(audience, list) else [audience]):
            raise Refused("The access token's audience does not include `solid`.")
        _check_expiry(issued := token.time("iat"), expires, now)
        if any(c in token.claims and token.time(c) > now + MAX_CLOCK_SKEW for c in ("iat", "nbf")):
            raise Refused("The access token is not valid yet. Check the issuer's clock and ours.")
        confirmation = token.claims.get("cnf")
        if not isinstance(confirmation, dict) or "jkt" not in confirmation:
            raise Refused("The access token is not bound to a key (cnf.jkt). Sign in with DPoP.")
        _check_binding(confirmation["jkt"], key)
        client_id = token.claims.get("client_id", token.claims.get("azp", ""))
        if not _is_short_text(client_id, MAX_WEBID_LENGTH):
            raise Refused("The access token's client id is not one line of text.")
        issuers, client_ids = self._policy.issuers, self._policy.client_ids
        if issuers and not any(discovery.same_issuer(issuer, each) for each in issuers):
            raise Refused("This node does not accept tokens from that issuer.")
        if client_ids and client_id not in client_ids:
            raise Refused("This node does not accept tokens of that client application.")
        # In this order, a token that its issuer never signed cannot make us fetch its WebID.
        await self._check_signature(token, issuer)
        await self._check_profile(webid, issuer)
        return _Grant(webid, issuer, client_id, key, issued, expires, trio.current_time())

    async def _check_signature(self, token: Jwt, issuer: str) -> None:
        wanted = token.header.get("kid")
        for max_age in (KEYS_AGE, REFETCH_AGE):
            keys = await self._keys.get(issuer, self._load_keys, max_age)
            candidates = [key for kid, key in keys if None in (kid, wanted) or kid == wanted]
            if any(map(token.is_signed_by, candidates)):
                return
        if candidates:
            raise Refused("The access token's signature is wrong.")
        raise Refused("The access token is signed with a key that its issuer does not list.")

    async def _check_profile(self, webid: str, issuer: str) -> None:
        for max_age in (PROFILE_AGE, REFETCH_AGE):
            listed = await self._profiles.get(webid, self._load_profile, max_age)
            if _fingerprint(issuer) in listed:
                return
        if _fingerprint(issuer[:-1] if issuer.endswith("/") else issuer + "/") in listed:
            raise Refused(
                "The WebID's profile does not list the token's issuer exactly: they differ in the "
                "last slash. Correct solid:oidcIssuer in the profile."
            )
        raise Refused("The WebID's profile does not list the token's issuer as solid:oidcIssuer.")

    async def _load_keys(self, issuer: str) -> _Keys:
        url, accept = discovery.configuration_url(issuer), "application/json"
        configuration = await self._get(url, accept, f"The OpenID configuration of {_server(url)}")
        try:
            url = discovery.endpoint(issuer, configuration, "jwks_uri")
        except Malformed as error:
            raise Refused(f"The token's issuer cannot be used: {error}.") from None
        accept = "application/jwk-set+json, application/json"
        what = f"At {_server(url)}, the issuer's key set"
        listed = (await self._get(url, accept, what)).json_object().get("keys")
        keys = []
        for jwk in listed[:MAX_KEYS_PER_ISSUER] if isinstance(listed, list) else ():
            # A key of a kind that we do not know must not spoil the others.
            with suppress(Malformed):
                key, kid = import_key(public_members(jwk)), jwk.get("kid")
                if jwk.get("use", "sig") == "sig":
                    keys.append((kid if _is_short_text(kid, MAX_JTI_LENGTH) else None, key))
        if not keys:
            raise Refused("The issuer's key set holds no usable signing key.")
        return tuple(keys)

    async def _load_profile(self, webid: str) -> frozenset[str]:
        url = webid.partition("#")[0]
        profile = await self._get(url, discovery.PROFILE_TYPES, "The WebID's profile")
        try:
            issuers = await self._env.offload(lambda: discovery.listed_issuers(webid, profile))
        except Malformed as error:
            raise Refused(f"The WebID's profile cannot be read: {error}.") from None
        return frozenset(map(_fingerprint, issuers))

    async def _get(self, url: str, accept: str, what: str) -> Response:
        self._fetches += 1
        try:
            response = await self._fetch(url, accept)
        except (Refused, Unavailable, Malformed) as error:
            raise Refused(f"{what} cannot be fetched: {error}.") from None
        except BadInput:
            raise Refused(f"{what} cannot be fetched: its URL is not usable.") from None
        if response.status != 200:
            raise Refused(f"{what} cannot be fetched: its server answered HTTP {response.status}.")
        return response


def _server(url: str) -> str:
    return printable("/".join(url.split("/", 3)[:3]))


def _check_request(proof: Jwt, method: str, url: str, token_hash: str) -> None:
    if proof.header.get("typ") != dpop.PROOF_TYPE:
        raise BadProof(f"The DPoP proof's type is not {dpop.PROOF_TYPE}.")
    if not _is_short_text(proof.text("jti"), MAX_JTI_LENGTH):
        raise BadProof(f"The DPoP proof's jti is not text of at most {MAX_JTI_LENGTH} characters.")
    if proof.text("htm") != method:
        raise BadProof("The DPoP proof is for another HTTP method.")
    if not dpop.names_url(proof.text("htu"), url):
        raise BadProof(f"The DPoP proof is for another URL. It should name {printable(url, 500)}")
    if proof.claims.get("ath", token_hash) != token_hash:
        raise BadProof("The DPoP proof is for another access token.")


def _proof_key(proof: Jwt, grant: _Grant | None) -> PublicKey:
    try:
        members = public_members(proof.header.get("jwk"))
        return grant.key if grant and grant.key.members == members else import_key(members)
    except Malformed as error:
        raise BadProof(f"The DPoP proof's key {error}.") from None


def _check_age(issued: float, now: float) -> None:
    if now - issued > MAX_PROOF_AGE:
        raise BadProof(
            f"The DPoP proof is more than {MAX_PROOF_AGE:g} s old. "
            "Sign the request anew, and check the clock."
        )
    if issued - now > MAX_CLOCK_SKEW:
        raise BadProof(f"The DPoP proof is dated {issued - now:.0f} s ahead. Check the clock.")


def _check_expiry(issued: float, expires: float, now: float) -> None:
    if now - MAX_CLOCK_SKEW >= expires:
        raise Refused("The access token has expired. Sign in again.")
    if now - MAX_CLOCK_SKEW > issued + MAX_TOKEN_LIFETIME:
        raise Refused("The access token is more than a day old. Sign in again.")


def _check_binding(thumbprint: object, key: PublicKey) -> None:
    if thumbprint != key.thumbprint:
        raise Refused("The DPoP proof's key is not the one that the access token is bound to.")


def _is_short_text(value: object, limit: int) -> bool:
    return isinstance(value, str) and len(value) <= limit and value.isprintable()


def _fingerprint(issuer: str) -> str:
    """Of fixed size, so that a profile's author does not choose what its cache entry costs."""
    return dpop.token_hash(issuer)
