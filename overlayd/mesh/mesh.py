"""A node's place in the network: calls to members, neighbours, the graph, signing and sealing."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import structlog
import trio

from overlayd.env import Env
from overlayd.errors import BadInput, OverlaydError, Refused
from overlayd.mesh import addresses, keys
from overlayd.mesh.discovery.gossip import Gossip
from overlayd.mesh.discovery.graph import Graph
from overlayd.mesh.discovery.neighbours import Neighbours
from overlayd.mesh.discovery.peers import Location, PeerTable
from overlayd.mesh.discovery.records import NodeRecord
from overlayd.mesh.membership.identity import Membership
from overlayd.mesh.membership.roster import Roster
from overlayd.mesh.ports import Directory, Registrar, Store, Transport
from overlayd.mesh.settings import MeshSettings
from overlayd.mesh.transport.calls import PendingCall, Reply
from overlayd.mesh.transport.context import Handler, LinkContext
from overlayd.mesh.transport.dialler import Dialler
from overlayd.mesh.transport.handshake import Handshaker
from overlayd.mesh.transport.link import Link
from overlayd.mesh.transport.links import Links
from overlayd.mesh.waiting import AutoResetEvent

__all__ = [
    "Graph",
    "Handler",
    "MemberStatus",
    "Mesh",
    "MeshSettings",
    "MeshStatistics",
    "NodeRecord",
    "PendingCall",
    "Reply",
    "open_mesh",
]

# Members that start together are saved in one write.
_SAVE_INTERVAL = 1.0


@dataclass(frozen=True)
class MemberStatus:
    """`reachable` means that the graph has a path to the member and it is not suspected."""

    name: str
    id: str
    solid: str | None
    address: str | None
    reachable: bool
    suspected: bool


@dataclass(frozen=True)
class MeshStatistics:
    """A snapshot of this node's links, members and traffic."""

    open_links: int
    neighbours: tuple[str, ...]
    members: tuple[MemberStatus, ...]
    roster_version: int
    certificate_expires: float | None
    revoked: bool
    frames_sent: int
    frames_received: int
    bytes_sent: int
    bytes_received: int


