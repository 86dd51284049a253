"""Solid-OIDC's authorization code flow, with dynamic registration and PKCE.

The person signs in at their issuer, in a browser. Showing them the address, and catching the one
that the browser is sent back to, are left to the caller.
"""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, OverlaydError, Refused, Unavailable
from overlayd.solid import urls
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.response import Response, printable
from overlayd.solid.identity import discovery, dpop, oauth
from overlayd.solid.identity.credentials import Login
from overlayd.solid.readers import is_webid

_SCOPE = "openid webid offline_access"
# Where both Community and Node Solid Server put the WebID of a pod's owner.
_USUAL_WEBID = "profile/card#me"


@dataclass(frozen=True, slots=True)
class Provider:
    """An issuer, as its OpenID configuration describes it."""

    issuer: str
    authorization_endpoint: str
    token_endpoint: str
    registration_endpoint: str
    renews: bool
    names_itself: bool
    """Whether it promises an `iss` in each redirect (RFC 9207)."""


@dataclass(frozen=True, slots=True)
class Attempt:
    """A sign-in that waits for the person, who is to open `url`."""

    provider: Provider
    url: str
    redirect_uri: str
    state: str
    client: tuple[str, str] = field(repr=False)
    nonce: str = field(repr=False)
    verifier: str = field(repr=False)


class CodeFlow:
    """Call `find`, `begin` and `finish`, in that order. `client` must be anonymous."""

    def __init__(self, client: SolidClient, env: Env) -> None:
        self._client = client
        self._env = env

    async def find(self, address: str) -> Provider:
        """The issuer at an address, or that of the WebID or pod there."""
        if "#" in address:
            webids = [address]
        elif provider := await self._provider(address):
            return provider
        else:
            webids = [address, address + "#me", urls.container(address) + _USUAL_WEBID]
        failure: OverlaydError | None = None
        for webid in webids:
            for issuer in await self._issuers_of(webid, strict=len(webids) == 1):
                try:
                    if provider := await self._provider(issuer):
                        return provider
                    raise Refused(f"{printable(issuer)}, which {webid} names, is not an issuer.")
                except OverlaydError as error:
                    failure = failure or error
        raise failure or NoIssuer(
            f"{address} is neither a Solid issuer nor a WebID that names one. Give your WebID, "
            "such as https://pods.example/ada/profile/card#me, or your provider's address."
        )

    async def begin(self, provider: Provider, redirect_uri: str) -> Attempt:
        client = await self._register(provider, redirect_uri)
        state, nonce, verifier = (dpop.base64url(self._env.random_bytes(n)) for n in (16, 16, 32))
        query = {
            "response_type": "code",
            "client_id": client[0],
            "redirect_uri": redirect_uri,
            "scope": _SCOPE,
            "prompt": "consent",  # Without it, an issuer ignores offline_access.
            "state": state,
            "nonce": nonce,
            # PKCE's S256 is the same encoding of the same hash as a proof's `ath`.
            "code_challenge": dpop.token_hash(verifier),
            "code_challenge_method": "S256",
        }
        endpoint = provider.authorization_endpoint
        url = endpoint + ("&" if "?" in endpoint else "?") + urlencode(query)
        return Attempt(provider, url, redirect_uri, state, client, nonce, verifier)

    async def finish(
        self, attempt: Attempt, answer: Mapping[str, str], path_for: Callable[[str], Path]
    ) -> Login:
        """`answer` is the redirect's query. `path_for` says where a WebID's login is to be kept."""
        provider = attempt.provider
        form = {
            "grant_type": "authorization_code",
            "code": _code(attempt, answer),
            "redirect_uri": attempt.redirect_uri,
            "code_verifier": attempt.verifier,
        }
        key, asked = dpop.ProofKey(self._env), self._env.now()
        endpoint = provider.token_endpoint
        response = await oauth.request_tokens(self._send, endpoint, key, attempt.client, form)
        reply = response.json_object()
        if not response.ok:
            why = oauth.reason(reply, f"HTTP {response.status}")
            raise Refused(f"{provider.issuer} would not finish the sign-in ({why}). Try again.")
        tokens = oauth.read_tokens(response, asked)
        # Node Solid Server binds its tokens, but labels them Bearer.
        is_bound = _claims(tokens.access).get("cnf") == {"jkt": key.thumbprint}
        if not is_bound and str(reply.get("token_type")).lower() != "dpop":
            raise Refused(f"{provider.issuer} does not bind tokens to a key (DPoP), as nodes need.")
        webid = _webid(attempt, _claims(reply.get("id_token")))
        # Or else any issuer could replace the login that is saved for somebody's WebID.
        listed = await self._issuers_of(webid, strict=True)
        if not any(discovery.same_issuer(provider.issuer, one) for one in listed):
            raise Refused(
                f"The profile of {webid} does not list {provider.issuer} as its solid:oidcIssuer, "
                "so no server would accept this login. Add it there, or use a listed issuer."
            )
        if (exact := str(_claims(tokens.access).get("iss", provider.issuer))) not in listed:
            raise Refused(
                f"The profile of {webid} does not spell its issuer as the tokens do, down to the "
                "last slash, so nodes would refuse this login. Set its solid:oidcIssuer to "
                f"<{printable(exact, 500)}>, and log in again."
            )
        return Login(
            webid,
            provider.issuer,
            *attempt.client,
            path=path_for(webid),
            token_endpoint=endpoint,
            key=key.private_jwk(),
            created=asked,
            tokens=tokens,
        )

    async def _provider(self, issuer: str) -> Provider | None:
        _require_secure(issuer)
        response = await self._get(discovery.configuration_url(issuer), "application/json")
        document = response.json_object()
        named = document.get("issuer")
        # Node Solid Server gives its configuration on each pod's subdomain too.
        if not (response.ok and isinstance(named, str) and discovery.same_issuer(named, issuer)):
            return None
        names = "authorization_endpoint", "token_endpoint", "registration_endpoint"
        try:
            authorize, token, register = (discovery.endpoint(issuer, response, n) for n in names)
        except Malformed as error:
            raise Refused(
                f"Cannot log in at {issuer}: {error}. If it makes client credentials, use those."
            ) from None
        for endpoint in (authorize, token, register):
            _require_secure(endpoint)
        grants = document.get("grant_types_supported")
        renews = isinstance(grants, list) and "refresh_token" in grants
        names_itself = document.get("authorization_response_iss_parameter_supported") is True
        return Provider(named, authorize, token, register, renews, names_itself)

    async def _issuers_of(self, webid: str, *, strict: bool) -> list[str]:
        """Unless `strict`, a guess at a WebID that leads to no profile simply has none."""
        _require_secure(webid)
        profile = await self._get(webid.partition("#")[0], discovery.PROFILE_TYPES)
        try:
            if not profile.ok:
                raise Malformed(f"its server answers HTTP {profile.status}")
            return discovery.listed_issuers(webid, profile)
        except Malformed as error:
            if strict:
                raise BadInput(f"Cannot read the public profile of {webid}: {error}.") from None
            return []

    async def _register(self, provider: Provider, redirect_uri: str) -> tuple[str, str]:
        description = {
            "client_name": "overlayd",
            "redirect_uris": [redirect_uri],
            "grant_types": ["authorization_code", *["refresh_token"] * provider.renews],
            "response_types": ["code"],
            "token_endpoint_auth_method": "none",
        }
        response = await self._send(
            "POST",
            provider.registration_endpoint,
            lambda: {"content-type": "application/json"},
            json.dumps(description).encode(),
        )
        reply = response.json_object()
        client_id, secret = reply.get("client_id"), reply.get("client_secret")
        if not response.ok or not oauth.is_token(client_id):
            why = oauth.reason(reply, f"HTTP {response.status}")
            raise Refused(f"{provider.issuer} would not register overlayd as an app ({why}).")
        # Node Solid Server gives a secret whether or not one was asked for.
        return str(client_id), str(secret) if oauth.is_token(secret) else ""

    async def _get(self, url: str, accept: str) -> Response:
        return await self._send("GET", url, lambda: {"accept": accept}, None)

    async def _send(
        self, method: str, url: str, headers: Callable[[], Mapping[str, str]], content: bytes | None
    ) -> Response:
        try:
            return await self._client.request(
                method,
                url,
                headers=headers(),
                content=content,
                max_bytes=discovery.MAX_DOCUMENT_BYTES,
                retries=1 if method == "GET" else 0,  # A proof and a code are good for one try.
            )
        except (Unavailable, Malformed) as error:
            host = urlsplit(url).netloc
            raise Unavailable(f"Cannot use {host}: {error}. Check the address.") from None


