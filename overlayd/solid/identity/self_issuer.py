"""A WebID that is its own Solid-OIDC issuer, so that it needs no account anywhere.

Whoever holds the key signs access tokens for that one WebID, and publishes the three documents
from which a Solid server checks them: the profile, the OpenID configuration and the key set.
There is no endpoint that gives out tokens.
"""

import math
from typing import TYPE_CHECKING, Annotated, Literal

import msgspec
import trio

from overlayd.env import Env
from overlayd.solid.identity import discovery, dpop
from overlayd.solid.identity.signin import Token

if TYPE_CHECKING:
    from joserfc.jwk import ECKey

# Relative to the issuer. Owners' access rules name the WebID, so its path can never change.
PROFILE_PATH = "/webid"
CONFIGURATION_PATH = "/.well-known/openid-configuration"
KEYS_PATH = "/.well-known/jwks.json"

ALGORITHM = "ES256"
TOKEN_LIFETIME = 300
# A new key is published this long before it signs. A server that meets an unknown key fetches the
# key set again, but Community Solid Server does not within 30 s of its last fetch.
KEY_NOTICE = 60.0


class SigningKey(msgspec.Struct, frozen=True):
    signs_from: float
    """In seconds since the Unix epoch."""
    jwk: dict[str, str]

    def __repr__(self) -> str:
        return f"SigningKey(signs_from={self.signs_from})"

    def load(self) -> "ECKey":
        from joserfc.jwk import ECKey

        return ECKey.import_key(dict(self.jwk))


class SelfIssuer(msgspec.Struct, frozen=True, kw_only=True):
    """The issuer's address and private keys, as they are stored."""

    # It takes the place of client credentials, whose readers of version 1 then say to upgrade.
    version: Literal[2] = 2
    kind: Literal["self-issuer"] = "self-issuer"
    issuer: str
    """With no last slash: Node Solid Server then need not fetch the profile for each request."""
    keys: Annotated[tuple[SigningKey, ...], msgspec.Meta(min_length=1, max_length=2)]
    """Oldest first."""

    @classmethod
    def create(cls, url: str) -> "SelfIssuer":
        return cls(issuer=url.removesuffix("/"), keys=(_new_key(0.0),))

    @property
    def webid(self) -> str:
        return f"{self.issuer}{PROFILE_PATH}#me"

    def rotated(self, now: float) -> "SelfIssuer":
        """The key in use goes on signing until servers can know the new one, and is then gone."""
        keys = self.keys_at(now)[0], _new_key(now + KEY_NOTICE)
        return SelfIssuer(issuer=self.issuer, keys=keys)

    def keys_at(self, now: float) -> tuple[SigningKey, ...]:
        """The key that signs, and then any that will.

        A retired key is unlisted at once. Node Solid Server fetches the set when it first meets
        the new key, and would believe the old one for good if that were still there.
        """
        return self.keys[-1:] if self.keys[-1].signs_from <= now else self.keys

    def profile(self) -> str:
        """Turtle. Its IRIs are absolute, because the node may be reached under other names."""
        return (
            f"<{self.webid}>\n"
            "    a <http://xmlns.com/foaf/0.1/Agent> ;\n"
            '    <http://xmlns.com/foaf/0.1/name> "An overlayd search node" ;\n'
            f"    <{discovery.OIDC_ISSUER}> <{self.issuer}> .\n"
        )

    def configuration(self) -> dict[str, object]:
        return {
            "issuer": self.issuer,
            "jwks_uri": self.issuer + KEYS_PATH,
            "scopes_supported": ["webid"],
            "response_types_supported": [],
            "grant_types_supported": [],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": [ALGORITHM],
            "dpop_signing_alg_values_supported": [ALGORITHM],
        }

    def key_set(self, now: float) -> dict[str, object]:
        # Node Solid Server cannot import a key that lacks `alg` or `use`.
        keys = [
            {**key.as_dict(private=False), "kid": key.thumbprint(), "alg": ALGORITHM, "use": "sig"}
            for key in map(SigningKey.load, self.keys_at(now))
        ]
        return {"keys": keys}


def _new_key(signs_from: float) -> SigningKey:
    from joserfc.jwk import ECKey

    jwk = ECKey.generate_key("P-256").as_dict(private=True)
    return SigningKey(signs_from, {name: str(value) for name, value in jwk.items()})


class SelfIssuedSession:
    """Stands in for `signin.Session`, and signs each token where that would ask an issuer."""

    def __init__(self, issuer: SelfIssuer, env: Env) -> None:
        self.webid = issuer.webid
        self.sign_ins = 0
        self._issuer = issuer
        self._env = env
        self._key = dpop.ProofKey(env)
        self._token: Token | None = None

    def discard(self, token: Token | None = None) -> None:
        if token is None or token is self._token:
            self._token = None

    async def token(self) -> Token:
        await trio.lowlevel.checkpoint_if_cancelled()
        if self._token is None or self._env.now() >= self._token.renew_at:
            self._token = self._sign(self._env.now())
            self.sign_ins += 1
        return self._token

    def _sign(self, now: float) -> Token:
        from joserfc import jwt

        signing, *coming = self._issuer.keys_at(now)
        key, expires = signing.load(), int(now) + TOKEN_LIFETIME
        claims = {
            "iss": self._issuer.issuer,
            "aud": "solid",
            **dict.fromkeys(("sub", "webid", "client_id"), self.webid),
            "iat": int(now),
            "exp": expires,
            "jti": dpop.base64url(self._env.random_bytes(16)),
            "cnf": {"jkt": self._key.thumbprint},
        }
        header = {"alg": ALGORITHM, "typ": "at+jwt", "kid": key.thumbprint()}
        retired = coming[0].signs_from if coming else math.inf
        renew_at = min(now + TOKEN_LIFETIME / 2, retired)
        return Token(jwt.encode(header, claims, key), self._key, renew_at, expires)
