"""One HTTP exchange on one connection, with no retries, redirects or credentials."""

import ipaddress
import ssl
import zlib
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING
from urllib.parse import urljoin

from overlayd.errors import BadInput, Malformed
from overlayd.solid import urls
from overlayd.solid.http.channels import Broken, Channel, Direct, Peer, Proxied
from overlayd.solid.http.response import Headers, Response, TooLarge, Unreachable

if TYPE_CHECKING:
    import httpx

# An error's body is read only to keep the connection and to quote it, so the caller's cap on a
# document does not apply.
MAX_ERROR_BYTES = 64 * 1024

REDIRECTS = (301, 302, 303, 307, 308)


class Stale(Unreachable):
    """A connection that had worked was closed before the answer began."""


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
        self._proxies: dict[str, str] | None = None

    def tls(self) -> ssl.SSLContext:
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
        self._channel: Channel | None = None
        self._peer: tuple[Peer, str | None] | None = None
        self._worked = False

    async def aclose(self) -> None:
        channel, self._channel = self._channel, None
        if channel is not None:
            await channel.aclose()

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
        channel, sent, path = await self._prepare(method, url, headers, content, address)
        try:
            status, received = await self._send(channel, method, path, sent, content)
            if method == "HEAD" or status in (204, 304):
                data = await _receive(channel)
            elif 200 <= status < 300:
                data = await _read(received, channel, max_bytes)
            else:
                try:
                    data = await _read(received, channel, MAX_ERROR_BYTES)
                except Malformed:
                    data = b""
            self._worked = True
        finally:
            await channel.finish()
        return Response(status, received, data, url)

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
        channel, sent, path = await self._prepare(method, url, headers, content, address)
        try:
            status, received = await self._send(channel, method, path, sent, content)
            yield Response(status, received, b"", url), _Body(channel)
            self._worked = True
        finally:
            await channel.finish()

    async def _prepare(
        self,
        method: str,
        url: str,
        headers: Mapping[str, str],
        content: bytes | None,
        address: str | None,
    ) -> tuple[Channel, dict[str, str], str]:
        """The channel to use, and the request's headers and path."""
        scheme, netloc, host, port, path = _split(url)
        if address is None and host.rstrip(".").endswith(".localhost"):
            address = "localhost"
        peer = Peer(scheme, host, port or (443 if scheme == "https" else 80), address or host)
        if (peer, address) != self._peer or self._channel is None:
            await self.aclose()
            tls = self._network.tls() if scheme == "https" else None
            proxy = None if address else self._network.proxy(scheme, host)
            self._channel = Proxied(peer, tls, proxy) if proxy else Direct(peer, tls)
            self._peer, self._worked = (peer, address), False
        sent = {"host": netloc, "user-agent": "overlayd", **headers}
        if content is not None or method in ("POST", "PUT", "PATCH"):
            sent["content-length"] = str(len(content or b""))
        return self._channel, sent, path

    async def _send(
        self,
        channel: Channel,
        method: str,
        path: str,
        headers: Mapping[str, str],
        content: bytes | None,
    ) -> tuple[int, Headers]:
        reused, self._worked = self._worked, False
        try:
            status, pairs = await channel.send(method, path, headers, content or b"")
        except Broken:
            kind = Stale if reused else Unreachable
            raise kind("the server closed the connection without an HTTP answer") from None
        return status, Headers((name.decode(), _text(value)) for name, value in pairs)


class _Body(AsyncIterator[bytes]):
    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    async def __anext__(self) -> bytes:
        if chunk := await _receive(self._channel):
            return chunk
        raise StopAsyncIteration


def _split(url: str) -> tuple[str, str, str, int | None, str]:
    """Scheme, host with port, host, port, and path with query."""
    if urls.is_plain(url):
        scheme, _, netloc, path = url.split("/", 3)
        host, _, port = netloc.partition(":")
        return scheme[:-1], netloc, host, int(port) if port else None, "/" + path
    full = parse_url(url)
    host, path = full.raw_host.decode(), full.raw_path.decode()
    return full.scheme, full.netloc.decode(), host, full.port, path


def _text(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


async def _receive(channel: Channel) -> bytes:
    try:
        return await channel.receive()
    except Broken:
        raise Unreachable("the server closed the connection in mid-answer") from None


async def _read(headers: Mapping[str, str], channel: Channel, limit: int) -> bytes:
    too_large = f"it is larger than {limit:,} bytes"
    declared = headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise TooLarge(too_large)
    data = bytearray()
    while chunk := await _receive(channel):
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
