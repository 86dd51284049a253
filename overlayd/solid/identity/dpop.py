"""DPoP (RFC 9449): a key that an access token is bound to, and a proof for each request."""

import base64
import hashlib
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlsplit

import msgspec

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed
from overlayd.solid import urls

PROOF_TYPE = "dpop+jwt"

# What our HTTP library leaves unescaped in a path.
_SENT_AS_IS = "!$%&'()*+,/:;=@[\\]^|"


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def token_hash(token: str) -> str:
    """A proof's `ath` claim."""
    return base64url(hashlib.sha256(token.encode()).digest())


def proof_url(url: str) -> str:
    """A proof's `htu` claim: the URL as it is sent, less its query and fragment."""
    bare = url.partition("#")[0].partition("?")[0]
    try:
        canonical = urls.canonical(bare)
    except BadInput:
        return bare
    if canonical == bare:
        return bare
    return urls.origin(canonical) + (quote(urlsplit(bare).path, _SENT_AS_IS) or "/")


def names_url(htu: str, url: str) -> bool:
    """Escapes are ignored, since clients that are made for Community Solid Server add them."""
    try:
        return htu == url or urls.canonical(htu) == urls.canonical(url)
    except BadInput:
        return False


def unverified(jwt: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """A compact JWT's header and claims, with no check of its signature."""
    try:
        header, claims, _ = jwt.split(".")
        return _json_part(header), _json_part(claims)
    except (ValueError, RecursionError, msgspec.DecodeError):
        raise Malformed("it is not a JWT") from None


def _json_part(part: str) -> dict[str, Any]:
    data = base64.b64decode(part + "=" * (-len(part) % 4), b"-_", validate=True)
    return msgspec.json.decode(data, type=dict[str, Any])


class ProofKey:
    """An ES256 key: a fresh one, or the one that `private_jwk` gave."""

    def __init__(self, env: Env | None = None, saved: Mapping[str, str] | None = None) -> None:
        from joserfc import jwk, jws

        self._env = env or Env()
        self._key = jwk.ECKey.import_key(dict(saved)) if saved else jwk.ECKey.generate_key("P-256")
        self._algorithm = jws.JWSRegistry(algorithms=["ES256"]).get_alg("ES256")
        header = {"typ": PROOF_TYPE, "alg": "ES256", "jwk": self._key.as_dict(private=False)}
        # Encoded once: checking and encoding it for each proof costs more than the signature.
        self._header = base64url(msgspec.json.encode(header))
        self.thumbprint: str = self._key.thumbprint()

    def private_jwk(self) -> dict[str, str]:
        return {name: str(value) for name, value in self._key.as_dict(private=True).items()}

    def proof(
        self, method: str, url: str, token: str | None = None, *, nonce: str | None = None
    ) -> str:
        claims = {
            "jti": base64url(self._env.random_bytes(16)),
            "htm": method,
            "htu": proof_url(url),
            "iat": int(self._env.now()),
        }
        if token is not None:
            claims["ath"] = token_hash(token)
        if nonce is not None:
            claims["nonce"] = nonce
        signed = f"{self._header}.{base64url(msgspec.json.encode(claims))}"
        return f"{signed}.{base64url(self._algorithm.sign(signed.encode(), self._key))}"
