"""The first frames on a connection, which bring both ends to the same roster."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import trio

from overlayd.errors import Refused, Unavailable
from overlayd.mesh.discovery.peers import PeerTable
from overlayd.mesh.keys import Signed
from overlayd.mesh.ports import Connection
from overlayd.mesh.transport.link import MAX_REQUEST_BYTES, printable
from overlayd.wire import codec, schema
from overlayd.wire.schema import Count

PROTOCOL = 1


class Revoked(Refused):
    """A member says that this node is not in its roster."""


class Hello(schema.Message, frozen=True):
    """The first message from each end."""

    # The newest protocol that the sender speaks, and the oldest.
    protocol: Count
    oldest: Count
    roster_version: Count
    epoch: Annotated[bytes, msgspec.Meta(max_length=32)]
    # False if the sender's neighbours are pinned and the receiver is not among them.
    accepts: bool
    roster: Signed | None = None


class _Refusal(schema.Message, frozen=True):
    refused: str
    message: str


@dataclass(frozen=True)
class HandshakeResult:
    """Who is at the other end, and what it said of itself."""

    peer: str
    hello: Hello
    # Frames may have arrived behind the hello.
    buffer: codec.FrameBuffer
    round_trip: float | None


async def send(stream: trio.abc.Stream, message: object) -> None:
    try:
        await stream.send_all(codec.frame(schema.plain(message)))
    except (trio.BrokenResourceError, trio.ClosedResourceError):
        raise Unavailable("the connection was lost") from None


async def receive(stream: trio.abc.Stream, buffer: codec.FrameBuffer) -> object:
    while (payload := buffer.next()) is None:
        try:
            data = await stream.receive_some(65536)
        except (trio.BrokenResourceError, trio.ClosedResourceError) as error:
            if "CERTIFICATE_EXPIRED" in str(error.__cause__):
                raise Unavailable("it says that this node's certificate has expired") from None
            raise Unavailable("the connection was lost") from None
        if not data:
            raise Unavailable("it closed the connection")
        buffer.feed(data)
    return codec.decode(payload)


class Handshaker:
    """Runs the handshake that follows TLS's own: the ends agree on a protocol and a roster, and
    each checks that the other is a member.
    """

    def __init__(self, peers: PeerTable, epoch: bytes, pinned: tuple[str, ...]) -> None:
        self._peers = peers
        self._epoch = epoch
        self._pinned = pinned

    def accepts(self, peer: str) -> bool:
        return not self._pinned or peer in self._pinned

    async def initiate(self, connection: Connection, peer: str) -> HandshakeResult:
        """The dialler's side."""
        if self._name(connection) != peer:
            raise Unavailable("another node answers at its address")
        buffer = codec.FrameBuffer(MAX_REQUEST_BYTES)
        started, ours = trio.current_time(), self._hello(peer, None)
        await send(connection.stream, ours)
        answer = await receive(connection.stream, buffer)
        round_trip = trio.current_time() - started
        if isinstance(answer, dict) and "refused" in answer:
            refusal = schema.check(answer, _Refusal)
            kind = Revoked if refusal.refused == "not_member" else Refused
            raise kind(printable(refusal.message))
        theirs = schema.check(answer, Hello)
        if theirs.roster:
            self._peers.adopt(theirs.roster)
        if self._name(connection) != peer:
            raise Refused("it has been revoked")
        if theirs.roster_version < ours.roster_version:
            await send(connection.stream, self._peers.roster.signed)
        version = max(theirs.roster_version, ours.roster_version)
        return HandshakeResult(peer, _settled(theirs, version), buffer, round_trip)

    async def respond(self, connection: Connection) -> HandshakeResult:
        """The listener's side."""
        stream, buffer = connection.stream, codec.FrameBuffer(MAX_REQUEST_BYTES)
        theirs = schema.check(await receive(stream, buffer), Hello)
        peer, version = self._name(connection), self._peers.roster.version
        if theirs.oldest > PROTOCOL:
            problem = f"it speaks link protocol {PROTOCOL}, not {theirs.oldest}; upgrade it"
            await send(stream, _Refusal("protocol", problem))
            raise Refused(f"it needs link protocol {theirs.oldest}; upgrade this node")
        if peer is None and theirs.roster_version <= version:
            await send(stream, _Refusal("not_member", "it says that this node has been revoked"))
            raise Refused("it is not a member")
        newer = self._peers.roster.signed if theirs.roster_version < version else None
        await send(stream, self._hello(peer, newer))
        if theirs.roster_version > version:
            self._peers.adopt(schema.check(await receive(stream, buffer), Signed))
        peer = self._name(connection)
        if peer is None:
            raise Refused("it is not a member")
        return HandshakeResult(
            peer, _settled(theirs, max(theirs.roster_version, version)), buffer, None
        )

    def _name(self, connection: Connection) -> str | None:
        member = self._peers.roster.by_key.get(connection.key)
        return member.name if member else None

    def _hello(self, peer: str | None, roster: Signed | None) -> Hello:
        accepts = self.accepts(peer) if peer else not self._pinned
        return Hello(PROTOCOL, PROTOCOL, self._peers.roster.version, self._epoch, accepts, roster)


def _settled(hello: Hello, roster_version: int) -> Hello:
    return msgspec.structs.replace(hello, roster_version=roster_version, roster=None)
