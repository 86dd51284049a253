"""Asking an issuer's token endpoint for DPoP-bound tokens, whatever the grant."""

import base64
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from urllib.parse import quote, urlencode

from overlayd.errors import Malformed
from overlayd.solid.http.response import Response, printable
from overlayd.solid.identity import dpop
from overlayd.solid.identity.jwts import MAX_TOKEN_LIFETIME

# Renew this long before expiry, so that a token outlives a slow query and some clock skew.
RENEW_MARGIN = 60.0
# For an issuer that does not say. Community Solid Server's tokens last 600 s or more.
DEFAULT_LIFETIME = 300.0

# An anonymous request: method, URL, a maker of headers (a retry needs a new proof), and content.
Send = Callable[[str, str, Callable[[], Mapping[str, str]], bytes | None], Awaitable[Response]]


@dataclass(frozen=True, slots=True)
class Tokens:
    """What a token endpoint gave. Times are on the wall clock."""

    access: str = field(repr=False)
    renew_at: float
    expires_at: float
    refresh: str = field(default="", repr=False)
    """Empty if it gave none."""


async def request_tokens(
    send: Send, endpoint: str, key: dpop.ProofKey, client: tuple[str, str], form: dict[str, str]
) -> Response:
    """`client` is an id and a secret, which is empty for a public client."""
    fixed = {"content-type": "application/x-www-form-urlencoded"}
    if client[1]:
        pair = ":".join(quote(part, safe="") for part in client)
        fixed["authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
    else:
        form = {**form, "client_id": client[0]}
    nonce = None

    def headers() -> dict[str, str]:
        return {**fixed, "dpop": key.proof("POST", endpoint, nonce=nonce)}

    for _ in range(2):
        response = await send("POST", endpoint, headers, urlencode(form).encode())
        if response.json_object().get("error") != "use_dpop_nonce":
            break
        nonce = response.headers.get("dpop-nonce")
    return response


def read_tokens(response: Response, asked: float) -> Tokens:
    """Those in a successful answer to a request that was sent at the time `asked`."""
    answer = response.json_object()
    access, lifetime = answer.get("access_token"), answer.get("expires_in")
    if not is_token(access):
        raise Malformed("Cannot sign in: the issuer's answer holds no access token.")
    if not isinstance(lifetime, int | float) or not 0 < lifetime < 1e9:
        lifetime = DEFAULT_LIFETIME
    refresh = answer["refresh_token"] if is_token(answer.get("refresh_token")) else ""
    expires_at = asked + min(lifetime, MAX_TOKEN_LIFETIME)
    return Tokens(str(access), expires_at - min(RENEW_MARGIN, lifetime / 2), expires_at, refresh)


def is_token(value: object) -> bool:
    """Whether it can stand in a header."""
    return isinstance(value, str) and value != "" and value.isascii() and value.isprintable()


def reason(answer: Mapping[str, object], otherwise: str) -> str:
    """An issuer's own words for a refusal, fit for a message."""
    return printable(answer.get("error_description") or answer.get("error") or otherwise)
