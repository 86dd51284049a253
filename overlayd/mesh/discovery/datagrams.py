"""The DHT's two datagrams, signed by their sender and checked against the roster. No I/O."""

from typing import Annotated

import msgspec

from overlayd.errors import Malformed, Refused
from overlayd.mesh import keys
from overlayd.mesh.keys import NodeKey, Signed
from overlayd.mesh.membership.roster import Member, Roster
from overlayd.wire import schema
from overlayd.wire.schema import Count, Seconds

# Kademlia's k. Small, so that a reply of signed records usually fits one Ethernet frame.
BUCKET_SIZE = 6
# A full reply with the longest names and addresses.
MAX_DATAGRAM_BYTES = 6144
# A recorded datagram can be replayed for this long. Clocks must agree as closely.
MAX_AGE = 600

_PURPOSE = b"mesh/datagram"

_Id = Annotated[bytes, msgspec.Meta(min_length=20, max_length=20)]


class Datagram(schema.Message, frozen=True):
    """A request has a `target`. Every datagram's first record is its sender's own."""

    format: Count
    to: _Id
    sent: Seconds
    nonce: Annotated[bytes, msgspec.Meta(min_length=8, max_length=8)]
    records: Annotated[tuple[Signed, ...], msgspec.Meta(min_length=1, max_length=BUCKET_SIZE + 2)]
    target: _Id | None = None


def pack(key: NodeKey, datagram: Datagram) -> bytes:
    signed = key.sign_message(_PURPOSE, datagram)
    return key.public + signed.signature + signed.body


def unpack(data: bytes, roster: Roster, own_id: bytes, now: float) -> tuple[Member, Datagram]:
    """Nothing is parsed until it is known to come from a member."""
    if not 96 < len(data) <= MAX_DATAGRAM_BYTES:
        raise Malformed("a datagram has the wrong size")
    sender = roster.by_key.get(data[:32])
    if sender is None:
        raise Refused("a datagram is not from a member")
    keys.verify(sender.key, _PURPOSE, data[96:], data[32:96])
    datagram = keys.load_versioned(data[96:], Datagram, "A datagram")
    if datagram.to != own_id or abs(now - datagram.sent) > MAX_AGE:
        raise Refused("a datagram is stale, or is for another node")
    return sender, datagram
