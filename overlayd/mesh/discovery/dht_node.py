"""kademlia's routing table and crawl, over signed datagrams. Runs on the DHT's asyncio thread.

The package's own RPC layer authenticates nothing and believes any address, so it is replaced.
One request does the work of its four: it stores the sender's record, and its reply carries the
target's record and the nearest contacts, each as a record signed by the contact itself.
"""

import asyncio
import contextlib
import socket
from typing import Any

from kademlia.crawling import NodeSpiderCrawl
from kademlia.node import Node
from kademlia.routing import RoutingTable

from overlayd.env import Env
from overlayd.errors import OverlaydError
from overlayd.mesh import addresses, keys
from overlayd.mesh.discovery import datagrams
from overlayd.mesh.discovery.datagrams import BUCKET_SIZE, Datagram
from overlayd.mesh.discovery.peers import Location
from overlayd.mesh.discovery.records import AddressRecord
from overlayd.mesh.keys import FORMAT, Signed
from overlayd.mesh.membership.identity import Membership
from overlayd.mesh.membership.roster import Roster

# Kademlia's alpha: the requests that one crawl has in flight.
_ALPHA = 3
# Crawls at once. More would only take the processor from the links.
MAX_CRAWLS = 4
# A node with no contacts tries this many known addresses at a time, and the founder.
_BOOTSTRAP_PEERS = 8
# It does so often at first, since it may be waiting for the founder to start, then seldom.
_FIRST_PAUSE, _PAUSE_GROWTH, _LONGEST_PAUSE = 0.3, 1.1, 3.0
# Storing our record again moves it to members that have joined nearer to it.
_REPUBLISH_INTERVAL = 600.0


