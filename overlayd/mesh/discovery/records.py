"""What a node says about itself: signed, numbered and expiring. The highest number wins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import msgspec

from overlayd.errors import BadInput, Malformed, Refused
from overlayd.mesh import addresses, keys
from overlayd.mesh.addresses import Address
from overlayd.mesh.keys import NodeKey, Signed
from overlayd.mesh.membership.roster import Roster
from overlayd.wire import schema
from overlayd.wire.schema import Count, NodeName, Seconds, Url

# Room for the hub of a star with as many neighbours as a node may have links.
MAX_RECORD_BYTES = 160 * 2**10
# The longest name and address, with room for later fields.
MAX_ADDRESS_RECORD_BYTES = 512

_NODE = b"mesh/record"
_ADDRESS = b"mesh/address"

_Microseconds = Annotated[int, msgspec.Meta(ge=0, le=3_600_000_000)]


class _AddressBody(schema.Message, frozen=True):
    format: Count
    name: NodeName
    sequence: Count
    expires: Seconds
    address: Address


class _NodeBody(_AddressBody, frozen=True):
    epoch: Annotated[bytes, msgspec.Meta(max_length=32)]
    neighbours: dict[NodeName, _Microseconds]
    http: Url | None = None


@dataclass(frozen=True, slots=True)
class NodeRecord:
    """Flooded over links. `neighbours` gives round trips in seconds."""

    name: str
    sequence: int
    expires: float
    address: str
    http: str | None
    epoch: bytes
    neighbours: Mapping[str, float]
    signed: Signed

    @classmethod
    def issue(
        cls,
        key: NodeKey,
        *,
        name: str,
        sequence: int,
        expires: float,
        address: str,
        http: str | None,
        epoch: bytes,
        neighbours: Mapping[str, float],
    ) -> "NodeRecord":
        trips = {peer: round(min(trip, 3600) * 1e6) for peer, trip in sorted(neighbours.items())}
        body = _NodeBody(keys.FORMAT, name, sequence, expires, address, epoch, trips, http)
        return cls._of(body, key.sign_message(_NODE, body))

    @classmethod
    def read(cls, signed: Signed, roster: Roster) -> "NodeRecord":
        if len(signed.body) > MAX_RECORD_BYTES:
            raise Malformed("a node record is too long")
        body = keys.load_versioned(signed.body, _NodeBody, "A node record")
        _check(body, signed, _NODE, roster)
        return cls._of(body, signed)

    @classmethod
    def _of(cls, body: _NodeBody, signed: Signed) -> "NodeRecord":
        trips = {peer: trip / 1e6 for peer, trip in body.neighbours.items()}
        return cls(
            body.name,
            body.sequence,
            body.expires,
            body.address,
            body.http,
            body.epoch,
            trips,
            signed,
        )


@dataclass(frozen=True, slots=True)
class AddressRecord:
    """The DHT's value: small enough for several to share a datagram. Numbered as node records."""

    name: str
    sequence: int
    expires: float
    address: str
    signed: Signed

    @classmethod
    def issue(
        cls, key: NodeKey, *, name: str, sequence: int, expires: float, address: str
    ) -> "AddressRecord":
        body = _AddressBody(keys.FORMAT, name, sequence, expires, address)
        return cls(name, sequence, expires, address, key.sign_message(_ADDRESS, body))

    @classmethod
    def read(cls, signed: Signed, roster: Roster) -> "AddressRecord":
        if len(signed.body) > MAX_ADDRESS_RECORD_BYTES:
            raise Malformed("an address record is too long")
        body = keys.load_versioned(signed.body, _AddressBody, "An address record")
        _check(body, signed, _ADDRESS, roster)
        return cls(body.name, body.sequence, body.expires, body.address, signed)


def _check(body: _AddressBody, signed: Signed, purpose: bytes, roster: Roster) -> None:
    member = roster.members.get(body.name)
    if member is None:
        raise Refused(f"a record is for {body.name}, which is not a member")
    keys.verify(member.key, purpose, signed.body, signed.signature)
    try:
        addresses.dialable(body.address)
    except BadInput:
        raise Malformed(f"the record of {body.name} has an unusable address") from None
