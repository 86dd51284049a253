"""What each server wants in a DPoP proof (RFC 9449), as learnt from its answers."""

import re
from contextlib import suppress
from dataclasses import dataclass

from overlayd.errors import BadInput
from overlayd.solid import urls
from overlayd.solid.http.response import Response
from overlayd.solid.identity.dpop import proof_url
from overlayd.solid.identity.signin import Token

# A client talks to a handful of servers. Forgetting one costs a request.
MAX_SERVERS = 256
# The second is for a server that changed its nonce while the first retry waited its turn.
MAX_NONCE_RETRIES = 2

# RFC 9449's characters, and few enough that a proof still fits in a header.
_NONCE = re.compile(r"[!#-\[\]-~]{1,1024}")


@dataclass(slots=True)
class _Server:
    nonce: str | None = None
    is_css: bool = False


class Servers:
    """By origin, since a nonce is good only at the server that gave it."""

    def __init__(self) -> None:
        self._known: dict[str, _Server] = {}

    def at(self, url: str) -> _Server:
        origin = urls.origin(proof_url(url))
        if origin not in self._known:
            if len(self._known) >= MAX_SERVERS:
                del self._known[next(iter(self._known))]
            self._known[origin] = _Server()
        return self._known[origin]


class Proofs:
    """Signs the attempts at one request, and tells when another proof might pass.

    A proof names the URL as it is sent. Community Solid Server instead wants `:`, `@` and the like
    escaped in the path, and a proxy may hide which server it is, so a 401 makes us try that too.
    """

    def __init__(self, servers: Servers, method: str, url: str) -> None:
        self._server = servers.at(url)
        self._method = method
        self._url = url
        self._escaped = False
        self._nonce_retries = 0

    def headers(self, token: Token) -> dict[str, str]:
        self._escaped |= self._server.is_css
        url = self._escaped_url() if self._escaped else self._url
        return token.headers(self._method, url, self._server.nonce)

    def learn(self, response: Response, *, signed: bool) -> bool:
        """Whether to send the request again with the same token."""
        self._server.is_css = response.is_from_css
        if not signed:
            return False
        if nonce := _NONCE.fullmatch(response.headers.get("dpop-nonce", "")):
            self._server.nonce = nonce[0]
        if response.status != 401:
            return False
        if nonce and "use_dpop_nonce" in response.headers.get("www-authenticate", ""):
            self._nonce_retries += 1
            return self._nonce_retries <= MAX_NONCE_RETRIES
        if self._escaped or self._escaped_url() == proof_url(self._url):
            return False
        self._escaped = True
        return True

    def _escaped_url(self) -> str:
        with suppress(BadInput):
            return urls.canonical(self._url)
        return proof_url(self._url)