class DhtNode(asyncio.DatagramProtocol):
    """One Kademlia node: it answers lookups, and crawls to publish or find an address."""

    def __init__(self, membership: Membership, timeout: float, env: Env) -> None:
        self._key = membership.key
        self._id = keys.node_id(membership.key.public)
        self._timeout = timeout
        self._env = env
        self._router = RoutingTable(self, BUCKET_SIZE, Node(self._id))
        self._own: AddressRecord | None = None
        # One entry for each member at most.
        self._records: dict[bytes, AddressRecord] = {}
        self._checked: dict[Signed, AddressRecord] = {}
        self._hints: dict[bytes, Location] = {}
        self._ids: dict[str, bytes] = {}
        self._requests: dict[tuple[bytes, bytes], asyncio.Future[list[bytes]]] = {}
        self._watchers: dict[asyncio.Future[None], tuple[bytes, int]] = {}
        self._tasks: set[asyncio.Task[Any]] = set()
        self._crawls = asyncio.Semaphore(MAX_CRAWLS)
        self._connected = asyncio.Event()
        self._wake = asyncio.Event()
        self._turn = 0
        self.set_roster(membership.roster)

    async def run(self, bound: socket.socket) -> None:
        self._family = bound.family
        loop = asyncio.get_running_loop()
        self._transport: Any = (await loop.create_datagram_endpoint(lambda: self, sock=bound))[0]
        try:
            lonely = _FIRST_PAUSE
            while True:
                self._wake.clear()
                if self._connected.is_set():
                    await self._crawl(self._id)
                    pause, lonely = _REPUBLISH_INTERVAL, _FIRST_PAUSE
                else:
                    self._bootstrap(_BOOTSTRAP_PEERS)
                    pause, lonely = lonely, min(lonely * _PAUSE_GROWTH, _LONGEST_PAUSE)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(pause):
                        await self._wake.wait()
        finally:
            self._transport.abort()

    def set_roster(self, roster: Roster) -> None:
        ids = {name: keys.node_id(member.key) for name, member in roster.members.items()}
        for gone in set(self._ids.values()) - set(ids.values()):
            self._forget(gone)
            self._hints.pop(gone, None)
            self._drop(gone)
        self._roster, self._ids = roster, ids

    def hint(self, name: str, location: Location) -> None:
        if name in self._ids and self._ids[name] != self._id:
            self._hints[self._ids[name]] = location

    def announce(self, record: AddressRecord) -> None:
        self._own = record
        self._wake.set()

    async def find(self, name: str, after: int) -> AddressRecord | None:
        target = self._ids.get(name)
        if target is None:
            return None
        if self._newer(target, after) is None:
            arrived = asyncio.get_running_loop().create_future()
            self._watchers[arrived] = (target, after)
            search = asyncio.create_task(self._search(target))
            try:
                # Any replica may be stale, so the crawl goes on until one is newer or all are seen.
                await asyncio.wait([arrived, search], return_when=asyncio.FIRST_COMPLETED)
            finally:
                del self._watchers[arrived]
                search.cancel()
        return self._newer(target, after)

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        try:
            sender, datagram = datagrams.unpack(data, self._roster, self._id, self._env.now())
        except OverlaydError:
            return
        sender_id = keys.node_id(sender.key)
        if self._own is None or sender_id == self._id:
            return
        if datagram.target is None:
            # Records vouch for themselves, so a reply that comes too late is still worth having.
            contacts = [owner for signed in datagram.records if (owner := self._store(signed))]
            request = self._requests.get((sender_id, datagram.nonce))
            if request and not request.done():
                request.set_result(contacts)
        else:
            self._store(datagram.records[0])
            nearest = [node.id for node in self._router.find_neighbors(Node(datagram.target))]
            ids = dict.fromkeys(i for i in (datagram.target, *nearest) if i != sender_id)
            records = [record.signed for i in ids if (record := self._newer(i, 0))]
            self._send(addr, sender_id, datagram.nonce, (self._own.signed, *records), None)
        if sender_id in self._records:
            self._router.add_contact(Node(sender_id))
            if not self._connected.is_set():
                self._connected.set()
                self._wake.set()

    async def call_find_node(self, peer: Any, target: Any) -> tuple[bool, list[tuple[bytes]]]:
        """Called by kademlia's crawl, and answers in its terms."""
        found = await self._ask(peer.id, target.id)
        return found is not None, [(i,) for i in found or () if i != self._id]

    async def call_ping(self, peer: Any) -> None:
        """Called by kademlia's routing table, to learn whether a full bucket has room."""
        # It asks for each datagram that finds the bucket full, so a busy node lets most pass.
        if not self._requests:
            await self._ask(peer.id, self._id)

    async def _search(self, target: bytes) -> None:
        await self._connected.wait()
        # Contacting someone outside the table joins up halves that a partition left apart.
        self._bootstrap(1)
        await self._crawl(target)

    async def _crawl(self, target: bytes) -> None:
        async with self._crawls:
            # find_neighbors leaves out the target itself, which is the best one to ask.
            peers = self._router.find_neighbors(Node(target))
            if target != self._id and not self._router.is_new_node(Node(target)):
                peers.append(Node(target))
            await NodeSpiderCrawl(self, Node(target), peers, BUCKET_SIZE, _ALPHA).find()

    def _bootstrap(self, count: int) -> None:
        known = self._hints.keys() | self._records.keys()
        strangers = sorted(i for i in known if self._router.is_new_node(Node(i)))
        chosen = {strangers[(self._turn + n) % len(strangers)] for n in range(count) if strangers}
        self._turn += count
        if not self._connected.is_set():
            chosen |= {self._ids[self._roster.founder]} & known
        for peer in chosen:
            task = asyncio.create_task(self._ask(peer, self._id))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _ask(self, peer: bytes, target: bytes) -> list[bytes] | None:
        location, record = self._hints.get(peer), self._records.get(peer)
        if record and (location is None or record.sequence > location.sequence):
            location = Location(record.sequence, record.address)
        if location is None or self._own is None:
            return None
        nonce = self._env.random_bytes(8)
        reply = self._requests[peer, nonce] = asyncio.Future[list[bytes]]()
        try:
            destination = await self._resolve(location.address)
            self._send(destination, peer, nonce, (self._own.signed,), target)
            async with asyncio.timeout(self._timeout):
                return await reply
        except OSError:  # TimeoutError is one.
            self._drop(peer)
            return None
        finally:
            del self._requests[peer, nonce]

    async def _resolve(self, address: str) -> tuple[Any, ...]:
        host, port = addresses.split(address)
        family, kind = self._family, socket.SOCK_DGRAM
        flags = socket.AI_V4MAPPED if family == socket.AF_INET6 else 0
        try:
            found = socket.getaddrinfo(host, port, family, kind, 0, flags | socket.AI_NUMERICHOST)
        except socket.gaierror:
            async with asyncio.timeout(10 * self._timeout):
                found = await asyncio.get_running_loop().getaddrinfo(
                    host, port, family=family, type=kind, flags=flags
                )
        return found[0][4]

    def _send(
        self,
        destination: tuple[Any, ...],
        to: bytes,
        nonce: bytes,
        records: tuple[Signed, ...],
        target: bytes | None,
    ) -> None:
        # asyncio would queue without limit what the kernel cannot take. Loss is expected here.
        if not self._transport.get_write_buffer_size() and not self._transport.is_closing():
            datagram = Datagram(FORMAT, to, int(self._env.now()), nonce, records, target)
            self._transport.sendto(datagrams.pack(self._key, datagram), destination)

    def _store(self, signed: Signed) -> bytes | None:
        """Keep a record if it is genuine, live and the newest. Returns whose it is."""
        try:
            record = self._checked.get(signed) or AddressRecord.read(signed, self._roster)
        except OverlaydError:
            return None
        owner = self._ids[record.name]
        if record.expires <= self._env.now() or owner == self._id:
            return None
        if owner not in self._records or record.sequence > self._records[owner].sequence:
            self._forget(owner)
            self._records[owner] = self._checked[signed] = record
            for arrived, (target, after) in self._watchers.items():
                if target == owner and record.sequence > after and not arrived.done():
                    arrived.set_result(None)
        return owner

    def _forget(self, owner: bytes) -> None:
        if record := self._records.pop(owner, None):
            del self._checked[record.signed]

    def _newer(self, owner: bytes, after: int) -> AddressRecord | None:
        record = self._records.get(owner)
        live = record and record.sequence > after and record.expires > self._env.now()
        return record if live else None

    def _drop(self, peer: bytes) -> None:
        self._router.remove_contact(Node(peer))
        if self._connected.is_set() and not any(self._router.buckets):
            self._connected.clear()
            self._wake.set()