class Mesh:
    """This node's place in the network, and what the layers above use: they `serve` operations,
    `call` members by name, and read the `graph`.

    `records` are trusted as they are and may be shared between nodes.

    A node that is given its own record, and the `epoch` in it, publishes no other for as long as
    its neighbours match it. That lets a simulation start converged.
    """

    def __init__(
        self,
        membership: Membership,
        settings: MeshSettings,
        *,
        transport: Transport,
        env: Env,
        directory: Directory | None = None,
        store: Store | None = None,
        records: Iterable[NodeRecord] = (),
        epoch: bytes | None = None,
    ) -> None:
        self.membership = membership
        self.settings = settings
        self.name = membership.name
        self.id = membership.id
        self.epoch = epoch or env.random_bytes(8)
        self.registrar: Registrar | None = None

        self._env = env
        self._transport = transport
        self._directory = directory
        self._store = store
        self._context = context = LinkContext(settings, structlog.get_logger(node=self.name))
        self._peers = peers = PeerTable(membership.roster, records)
        if membership.founder_address:
            peers.locate(peers.roster.founder, Location(0, membership.founder_address))
        handshaker = Handshaker(peers, self.epoch, settings.neighbours)
        self._links = links = Links(self.name, context, peers, handshaker)
        self._dialler = Dialler(context, peers, links, handshaker, transport, directory)
        self._neighbours = Neighbours(self.name, settings.neighbours, peers, links, self._dialler)
        self._gossip = Gossip(membership, self.epoch, context, peers, links, directory, env)
        self._graph: Graph | None = None
        self._graph_expires = math.inf
        self._save_due = AutoResetEvent()
        peers.on_roster.append(self._roster_changed)
        peers.on_record.append(self._record_changed)
        links.on_neighbour.append(self._neighbour_changed)

    @property
    def roster(self) -> Roster:
        return self._peers.roster

    @property
    def revoked(self) -> bool:
        return self._links.revoked

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        """Listen, report `started`, and keep this node in the network until cancelled."""
        if self._store:
            self._gossip.take(await self._env.offload(self._store.load_records), None)
        failure = None
        try:
            async with trio.open_nursery() as nursery:
                try:
                    await self._start(nursery)
                except OverlaydError as error:
                    # Raised below, so that the caller gets it bare and not in a group.
                    failure = error
                    nursery.cancel_scope.cancel()
                else:
                    task_status.started()
                    await trio.sleep_forever()
                finally:
                    self._dialler.nursery = None
        finally:
            if self._store and failure is None:
                with trio.CancelScope(shield=True):
                    await self._save(self._store)
        if failure:
            raise failure

    def serve(self, op: str, handler: Handler) -> None:
        """Answer members' calls to `op`, each in a task that ends if its caller gives up."""
        self._context.handlers[op] = handler

    async def call(self, peer: str, op: str, body: object) -> Reply:
        """Raises the handler's own error, Unavailable or Overloaded."""
        if peer == self.name:
            await trio.lowlevel.checkpoint()
            return Reply(await self._context.handle(peer, op, body), 0, 0)
        await self.connect(peer)
        call = self.start_call(peer, op, body)
        try:
            await call.wait()
        finally:
            call.cancel()
        return call.reply()

    def connected(self, peer: str) -> bool:
        return peer in self._links.current

    async def connect(self, peer: str) -> None:
        """Dial another member, unless it is connected. Raises Unavailable or Overloaded."""
        if not self.connected(peer):
            await self._dialler.link(peer)

    def start_call(self, peer: str, op: str, body: object) -> PendingCall:
        """Call a member that is connected, and do not wait. Raises Overloaded or BadInput."""
        return self._links.current[peer].start_call(op, body)

    def neighbours(self) -> Sequence[str]:
        return sorted(self._links.neighbours)

    def record(self, name: str) -> NodeRecord | None:
        record = self._peers.records.get(name)
        return record if record and record.expires > self._env.now() else None

    def address(self, name: str) -> str | None:
        """Where a member was last known to be, however long ago."""
        location = self._peers.location(name)
        return location.address if location else None

    def look_for(self, name: str) -> None:
        """Ask the DHT, in the background, whether a member has moved."""
        self._dialler.look_for(name)

    @property
    def graph(self) -> Graph:
        now = self._env.now()
        if self._graph is None or now >= self._graph_expires:
            records = {n: r for n, r in self._peers.records.items() if r.expires > now}
            live = {n: link.round_trip for n, link in sorted(self._links.neighbours.items())}
            self._graph = Graph(records, self.name, live)
            self._graph_expires = min((r.expires for r in records.values()), default=math.inf)
        return self._graph

    def suspected(self, name: str) -> bool:
        return name in self._dialler.suspects

    def sign(self, purpose: bytes, data: bytes) -> bytes:
        return self.membership.key.sign(purpose, data)

    def verify(self, name: str, purpose: bytes, data: bytes, signature: bytes) -> None:
        keys.verify(self._key(name), purpose, data, signature)

    def seal(self, to: str, purpose: bytes, data: bytes) -> bytes:
        nonce = self._env.random_bytes(keys.NONCE_SIZE)
        return self.membership.key.seal(self._key(to), purpose, data, nonce)

    def unseal(self, sender: str, purpose: bytes, box: bytes) -> bytes:
        return self.membership.key.unseal(self._key(sender), purpose, box)

    async def revoke(self, name: str) -> None:
        """On the founder, remove a member from the whole network."""
        if self.registrar is None:
            raise BadInput("This node has no authority, so it cannot revoke members.")
        await self.registrar.revoke(name)

    def on_roster(self, listener: Callable[[], None]) -> None:
        """Be told whenever `roster` has changed."""
        self._peers.on_roster.append(listener)

    def adopt(self, roster: Roster) -> None:
        """Take a newer roster from the authority, and spread it."""
        self._peers.adopt(roster.signed)

    def statistics(self) -> MeshStatistics:
        tree, traffic = self.graph.parents(self.name), self._context.traffic
        members = tuple(
            MemberStatus(
                name=name,
                id=member.id,
                solid=member.solid,
                address=self.address(name),
                reachable=name == self.name or (name in tree and not self.suspected(name)),
                suspected=self.suspected(name),
            )
            for name, member in self.roster.members.items()
        )
        return MeshStatistics(
            open_links=len(self._links),
            neighbours=tuple(self.neighbours()),
            members=members,
            roster_version=self.roster.version,
            certificate_expires=self.registrar.certificate_expires if self.registrar else None,
            revoked=self._links.revoked,
            frames_sent=traffic.frames_sent,
            frames_received=traffic.frames_received,
            bytes_sent=traffic.bytes_sent,
            bytes_received=traffic.bytes_received,
        )

    async def _start(self, nursery: trio.Nursery) -> None:
        await nursery.start(self._transport.listen, self._links.accept)
        if directory := self._directory:
            await nursery.start(directory.run)
            directory.set_roster(self.roster)
            for name in self.roster.members:
                self._hint(name)
            self._peers.on_arrival.append(self._hint)
            self._peers.on_roster.append(lambda: directory.set_roster(self.roster))
        self._dialler.nursery = nursery
        self._gossip.start()
        nursery.start_soon(self._gossip.publish)
        nursery.start_soon(self._gossip.flood)
        nursery.start_soon(self._neighbours.run)
        if self._store:
            self._peers.on_arrival.append(lambda _: self._save_due.set())
            nursery.start_soon(self._keep_saved, self._store)
        if self.registrar:
            nursery.start_soon(self.registrar.run)
        if strangers := [n for n in self.settings.neighbours if n not in self.roster.members]:
            self._context.log.warning("configured neighbours are not members yet", names=strangers)

    def _key(self, name: str) -> bytes:
        member = self.roster.members.get(name)
        if member is None:
            raise Refused(f"{name[:63]!r} is not a member of this network")
        return member.key

    def _hint(self, name: str) -> None:
        if self._directory and (location := self._peers.location(name)):
            self._directory.hint(name, location.address, location.sequence)

    def _roster_changed(self) -> None:
        self._graph = None
        self._save_due.set()

    def _record_changed(self, _record: NodeRecord, _source: str | None) -> None:
        self._graph = None

    def _neighbour_changed(self, _link: Link, changed: bool) -> None:
        if changed:
            self._graph = None

    async def _keep_saved(self, store: Store) -> None:
        while True:
            await self._save_due.wait()
            if not await self._save(store):
                self._save_due.set()
                await trio.sleep(30 * _SAVE_INTERVAL)
            await trio.sleep(_SAVE_INTERVAL)

    async def _save(self, store: Store) -> bool:
        roster, records = self.roster, [r.signed for r in self._peers.records.values()]
        try:
            await self._env.offload(lambda: store.save(roster, records))
        except (OSError, OverlaydError) as error:
            self._context.log.warning("cannot save the roster and records", reason=str(error))
            return False
        return True


def open_mesh(folder: Path, settings: MeshSettings, *, solid: str | None, env: Env) -> Mesh:
    """The node in `folder`, with TLS links, the DHT and its files."""
    # Imported here so that a simulation loads neither TLS nor asyncio.
    from overlayd.mesh.discovery.dht import Dht
    from overlayd.mesh.membership.folder import MeshFolder
    from overlayd.mesh.membership.registrar import FolderRegistrar
    from overlayd.mesh.transport.tls import TlsTransport

    addresses.split(settings.listen)
    addresses.dialable(settings.address)
    membership, files = Membership.load(folder), MeshFolder(folder)
    transport = TlsTransport(settings.listen, files)
    directory = Dht(membership, settings, env)
    mesh = Mesh(
        membership, settings, transport=transport, directory=directory, store=files, env=env
    )
    mesh.registrar = FolderRegistrar(mesh, files, transport, solid=solid, env=env)
    return mesh
