"""The open links, one to a peer, and which of them join neighbours."""

from collections.abc import Callable, Collection

import trio

from overlayd.errors import Malformed, OverlaydError, Overloaded
from overlayd.mesh.discovery.peers import PeerTable
from overlayd.mesh.ports import Connection
from overlayd.mesh.transport.context import LinkContext
from overlayd.mesh.transport.handshake import Handshaker, HandshakeResult
from overlayd.mesh.transport.link import Link

# One link is current. The others are draining after a simultaneous dial or a redial, or are
# still in their handshake.
MAX_CONNECTIONS_PER_PEER = 4


class Links:
    """The pool of open links. It accepts connections, keeps one link to each peer, and closes those
    of revoked members.
    """

    def __init__(
        self, name: str, context: LinkContext, peers: PeerTable, handshaker: Handshaker
    ) -> None:
        self.current: dict[str, Link] = {}
        self.neighbours: dict[str, Link] = {}
        # True from a member's saying so until a link opens again.
        self.revoked = False
        self.on_open: list[Callable[[Link], None]] = []
        self.on_close: list[Callable[[Link], None]] = []
        # Called when a link becomes or stops being a neighbour's, or has measured a round trip.
        self.on_neighbour: list[Callable[[Link, bool], None]] = []
        # Who takes the notices of each topic, from any link.
        self.notices: dict[str, Callable[[Link, object], None]] = {}

        self._name = name
        self._context = context
        self._peers = peers
        self._handshaker = handshaker
        self._wanted: Collection[str] = ()
        self._open: dict[Link, None] = {}
        self._accepted: dict[bytes, list[trio.CancelScope]] = {}
        self.notices["want"] = self._wanted_there
        self.notices["revoked"] = lambda link, _: self.note_revoked(link.peer)
        peers.on_roster.append(self._drop_revoked)
        peers.on_arrival.append(self._restarted)

    def __len__(self) -> int:
        return len(self._open)

    def want(self, names: Collection[str]) -> None:
        """Ask these members, and no others, to be neighbours."""
        before, self._wanted = self._wanted, names
        for name in sorted(set(before) ^ set(names)):
            if link := self.current.get(name):
                link.notify("want", name in names)
                self._classify(link)

    async def accept(self, connection: Connection) -> None:
        context, scope = self._context, trio.CancelScope()
        scopes = self._accepted.setdefault(connection.key, [])
        scopes.append(scope)
        for older in scopes[:-MAX_CONNECTIONS_PER_PEER]:
            older.cancel()
        try:
            with scope:
                scope.relative_deadline = 2 * context.awareness.patience(
                    context.settings.idle_silence
                )
                agreed = await self._handshaker.respond(connection)
                scope.deadline = float("inf")
                await self.open(connection, agreed, dialled=False).run()
        except OverlaydError as error:
            context.log.debug("connection refused", reason=str(error))
        finally:
            scopes.remove(scope)
            if not scopes:
                del self._accepted[connection.key]
            await trio.aclose_forcefully(connection.stream)

    def open(self, connection: Connection, agreed: HandshakeResult, *, dialled: bool) -> Link:
        """Make a link of a connection whose handshake is done. The caller runs it."""
        peer, settings = agreed.peer, self._context.settings
        if peer == self._name or connection.key not in self._peers.roster.by_key:
            raise Malformed("it has this node's key, or has just been revoked")
        if len(self._open) >= settings.max_links:
            raise Overloaded(f"this node has {settings.max_links:,} links open")
        link = Link(
            self._context,
            connection.stream,
            agreed.buffer,
            peer=peer,
            key=connection.key,
            epoch=agreed.hello.epoch,
            dialled=dialled,
            accepts=agreed.hello.accepts,
            roster_version=agreed.hello.roster_version,
            round_trip=agreed.round_trip,
            notices=self.notices,
            on_change=self._changed,
        )
        self._open[link] = None
        self.revoked = False
        old = self.current.get(peer)
        if old and self._wins_crossing(old, link):
            link.retire()
            return link
        self.current[peer] = link
        if old and old.epoch == link.epoch:
            link.wanted_there = old.wanted_there
            old.retire()
        elif old:
            old.close("it restarted")
        link.notify("want", peer in self._wanted)
        for listener in self.on_open:
            listener(link)
        self._classify(link)
        return link

    def note_revoked(self, witness: str) -> None:
        if not self.revoked:
            self.revoked = True
            self._context.log.error(
                "this node has been revoked",
                according_to=witness,
                fix="to rejoin, run `overlayd init --join` in a new folder with a new invitation",
            )

    def _wins_crossing(self, old: Link, new: Link) -> bool:
        """When both ends dial at once, both keep the link that the lesser name dialled."""
        crossed = old.epoch == new.epoch and old.dialled != new.dialled
        recent = new.opened - old.opened < self._context.settings.idle_silence
        return crossed and recent and old.dialled == (self._name < new.peer)

    def _changed(self, link: Link) -> None:
        if link.closed:
            self._open.pop(link, None)
        if not (link.closed or link.retired):
            if link.neighbour:
                for measured in self.on_neighbour:
                    measured(link, False)
            return
        was_current = self.current.get(link.peer) is link
        if was_current:
            del self.current[link.peer]
        self._classify(link)
        if was_current:
            for listener in self.on_close:
                listener(link)

    def _classify(self, link: Link) -> None:
        peer = link.peer
        neighbour = (
            self.current.get(peer) is link
            and link.accepts
            and self._handshaker.accepts(peer)
            and (link.wanted_there or peer in self._wanted)
        )
        if neighbour == link.neighbour:
            return
        link.neighbour = neighbour
        if neighbour:
            self.neighbours[peer] = link
            link.doubt()
            self._context.log.debug("neighbour gained", peer=peer)
        elif self.neighbours.get(peer) is link:
            del self.neighbours[peer]
            self._context.log.debug("neighbour lost", peer=peer, reason=link.closed)
        for listener in self.on_neighbour:
            listener(link, True)

    def _wanted_there(self, link: Link, body: object) -> None:
        link.wanted_there = body is True
        # A pinned node cannot name a dialler that is newer than its roster, so its hello says no.
        link.accepts = link.accepts or link.wanted_there
        self._classify(link)

    def _restarted(self, peer: str) -> None:
        """If its machine went down, the link to its last run has had no word of that."""
        if link := self.current.get(peer):
            link.doubt()

    def _drop_revoked(self) -> None:
        for link in list(self._open):
            if link.key not in self._peers.roster.by_key:
                link.notify("revoked", None)
                link.end("it has been revoked")
