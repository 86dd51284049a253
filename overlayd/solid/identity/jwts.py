"""Strangers' JWTs and public keys. joserfc does the cryptography; this decides what is allowed."""

import base64
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from overlayd.errors import Malformed, Refused
from overlayd.solid.identity.dpop import unverified

if TYPE_CHECKING:
    from joserfc.jwk import Key

# Real ones are under 2 KB, and common proxies pass no header longer than 8 KB.
MAX_JWT_LENGTH = 8192
# In seconds. Community Solid Server refuses an older token, whatever its expiry says, and so do we.
# Node Solid Server's tokens claim two weeks.
MAX_TOKEN_LIFETIME = 86_400.0
# Never `none`, nor an HMAC, whose "public" key would be its secret.
ALGORITHMS = (
    *("ES256", "ES384", "ES512", "EdDSA", "Ed25519"),
    *("PS256", "PS384", "PS512", "RS256", "RS384", "RS512"),
)
# Shorter moduli are forgeable (RFC 7518). Longer ones, or huge exponents, make checking slow.
MIN_RSA_BITS, MAX_RSA_BITS, MAX_RSA_EXPONENT_BITS = 2048, 8192, 33

_PUBLIC_MEMBERS = (("EC", ("crv", "x", "y")), ("OKP", ("crv", "x")), ("RSA", ("n", "e")))


class BadProof(Refused):
    """The fault is in the DPoP proof, so a new proof may pass with the same token."""


@dataclass(frozen=True, slots=True)
class PublicKey:
    members: dict[str, str]
    key: "Key"
    thumbprint: str


def public_members(jwk: object) -> dict[str, str]:
    """The part of a JWK that makes the key. Raises Malformed."""
    if not isinstance(jwk, dict):
        raise Malformed("is missing")
    if "d" in jwk:
        raise Malformed("includes its private part")
    for kind, names in _PUBLIC_MEMBERS:
        if jwk.get("kty") == kind and all(isinstance(jwk.get(name), str) for name in names):
            return {name: jwk[name] for name in ("kty", *names)}
    raise Malformed("is not an EC, OKP or RSA public key")


def import_key(members: dict[str, str]) -> PublicKey:
    """Raises Malformed."""
    from joserfc import errors, jwk

    try:
        if members["kty"] == "RSA":
            n, e = (int.from_bytes(_decode(members[name])).bit_length() for name in "ne")
            if not MIN_RSA_BITS <= n <= MAX_RSA_BITS or e > MAX_RSA_EXPONENT_BITS:
                raise Malformed(f"is not an RSA key of {MIN_RSA_BITS} to {MAX_RSA_BITS} bits")
        if sum(map(len, members.values())) > MAX_RSA_BITS // 4:
            raise ValueError
        key = jwk.import_key(dict(members))
        return PublicKey(members, key, key.thumbprint())
    except (errors.JoseError, ValueError, KeyError):
        raise Malformed("is not a valid key") from None


class Jwt:
    """Parsed but not yet believed. `what` names it in refusals, as in "The access token"."""

    def __init__(self, text: str, what: str, refusal: type[Refused] = Refused) -> None:
        if len(text) > MAX_JWT_LENGTH:
            raise refusal(f"{what} is longer than {MAX_JWT_LENGTH} characters.")
        try:
            self.header, self.claims = unverified(text)
            signed, _, signature = text.rpartition(".")
            self._signed, self._signature = signed.encode(), _decode(signature)
        except (Malformed, ValueError):
            raise refusal(f"{what} is not a JWT.") from None
        if self.header.get("alg") not in ALGORITHMS:
            raise refusal(f"{what} is not signed with an asymmetric algorithm, such as ES256.")
        if "crit" in self.header:
            raise refusal(f"{what} depends on a JWS extension (crit) that is not supported.")
        self._what = what
        self._refusal = refusal

    def is_signed_by(self, public: PublicKey) -> bool:
        from joserfc import errors, jws

        algorithm = jws.JWSRegistry.algorithms[self.header["alg"]]
        try:
            algorithm.check_key(public.key)
            return algorithm.verify(self._signed, self._signature, public.key)
        except (errors.JoseError, ValueError):
            return False

    def text(self, claim: str) -> str:
        value = self.claims.get(claim)
        if not isinstance(value, str) or not value:
            raise self._refusal(f"{self._what} has no {claim} claim.")
        return value

    def time(self, claim: str) -> float:
        value: Any = self.claims.get(claim)
        if type(value) not in (int, float) or not 0 <= value < 1e12:
            raise self._refusal(f"{self._what} has no {claim} claim in seconds.")
        return float(value)


def _decode(text: str) -> bytes:
    return base64.b64decode(text + "=" * (-len(text) % 4), b"-_", validate=True)
