"""A Solid-OIDC issuer for the lab alone. Whoever holds the lab secret can be any of its WebIDs."""

import base64
import hmac
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING
from urllib.parse import unquote_plus

import msgspec

from overlayd.env import Env
from overlayd.errors import Malformed, Refused
from overlayd.lab.podhost.browser import BrowserFlow, OAuthError
from overlayd.lab.podhost.config import DemoReader
from overlayd.lab.podhost.http import HttpError, Request, Response, json_response, require_method
from overlayd.solid import urls
from overlayd.solid.identity import dpop
from overlayd.solid.identity.credentials import Credentials
from overlayd.solid.identity.jwts import ALGORITHMS, Jwt, import_key, public_members
from overlayd.solid.identity.verify import MAX_PROOF_AGE
from overlayd.solid.readers import check_webid

if TYPE_CHECKING:
    from joserfc.jwk import ECKey

DISCOVERY_PATH = "/.well-known/openid-configuration"
# There are no refresh tokens, so this is how long a person stays signed in to the demo.
TOKEN_SECONDS = 3600


def credentials_for(secret: bytes, issuer: str, webid: str) -> Credentials:
    """Client credentials that the issuer with this secret accepts, with no registration."""
    issuer = urls.container(issuer)
    # Clients differ on whether they escape an id in Basic authentication; this one needs none.
    client_id = "lab-" + check_webid(webid).encode().hex()
    password = _derive(secret, "client secret", issuer, client_id).hex()
    return Credentials(webid, issuer, client_id, password)


def _derive(secret: bytes, *purpose: str) -> bytes:
    return hmac.digest(secret, "\0".join(purpose).encode(), "sha256")


class Issuer:
    def __init__(self, url: str, secret: bytes, readers: Sequence[DemoReader], env: Env) -> None:
        self._url = url
        self._secret = secret
        self._env = env
        self._browser = BrowserFlow(url, readers, _derive(secret, "registration", url), env)

    @cached_property
    def _key(self) -> "ECKey":
        """Derived, not stored, so that tokens outlive a restart."""
        from cryptography.hazmat.primitives.asymmetric import ec
        from joserfc.jwk import ECKey

        # 248 bits are always less than the order of the curve.
        scalar = int.from_bytes(_derive(self._secret, "signing key", self._url)[:31]) + 1
        key = ec.derive_private_key(scalar, ec.SECP256R1())
        signing = ECKey(key, key, {"alg": "ES256", "use": "sig"})
        signing.ensure_kid()
        return signing

    def public_document(self, path: str) -> Response | None:
        if path == "/.oidc/jwks":
            return json_response({"keys": [self._key.as_dict(private=False)]})
        if path != DISCOVERY_PATH:
            return None
        return json_response(
            {
                "issuer": self._url,
                "jwks_uri": self._url + ".oidc/jwks",
                "token_endpoint": self._url + ".oidc/token",
                "authorization_endpoint": self._url + ".oidc/auth",
                "registration_endpoint": self._url + ".oidc/reg",
                "scopes_supported": ["openid", "webid"],
                "claims_supported": ["sub", "webid", "azp"],
                "grant_types_supported": ["authorization_code", "client_credentials"],
                "response_types_supported": ["code"],
                "subject_types_supported": ["public"],
                "code_challenge_methods_supported": ["S256"],
                "token_endpoint_auth_methods_supported": [
                    "client_secret_basic",
                    "client_secret_post",
                    "none",
                ],
                "id_token_signing_alg_values_supported": ["ES256"],
                "dpop_signing_alg_values_supported": ALGORITHMS,
                "authorization_response_iss_parameter_supported": True,
            }
        )

    async def handle(self, request: Request) -> Response:
        if document := self.public_document(request.path):
            require_method(request, "GET", "HEAD")
            return document
        if request.path == "/.oidc/token":
            return await self._token(request)
        if request.path == "/.oidc/auth":
            return await self._browser.authorize(request)
        if request.path == "/.oidc/reg":
            return await self._browser.register(request)
        raise HttpError(404, f"The test issuer's endpoints are listed at {DISCOVERY_PATH}.")

    async def _token(self, request: Request) -> Response:
        require_method(request, "POST")
        form = await request.form()
        client_id, password = _client(request, form)
        thumbprint = self._proven_key(request.headers.get("dpop", ""))
        identity: dict[str, object] | None = None
        if form.get("grant_type") == "client_credentials":
            webid = self._webid_of(client_id, password)
        elif form.get("grant_type") == "authorization_code":
            grant = self._browser.redeem(client_id, form)
            webid = grant.webid
            identity = {"aud": [client_id, "solid"], "azp": client_id}
            if grant.nonce:
                identity["nonce"] = grant.nonce
        else:
            raise OAuthError("unsupported_grant_type", "Use client credentials or a code.")
        now = int(self._env.now())
        claims = {
            "iss": self._url,
            "sub": webid,
            "webid": webid,
            "iat": now,
            "exp": now + TOKEN_SECONDS,
            "cnf": {"jkt": thumbprint},
        }
        unique = dpop.base64url(self._env.random_bytes(16))
        access = {**claims, "aud": "solid", "client_id": client_id, "jti": unique}
        answer = {
            "access_token": self._sign("at+jwt", access),
            "token_type": "DPoP",
            "expires_in": TOKEN_SECONDS,
            "scope": "openid webid" if identity else "webid",
        }
        if identity:
            answer["id_token"] = self._sign("JWT", {**claims, **identity})
        return json_response(answer)

    def _sign(self, kind: str, claims: dict[str, object]) -> str:
        from joserfc import jws

        header = {"alg": "ES256", "typ": kind, "kid": self._key.kid}
        return jws.serialize_compact(header, msgspec.json.encode(claims), self._key)

    def _webid_of(self, client_id: str, password: str) -> str:
        expected = _derive(self._secret, "client secret", self._url, client_id).hex()
        if not hmac.compare_digest(password.encode(), expected.encode()):
            raise OAuthError("invalid_client", "The client id or secret is wrong.", 401)
        return bytes.fromhex(client_id.removeprefix("lab-")).decode()

    def _proven_key(self, text: str) -> str:
        """The thumbprint of the key that signed a proof for this very request."""
        with suppress(Malformed, Refused):
            proof = Jwt(text, "The DPoP proof")
            key = import_key(public_members(proof.header.get("jwk")))
            if (
                (proof.header.get("typ"), proof.text("htm")) == (dpop.PROOF_TYPE, "POST")
                and proof.text("htu") == self._url + ".oidc/token"
                and abs(self._env.now() - proof.time("iat")) <= MAX_PROOF_AGE
                and proof.is_signed_by(key)
            ):
                return key.thumbprint
        raise OAuthError("invalid_dpop_proof", "Send a fresh DPoP proof for this request.")


def _client(request: Request, form: dict[str, str]) -> tuple[str, str]:
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return form.get("client_id", ""), form.get("client_secret", "")
    try:
        client_id, _, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        raise OAuthError("invalid_client", "The Authorization header is broken.", 401) from None
    return unquote_plus(client_id), unquote_plus(password)
