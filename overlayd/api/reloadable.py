"""What the HTTP port serves, held so that a reload can replace it under open connections."""

import ssl
from collections.abc import Callable, Sequence

from starlette.types import ASGIApp, Receive, Scope, Send


class ReloadableApp:
    """An ASGI application whose origins and certificate can change while it serves."""

    def __init__(
        self,
        build: Callable[[Sequence[str]], ASGIApp],
        origins: Sequence[str],
        tls: ssl.SSLContext | None,
    ) -> None:
        self._build = build
        self.replace(origins, tls)
        if tls:
            # Loading new files into the listener's own context could fail halfway.
            tls.sni_callback = self._choose_certificate

    def replace(self, origins: Sequence[str], tls: ssl.SSLContext | None) -> None:
        self._application = self._build(origins)
        self._tls = tls

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._application(scope, receive, send)

    def _choose_certificate(self, connection: ssl.SSLSocket | ssl.SSLObject, *_: object) -> None:
        """OpenSSL calls this in every handshake, whether or not the client names a host."""
        if self._tls:
            connection.context = self._tls
