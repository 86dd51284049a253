"""One HTTP exchange on one connection, with no retries, redirects or credentials.

httpx's bare transport is used, not its client: cookies, hooks and header merging cost CPU on
every request and we want none of them.
"""

import ipaddress
import ssl
import zlib
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING
from urllib.parse import urljoin

import trio

from overlayd.errors import BadInput, Malformed
from overlayd.solid.http.response import Headers, Response, TooLarge, Unreachable

if TYPE_CHECKING:
    import httpx

# Node closes an idle connection after 5 s. Leaving first avoids the race with it.
KEEP_ALIVE = 4.0
# An error's body is read only to keep the connection and to quote it, so the caller's cap on a
# document does not apply.
MAX_ERROR_BYTES = 64 * 1024

REDIRECTS = (301, 302, 303, 307, 308)


class Stale(Unreachable):
    """A connection that had worked was closed before the answer began."""


class NotConnected(Unreachable):
    """The request was never sent, so any method may be tried again."""


def is_loopback(host: str) -> bool:
    """Whether a host is this machine by its very name (RFC 6761), with no look-up."""
    host = host.lower().rstrip(".")
    if host == "localhost" or host.endswith(".localhost"):
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def redirect_target(response: Response) -> str | None:
    if response.status not in REDIRECTS or "location" not in response.headers:
        return None
    try:
        target = urljoin(response.url, response.headers["location"]).partition("#")[0]
        parse_url(target)
    except (ValueError, BadInput):
        raise Malformed("the server redirected to an address that cannot be used") from None
    return target


def parse_url(url: str) -> "httpx.URL":
    import httpx

    try:
        parsed = httpx.URL(url)
        if (
            parsed.scheme in ("http", "https")
            and parsed.host
            and not parsed.userinfo
            and (parsed.port is None or 0 < parsed.port < 65536)
        ):
            return parsed
    except (httpx.InvalidURL, ValueError):
        pass
    raise BadInput("The address is not a usable http or https URL.")


class Network:
    """What connections share: trusted roots and proxy settings, each loaded on first need."""

    def __init__(self) -> None:
        self._trusting: ssl.SSLContext | None = None
        self._empty: ssl.SSLContext | None = None
        self._proxies: dict[str, str] | None = None

    def tls(self, *, needed: bool) -> ssl.SSLContext:
        if not needed:
            # httpx insists on a context, and loading the roots takes 30 ms.
            self._empty = self._empty or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            return self._empty
        if self._trusting is None:
            import certifi

            # The system's roots (or $SSL_CERT_FILE) hold an organisation's own authority.
            self._trusting = ssl.create_default_context()
            self._trusting.load_verify_locations(certifi.where())
        return self._trusting

    def proxy(self, scheme: str, host: str) -> str | None:
        if is_loopback(host):
            return None
        import urllib.request

        if self._proxies is None:
            self._proxies = urllib.request.getproxies()
        proxy = self._proxies.get(scheme) or self._proxies.get("all")
        if not proxy or urllib.request.proxy_bypass(host):
            return None
        return proxy if "://" in proxy else f"http://{proxy}"


