"""What carries a `Connection`'s requests: a socket straight to the server, or a proxy.

Nearly every request goes straight, and is spoken with h11 alone. httpx would take three times the
CPU for each, so it is left to do what is rare and intricate.
"""

import ssl
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, Protocol

import h11
import trio

from overlayd.errors import BadInput
from overlayd.solid.http.response import Unreachable

if TYPE_CHECKING:
    pass

# Node closes an idle connection after 5 s. Leaving first avoids the race with it.
KEEP_ALIVE = 4.0
# Node's own limit is 16 KiB. A pod's Link headers can add a few more.
_MAX_HEAD_BYTES = 100 * 1024
_BAD_HEADER = "A request header holds characters that HTTP does not allow."

Head = tuple[int, Iterable[tuple[bytes, bytes]]]  # A status, and headers.


class NotConnected(Unreachable):
    """The request was never sent, so any method may be tried again."""


class Broken(Exception):
    """The connection closed too soon, or what came over it was not HTTP."""


class Peer(NamedTuple):
    scheme: str
    host: str  # The name that its certificate must have.
    port: int
    address: str  # Where to connect.


class Channel(Protocol):
    """One request at a time: `send`, then `receive` until it gives nothing, and always `finish`."""

    async def send(
        self, method: str, path: str, headers: Mapping[str, str], content: bytes
    ) -> Head: ...

    async def receive(self) -> bytes: ...

    async def finish(self) -> None:
        """Closes the socket unless the exchange was whole. It cannot be cancelled."""

    async def aclose(self) -> None: ...


class Direct:
    def __init__(self, peer: Peer, tls: ssl.SSLContext | None) -> None:
        self._peer = peer
        self._tls = tls
        self._socket: trio.socket.SocketType | None = None
        self._stream: trio.abc.Stream
        self._http = h11.Connection(h11.CLIENT, _MAX_HEAD_BYTES)
        self._expires = 0.0

    async def send(
        self, method: str, path: str, headers: Mapping[str, str], content: bytes
    ) -> Head:
        # An idle socket that can be read has been closed, or holds what nobody asked for.
        if self._socket and (trio.current_time() > self._expires or self._socket.is_readable()):
            self._close()
        try:
            request = h11.Request(method=method, target=path, headers=list(headers.items()))
            data = self._http.send(request)
            if content:
                data += self._http.send(h11.Data(content))
            data += self._http.send(h11.EndOfMessage())
        except (h11.LocalProtocolError, UnicodeEncodeError):
            raise BadInput(_BAD_HEADER) from None
        if self._socket is None:
            await self._connect()
        with suppress(trio.BrokenResourceError):  # A server may refuse a body before its end.
            await self._stream.send_all(data)
        while not isinstance(event := await self._next_event(), h11.Response):
            if not isinstance(event, h11.InformationalResponse):
                raise Broken
        return event.status_code, event.headers.raw_items()

    async def receive(self) -> bytes:
        while self._http.their_state is h11.SEND_BODY:
            if isinstance(event := await self._next_event(), h11.Data) and event.data:
                return bytes(event.data)
        return b""

    async def finish(self) -> None:
        http = self._http
        if http.our_state is http.their_state is h11.DONE and http.trailing_data == (b"", False):
            http.start_next_cycle()
            self._expires = trio.current_time() + KEEP_ALIVE
        else:
            self._close()

    async def aclose(self) -> None:
        self._close()

    def _close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._http = None, h11.Connection(h11.CLIENT, _MAX_HEAD_BYTES)

    async def _connect(self) -> None:
        try:
            plain = await trio.open_tcp_stream(self._peer.address, self._peer.port)
            self._socket, self._stream = plain.socket, plain
            if self._tls:
                self._stream = secure = trio.SSLStream(
                    plain, self._tls, server_hostname=self._peer.host, https_compatible=True
                )
                await secure.do_handshake()
        except (OSError, UnicodeError, trio.BrokenResourceError) as error:
            raise NotConnected(_why_not_connected(error)) from None

    async def _next_event(self) -> object:
        try:
            while (event := self._http.next_event()) is h11.NEED_DATA:
                self._http.receive_data(bytes(await self._stream.receive_some()))
        except (h11.RemoteProtocolError, trio.BrokenResourceError, trio.ClosedResourceError):
            raise Broken from None
        return event


class Proxied:
    """httpx's bare transport: we want none of its client's cookies, hooks and header merging."""

    def __init__(self, peer: Peer, tls: ssl.SSLContext | None, proxy: str) -> None:
        import httpx

        self._peer = peer
        self._reply: httpx.Response | None = None
        self._body: AsyncIterator[bytes]
        try:
            self._transport = httpx.AsyncHTTPTransport(
                # httpx insists on a context, and loading the roots takes 30 ms.
                verify=tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
                limits=httpx.Limits(max_connections=1, keepalive_expiry=KEEP_ALIVE),
                proxy=proxy,
            )
        except (ValueError, ImportError, httpx.InvalidURL):
            raise NotConnected(
                "the proxy named in the environment cannot be used: give an http or https proxy"
            ) from None

    async def send(
        self, method: str, path: str, headers: Mapping[str, str], content: bytes
    ) -> Head:
        import httpx

        scheme, host, port, _ = self._peer
        url = httpx.URL(scheme=scheme, host=host, port=port, raw_path=path.encode())
        try:
            request = httpx.Request(method, url, headers=headers, stream=httpx.ByteStream(content))
            self._reply = reply = await self._transport.handle_async_request(request)
        except (httpx.LocalProtocolError, UnicodeEncodeError):
            raise BadInput(_BAD_HEADER) from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            raise NotConnected(_why_not_connected(error)) from None
        except (httpx.TransportError, OSError):
            raise Broken from None
        assert isinstance(reply.stream, httpx.AsyncByteStream)
        self._body = aiter(reply.stream)
        return reply.status_code, reply.headers.raw

    async def receive(self) -> bytes:
        import httpx

        try:
            async for chunk in self._body:
                if chunk:
                    return chunk
        except httpx.TransportError:
            raise Broken from None
        return b""

    async def finish(self) -> None:
        reply, self._reply = self._reply, None
        if reply:
            with trio.CancelScope(shield=True):
                await reply.aclose()

    async def aclose(self) -> None:
        await self._transport.aclose()


def _why_not_connected(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return "the server's TLS certificate is expired, untrusted or for another name"
        if isinstance(cause, ssl.SSLError):
            return "the TLS handshake with the server failed"
        if isinstance(cause, trio.socket.gaierror):
            return "the server's name does not resolve"
        cause = cause.__cause__ or cause.__context__
    return "the server cannot be reached"
