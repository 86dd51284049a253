"""The test issuer's sign-in for browsers: registration, and authorization codes with PKCE."""

import hmac
import re
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from urllib.parse import parse_qsl, urlencode, urlsplit

import msgspec

from overlayd.env import Env
from overlayd.lab.podhost.config import DemoReader
from overlayd.lab.podhost.http import (
    MAX_FORM_BYTES,
    HttpError,
    Request,
    Response,
    json_response,
    require_method,
)
from overlayd.solid.identity import dpop
from overlayd.solid.readers import is_webid

# Solid-OIDC's name for an app that has not registered.
PUBLIC_CLIENT = "http://www.w3.org/ns/solid/terms#PublicOidcClient"
# An app redeems its code as soon as its page has loaded.
CODE_SECONDS = 120
# Sign-ins under way at once. Past it, the oldest is forgotten.
MAX_CODES = 256
# A client's id holds a tag for each of its redirect URIs.
MAX_REDIRECTS = 8

_LOOPBACK = re.compile(r"https?://(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?(?=[/?]|\Z)")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"
_PAGE = """\
<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Test issuer</title>
<style>
:root { color-scheme: light dark; font: 1rem/1.5 system-ui, sans-serif }
main { max-width: 32rem; margin: 10vh auto; padding: 0 1rem; overflow-wrap: anywhere }
button { width: 100%; margin: .35rem 0; padding: .7rem 1rem; font: inherit; cursor: pointer }
button[name=reader] { text-align: left }
small { display: block; opacity: .75 }
</style>
<main>
<h1>Test issuer</h1>
<p>This page exists only in overlayd's lab. It asks for no password and proves no identity.</p>
"""


class OAuthError(HttpError):
    def __init__(self, code: str, description: str, status: int = 400) -> None:
        super().__init__(status, description)
        self.response = json_response({"error": code, "error_description": description}, status)


@dataclass(frozen=True)
class Grant:
    webid: str
    nonce: str
    client_id: str
    redirect_uri: str
    challenge: str
    expires: float


class _Registration(msgspec.Struct):
    redirect_uris: list[str]


class BrowserFlow:
    def __init__(self, issuer: str, readers: Sequence[DemoReader], key: bytes, env: Env) -> None:
        self._issuer = issuer
        self._readers = readers
        self._key = key
        self._env = env
        self._codes: dict[str, Grant] = {}

    async def register(self, request: Request) -> Response:
        """Every client is public, and its id vouches for its redirect URIs: nothing is stored."""
        require_method(request, "POST")
        body = await request.read(MAX_FORM_BYTES)
        try:
            uris = msgspec.json.decode(body, type=_Registration).redirect_uris
        except (msgspec.DecodeError, ValueError, RecursionError):
            raise OAuthError("invalid_client_metadata", "Send JSON with redirect_uris.") from None
        if not 0 < len(uris) <= MAX_REDIRECTS or not all(map(_loopback_origin, uris)):
            raise OAuthError("invalid_redirect_uri", f"Give 1 to {MAX_REDIRECTS} loopback URLs.")
        client = {
            "client_id": "app." + ".".join(map(self._tag, uris)),
            "redirect_uris": uris,
            "grant_types": ["authorization_code"],
            "response_types": ["code"],
            "token_endpoint_auth_method": "none",
            "id_token_signed_response_alg": "ES256",
        }
        return json_response(client, 201)

    async def authorize(self, request: Request) -> Response:
        require_method(request, "GET", "POST")
        asked = dict(parse_qsl(request.query))
        client_id, redirect_uri = asked.get("client_id", ""), asked.get("redirect_uri", "")
        if not self._may_redirect(client_id, redirect_uri):
            return _page(
                400,
                f"<p>Cannot return to <code>{escape(redirect_uri[:200])}</code>. The app must "
                "give a loopback address that belongs to its client id.</p>",
            )

        def back(**answer: str) -> Response:
            state = {"state": asked["state"]} if "state" in asked else {}
            query = urlencode({**answer, **state, "iss": self._issuer})
            joint = "&" if "?" in redirect_uri else "?"
            return Response(303, {"Location": redirect_uri + joint + query})

        challenge = asked.get("code_challenge")
        if asked.get("response_type") != "code":
            return back(error="unsupported_response_type")
        if not challenge or asked.get("code_challenge_method") != "S256":
            return back(error="invalid_request", error_description="Use PKCE with S256.")
        if asked.get("prompt") == "none":
            return back(error="login_required")
        if request.method == "GET":
            return self._chooser(redirect_uri)
        webid = (await request.form()).get("reader", "")
        if all(reader.webid != webid for reader in self._readers):
            return back(error="access_denied")
        if len(self._codes) >= MAX_CODES:
            del self._codes[next(iter(self._codes))]
        code = dpop.base64url(self._env.random_bytes(32))
        expires = self._env.now() + CODE_SECONDS
        nonce = asked.get("nonce", "")
        self._codes[code] = Grant(webid, nonce, client_id, redirect_uri, challenge, expires)
        return back(code=code)

    def redeem(self, client_id: str, form: dict[str, str]) -> Grant:
        grant = self._codes.pop(form.get("code", ""), None)
        if grant is None or grant.expires < self._env.now():
            raise OAuthError("invalid_grant", "The code is used or expired. Sign in again.")
        # PKCE's S256 is the same encoding of the same hash as a proof's `ath`.
        given = (
            client_id,
            form.get("redirect_uri"),
            dpop.token_hash(form.get("code_verifier", "")),
        )
        if given != (grant.client_id, grant.redirect_uri, grant.challenge):
            raise OAuthError("invalid_grant", "The client, redirect URI or verifier differs.")
        return grant

    def _tag(self, redirect_uri: str) -> str:
        return hmac.digest(self._key, redirect_uri.encode(), "sha256")[:12].hex()

    def _may_redirect(self, client_id: str, redirect_uri: str) -> bool:
        """A client id that is a URL is not fetched: it may return to its own origin."""
        origin = _loopback_origin(redirect_uri)
        return origin is not None and (
            client_id == PUBLIC_CLIENT
            or _loopback_origin(client_id.partition("#")[0]) == origin
            or self._tag(redirect_uri) in client_id.split(".")
        )

    def _chooser(self, redirect_uri: str) -> Response:
        buttons = "".join(
            f'<button name="reader" value="{escape(reader.webid)}">'
            f"<b>{escape(reader.name)}</b><small>{escape(reader.webid)}</small></button>\n"
            for reader in self._readers
        )
        app = escape(urlsplit(redirect_uri).netloc)
        prompt = f"Sign in to {app} as a demo reader:" if buttons else "It has no demo readers."
        form = f'<form method="post">\n{buttons}<button>Cancel</button>\n</form>'
        return _page(200, f"<p>{prompt}</p>\n{form}")


def _loopback_origin(url: str) -> str | None:
    found = _LOOPBACK.match(url)
    return found[0] if found and url.isascii() and is_webid(url) and "#" not in url else None


def _page(status: int, content: str) -> Response:
    headers = {
        "Content-Type": "text/html; charset=utf-8",
        "Content-Security-Policy": _POLICY,
        "Cache-Control": "no-store",
    }
    return Response(status, headers, f"{_PAGE}{content}\n</main>\n</html>\n".encode())
