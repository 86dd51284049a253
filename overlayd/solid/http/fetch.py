"""Fetching from an address that a stranger chose, without letting it reach our own network."""

import re
import socket
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

import trio

from overlayd.errors import BadInput, Malformed, Overloaded, Refused, Unavailable
from overlayd.solid.http.response import Response, Unreachable
from overlayd.solid.http.transport import (
    Connection,
    Network,
    NotConnected,
    parse_url,
    redirect_target,
)
from overlayd.solid.identity.discovery import MAX_DOCUMENT_BYTES

# For a whole fetch: queueing, name resolution and redirects. A reader's first query waits on it.
TIMEOUT = 5.0
# A WebID may redirect to its profile, which may redirect to https and to a new host.
MAX_REDIRECTS = 4
# With the cap on a document's size, this bounds the memory that strangers can fill to 8 MiB.
MAX_FETCHES = 32
# So that one slow host cannot hold every place. More at once only slows a Solid server anyway.
MAX_FETCHES_PER_HOST = 8
# A burst of new readers fits. Past that, they could not all be served within the timeout.
MAX_WAITING = 512
MAX_WAITING_PER_HOST = 128
# How many of a name's addresses are tried.
MAX_ADDRESSES = 3

Fetch = Callable[[str, str], Awaitable[Response]]
"""An anonymous GET of a URL, with an Accept header. Raises only OverlaydError."""

Resolve = Callable[[str], Awaitable[Sequence[str]]]
Exchange = Callable[[str, str, str], Awaitable[Response]]
"""One GET with no redirects: the URL, the address to connect to, and the Accept header."""

Address = IPv4Address | IPv6Address

_LOOPBACK = (ip_network("127.0.0.0/8"), ip_network("::1/128"))
_NAT64 = ip_network("64:ff9b::/96")
_GLOBAL_UNICAST = ip_network("2000::/3")
# Tunnels that lead to an IPv4 address of the sender's choice, and ranges that older Pythons
# call global by mistake.
_NEVER_PUBLIC = tuple(
    map(ip_network, ("2002::/16", "2001::/23", "3fff::/20", "192.0.0.0/24", "192.88.99.0/24"))
)


def is_public(address: Address) -> bool:
    address = _unmapped(address)
    if address in _NAT64:
        address = IPv4Address(address.packed[-4:])
    if address.version == 6 and address not in _GLOBAL_UNICAST:
        return False
    if address.is_multicast or any(address in network for network in _NEVER_PUBLIC):
        return False
    return address.is_global


class Allowance:
    """The private places that an operator lets us fetch from, by plain http too.

    An entry is an origin, a host name, `*.` and a domain, an address, a CIDR range or `loopback`.
    """

    def __init__(self, entries: Iterable[str]) -> None:
        self._origins: set[tuple[str, str, int | None]] = set()
        self._hosts: set[str] = set()
        self._networks: list[IPv4Network | IPv6Network] = []
        for entry in entries:
            try:
                self._add(entry.strip().lower())
            except (BadInput, ValueError):
                raise BadInput(
                    f"{entry[:100]!r} cannot be allowed as a private address. Give an origin "
                    "(http://pods.lan:3000), a host name (pods.lan or *.pods.lan), a range "
                    "(10.0.0.0/8) or the word loopback."
                ) from None

    def _add(self, entry: str) -> None:
        if entry == "loopback":
            self._networks += _LOOPBACK
        elif "://" in entry:
            self._origins.add(_origin(entry))
        elif re.fullmatch(r"(\*\.)?([\w-]+\.)*[^\W\d][\w-]*\.?", entry):
            self._hosts.add(entry.rstrip(".").encode("idna").decode())
        else:
            self._networks.append(ip_network(entry, strict=False))

    def covers(self, url: str, address: Address) -> bool:
        scheme, host, port = _origin(url)
        labels = host.split(".")
        names = {host, *("*." + ".".join(labels[n:]) for n in range(1, len(labels)))}
        if labels[-1] == "localhost":
            # Subdomain pods of a local server are that same server.
            names.add("localhost")
        return (
            not names.isdisjoint(self._hosts)
            or any((scheme, name, port) in self._origins for name in names)
            or any(_unmapped(address) in network for network in self._networks)
        )


