"""The first frames on a connection, which bring both ends to the same roster."""

from dataclasses import dataclass
from typing import Annotated

import msgspec
import trio

from overlayd.errors import Refused, Unavailable
from overlayd.mesh.discovery.peers import Atlas
from overlayd.mesh.keys import Signed
from overlayd.mesh.ports import Connection
from overlayd.mesh.transport.link import MAX_REQUEST_BYTES, printable
from overlayd.wire import codec, schema
from overlayd.wire.schema import Count

PROTOCOL = 1


class Revoked(Refused):
    """A member says that this node is not in its roster."""


class Hello(schema.Message, frozen=True):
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
class Greeting:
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


class Greeter:
    def __init__(self, atlas: Atlas, epoch: bytes, pinned: tuple[str, ...]) -> None:
        self._atlas = atlas
        self._epoch = epoch
        self._pinned = pinned

    def accepts(self, peer: str) -> bool:
        return not self._pinned or peer in self._pinned

    async def greet(self, connection: Connection, peer: str) -> Greeting:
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
            self._atlas.adopt(theirs.roster)
        if self._name(connection) != peer:
            raise Refused("it has been revoked")
        if theirs.roster_version < ours.roster_version:
            await send(connection.stream, self._atlas.roster.signed)
        version = max(theirs.roster_version, ours.roster_version)
        return Greeting(peer, _settled(theirs, version), buffer, round_trip)

    async def answer(self, connection: Connection) -> Greeting:
        """The listener's side."""
        stream, buffer = connection.stream, codec.FrameBuffer(MAX_REQUEST_BYTES)
        theirs = schema.check(await receive(stream, buffer), Hello)
        peer, version = self._name(connection), self._atlas.roster.version
        if theirs.oldest > PROTOCOL:
            problem = f"it speaks link protocol {PROTOCOL}, not {theirs.oldest}; upgrade it"
            await send(stream, _Refusal("protocol", problem))
            raise Refused(f"it needs link protocol {theirs.oldest}; upgrade this node")
        if peer is None and theirs.roster_version <= version:
            await send(stream, _Refusal("not_member", "it says that this node has been revoked"))
            raise Refused("it is not a member")
        newer = self._atlas.roster.signed if theirs.roster_version < version else None
        await send(stream, self._hello(peer, newer))
        if theirs.roster_version > version:
            self._atlas.adopt(schema.check(await receive(stream, buffer), Signed))
        peer = self._name(connection)
        if peer is None:
            raise Refused("it is not a member")
        return Greeting(peer, _settled(theirs, max(theirs.roster_version, version)), buffer, None)

    def _name(self, connection: Connection) -> str | None:
        member = self._atlas.roster.by_key.get(connection.key)
        return member.name if member else None

    def _hello(self, peer: str | None, roster: Signed | None) -> Hello:
        accepts = self.accepts(peer) if peer else not self._pinned
        return Hello(PROTOCOL, PROTOCOL, self._atlas.roster.version, self._epoch, accepts, roster)


def _settled(hello: Hello, roster_version: int) -> Hello:
    return msgspec.structs.replace(hello, roster_version=roster_version, roster=None)