class Connection:
    """Kept alive between requests, which must come one at a time."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._transport: httpx.AsyncHTTPTransport | None = None
        self._peer: tuple[object, ...] = ()
        self._worked = False

    async def aclose(self) -> None:
        transport, self._transport, self._peer = self._transport, None, ()
        if transport is not None:
            await transport.aclose()

    async def exchange(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        content: bytes | None,
        max_bytes: int,
        *,
        address: str | None = None,
    ) -> Response:
        """With `address`, connect there directly whatever the URL's host resolves to."""
        async with self.stream(method, url, headers, content, address=address) as (head, body):
            if method == "HEAD" or head.status in (204, 304):
                data = b"".join([chunk async for chunk in body])
            elif head.ok:
                data = await _read(head.headers, body, max_bytes)
            else:
                try:
                    data = await _read(head.headers, body, MAX_ERROR_BYTES)
                except Malformed:
                    data = b""
        return Response(head.status, head.headers, data, url)

    @asynccontextmanager
    async def stream(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        content: bytes | None = None,
        *,
        address: str | None = None,
    ) -> AsyncIterator[tuple[Response, AsyncIterator[bytes]]]:
        """The response without content, and its raw body as that arrives."""
        import httpx

        target = parse_url(url)
        host = target.raw_host.decode()
        peer = (target.scheme, host, target.port, address)
        if peer != self._peer or self._transport is None:
            await self.aclose()
            self._transport, self._peer = self._open(target.scheme, host, address), peer
            self._worked = False
        sent = {"host": target.netloc.decode(), "user-agent": "overlayd", **headers}
        if content is not None or method in ("POST", "PUT", "PATCH"):
            sent["content-length"] = str(len(content or b""))
        extensions = {}
        if address is None and host.rstrip(".").endswith(".localhost"):
            address = "localhost"
        if address is not None:
            target = target.copy_with(host=address)
            extensions["sni_hostname"] = host
        reused, self._worked = self._worked, False
        try:
            request = httpx.Request(
                method,
                target,
                headers=sent,
                stream=httpx.ByteStream(content or b""),
                extensions=extensions,
            )
            reply = await self._transport.handle_async_request(request)
        except (httpx.LocalProtocolError, UnicodeEncodeError):
            raise BadInput("A request header holds characters that HTTP does not allow.") from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            raise NotConnected(_why_not_connected(error)) from None
        except (httpx.TransportError, OSError):
            kind = Stale if reused else Unreachable
            raise kind("the server closed the connection without an HTTP answer") from None
        assert isinstance(reply.stream, httpx.AsyncByteStream)
        pairs = ((name.decode(), _text(value)) for name, value in reply.headers.raw)
        body = aiter(reply.stream)
        try:
            yield Response(reply.status_code, Headers(pairs), b"", url), body
            self._worked = True
        except httpx.TransportError:
            raise Unreachable("the server closed the connection in mid-answer") from None
        finally:
            with trio.CancelScope(shield=True):
                await reply.stream.aclose()

    def _open(self, scheme: str, host: str, address: str | None) -> "httpx.AsyncHTTPTransport":
        import httpx

        try:
            return httpx.AsyncHTTPTransport(
                verify=self._network.tls(needed=scheme == "https"),
                limits=httpx.Limits(max_connections=1, keepalive_expiry=KEEP_ALIVE),
                proxy=None if address else self._network.proxy(scheme, host),
            )
        except (ValueError, ImportError, httpx.InvalidURL):
            raise NotConnected(
                "the proxy named in the environment cannot be used: give an http or https proxy"
            ) from None


def _text(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def _why_not_connected(error: BaseException) -> str:
    import socket

    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return "the server's TLS certificate is expired, untrusted or for another name"
        if isinstance(cause, ssl.SSLError):
            return "the TLS handshake with the server failed"
        if isinstance(cause, socket.gaierror):
            return "the server's name does not resolve"
        cause = cause.__cause__ or cause.__context__
    return "the server cannot be reached"


async def _read(headers: Mapping[str, str], body: AsyncIterator[bytes], limit: int) -> bytes:
    too_large = f"it is larger than {limit:,} bytes"
    declared = headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise TooLarge(too_large)
    data = bytearray()
    async for chunk in body:
        data += chunk
        if len(data) > limit:
            raise TooLarge(too_large)
    encoding = headers.get("content-encoding", "identity").strip().lower()
    if encoding in ("", "identity") or not data:
        return bytes(data)
    if encoding not in ("gzip", "x-gzip", "deflate"):
        raise Malformed("the server compressed it in a way that was not asked for")
    decoded, rest = b"", bytes(data)
    # gzip allows several members. Real files have one or a few; each costs a copy of the rest.
    for _ in range(64):
        inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)
        try:
            decoded += inflater.decompress(rest, limit + 1 - len(decoded))
        except zlib.error:
            break
        if len(decoded) > limit:
            raise TooLarge(too_large)
        if not inflater.eof:
            break
        if not (rest := inflater.unused_data):
            return decoded
    raise Malformed("its compressed form is damaged")