class NoIssuer(BadInput):
    """An address that leads to no issuer."""


def web_address(typed: str) -> str:
    """What a person typed, with the scheme that they may have left off."""
    address = typed.strip()
    if "://" not in address:
        address = ("http://" if _is_loopback("http://" + address) else "https://") + address
    if not is_webid(address) or "@" in urlsplit(address).netloc:
        raise BadInput(
            f"{typed[:100]!r} is not a web address. Give your WebID, such as "
            "https://pods.example/ada/profile/card#me, or your provider's address."
        )
    return address


def _code(attempt: Attempt, answer: Mapping[str, str]) -> str:
    issuer = attempt.provider.issuer
    if answer.get("state") != attempt.state:
        raise Refused("That answer belongs to another sign-in, so it was ignored.")
    if ("iss" in answer or attempt.provider.names_itself) and answer.get("iss") != issuer:
        raise Refused(f"The answer did not come from {issuer}, so it was ignored.")
    if answer.get("error") == "access_denied":
        raise Refused("The sign-in was cancelled.")
    if "error" in answer or not answer.get("code"):
        raise Refused(f"{issuer} refused the sign-in ({oauth.reason(answer, 'it gave no code')}).")
    return answer["code"]


def _webid(attempt: Attempt, claims: dict[str, Any]) -> str:
    """From an ID token that came straight from the issuer, so its signature would add nothing."""
    audience = claims.get("aud")
    if (
        claims.get("iss") != attempt.provider.issuer
        or attempt.client[0] not in (audience if isinstance(audience, list) else [audience])
        # Node Solid Server leaves it out. The client id is this attempt's alone, and serves too.
        or claims.get("nonce", attempt.nonce) != attempt.nonce
    ):
        raise Refused("The issuer's ID token was not meant for this sign-in, so it was ignored.")
    webid = claims.get("webid", claims.get("sub"))
    if not isinstance(webid, str) or not is_webid(webid):
        raise Refused(f"{attempt.provider.issuer} gave no WebID. Use a Solid provider.")
    return webid


def _claims(token: object) -> dict[str, Any]:
    with suppress(Malformed):
        return dpop.unverified(str(token))[1]
    return {}


def _require_secure(url: str) -> None:
    if not is_webid(url) or not (url.startswith("https://") or _is_loopback(url)):
        raise BadInput(
            f"{printable(url)} does not use https, so a sign-in there could be overheard. "
            "Plain http is allowed only on this machine."
        )


def _is_loopback(url: str) -> bool:
    with suppress(ValueError):
        host = urlsplit(url).hostname or ""
        return host.rpartition(".")[2] == "localhost" or ip_address(host).is_loopback
    return False