class Fetcher:
    """A `Fetch` that connects only to the addresses that it has checked, and through no proxy."""

    def __init__(
        self,
        allow_private: Iterable[str] = (),
        *,
        timeout: float = TIMEOUT,
        resolve: Resolve | None = None,
        exchange: Exchange | None = None,
    ) -> None:
        self._allowance = Allowance(allow_private)
        self._timeout = timeout
        self._resolve = resolve or self._look_up
        self._exchange = exchange or self._get
        self._network = Network()
        self._places = trio.Semaphore(MAX_FETCHES)
        self._host_places: dict[str, trio.Semaphore] = {}
        self._pending: Counter[str] = Counter()
        # Look-ups cannot be interrupted, so slow ones must not use up the threads that search uses.
        self._threads = trio.CapacityLimiter(MAX_FETCHES)

    async def __call__(self, url: str, accept: str) -> Response:
        host = _origin(url)[1]
        if self._pending.total() >= MAX_WAITING or self._pending[host] >= MAX_WAITING_PER_HOST:
            raise Overloaded("Too many sign-ins are being checked at once. Try again shortly.")
        self._pending[host] += 1
        host_places = self._host_places.setdefault(host, trio.Semaphore(MAX_FETCHES_PER_HOST))
        try:
            with trio.move_on_after(self._timeout):
                async with host_places, self._places:
                    return await self._follow(url.partition("#")[0], accept)
            raise Unavailable(f"the server did not answer within {self._timeout:g} s")
        finally:
            self._pending[host] -= 1
            if not self._pending[host]:
                del self._pending[host], self._host_places[host]

    async def _follow(self, url: str, accept: str) -> Response:
        for _ in range(MAX_REDIRECTS + 1):
            response = await self._try_each(url, await self._permitted(url), accept)
            target = redirect_target(response)
            if target is None:
                return response
            url = target
        raise Malformed("the server redirected too many times")

    async def _try_each(self, url: str, addresses: list[Address], accept: str) -> Response:
        for address in addresses[:-1]:
            try:
                return await self._exchange(url, str(address), accept)
            except NotConnected:
                continue
        return await self._exchange(url, str(addresses[-1]), accept)

    async def _permitted(self, url: str) -> list[Address]:
        scheme, host, _ = _origin(url)
        if host.rpartition(".")[2] == "localhost":
            found = [ip_address("127.0.0.1"), ip_address("::1")]
        else:
            try:
                found = [ip_address(host)]
            except ValueError:
                found = [ip_address(address) for address in await self._resolve(host)]
        if not found:
            raise Unreachable("the server's name does not resolve")
        permitted = [
            _unmapped(address)
            for address in dict.fromkeys(found)
            if self._allowance.covers(url, address) or (scheme == "https" and is_public(address))
        ]
        if permitted:
            # Addresses are tried in turn, and a broken IPv6 route hangs where IPv4 would work.
            return sorted(permitted, key=lambda address: address.version)[:MAX_ADDRESSES]
        kind = "uses plain http" if all(map(is_public, found)) else "is at a private address"
        raise Refused(f"it {kind}, which this node's allow_private setting does not cover")

    async def _look_up(self, host: str) -> Sequence[str]:
        look_up = partial(socket.getaddrinfo, host, None, type=socket.SOCK_STREAM)
        try:
            found = await trio.to_thread.run_sync(
                look_up, abandon_on_cancel=True, limiter=self._threads
            )
        except (OSError, UnicodeError):
            return []
        return [str(entry[4][0]) for entry in found]

    async def _get(self, url: str, address: str, accept: str) -> Response:
        connection = Connection(self._network)
        try:
            return await connection.exchange(
                "GET", url, {"accept": accept}, None, MAX_DOCUMENT_BYTES, address=address
            )
        finally:
            with trio.CancelScope(shield=True):
                await connection.aclose()


def _origin(url: str) -> tuple[str, str, int | None]:
    parsed = parse_url(url)
    return parsed.scheme, parsed.raw_host.decode().lower().rstrip("."), parsed.port


def _unmapped(address: Address) -> Address:
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address
