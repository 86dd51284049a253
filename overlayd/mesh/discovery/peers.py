"""What this node knows of the network: the roster, records and addresses. No I/O."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from overlayd.mesh.discovery.records import NodeRecord
from overlayd.mesh.keys import Signed
from overlayd.mesh.membership.roster import Roster


class Location(NamedTuple):
    """A member's address, and the sequence number of the record that gave it."""

    sequence: int
    address: str


class PeerTable:
    """The current roster and each member's newest record and address. Gossip and the DHT fill it,
    and the rest of the mesh listens to its changes.

    Expired records are kept: their address is still the best place to look.
    """

    def __init__(self, roster: Roster, records: Iterable[NodeRecord]) -> None:
        self.roster = roster
        self.records = {record.name: record for record in records}
        # Equal on two nodes that hold the same records, which then need not compare them.
        self.fingerprint = 0
        for record in self.records.values():
            self.fingerprint ^= _mark(record)
        self._signatures = {record.signed.signature for record in self.records.values()}
        self._found: dict[str, Location] = {}
        self.on_roster: list[Callable[[], None]] = []
        # Called with the record and the peer that brought it.
        self.on_record: list[Callable[[NodeRecord, str | None], None]] = []
        # Called when a member turns out to have started again, or to be somewhere new.
        self.on_arrival: list[Callable[[str], None]] = []

    def holds(self, signed: Signed) -> bool:
        """Spares checking a signature for each of a flood's duplicates."""
        return signed.signature in self._signatures

    def location(self, name: str) -> Location | None:
        record, found = self.records.get(name), self._found.get(name)
        if record and (found is None or record.sequence >= found.sequence):
            return Location(record.sequence, record.address)
        return found

    def locate(self, name: str, location: Location) -> None:
        known = self.location(name)
        if name in self.roster.members and (known is None or location.sequence > known.sequence):
            self._found[name] = location
            for listener in self.on_arrival:
                listener(name)

    def adopt(self, signed: Signed) -> None:
        """Take a roster if it is newer. Raises unless the authority signed it."""
        if signed == self.roster.signed:
            return
        roster = Roster(signed, self.roster.authority)
        if roster.version <= self.roster.version:
            return
        for name, member in self.roster.members.items():
            if name not in roster.members or roster.members[name].key != member.key:
                self._found.pop(name, None)
                self._forget(name)
        self.roster = roster
        for listener in self.on_roster:
            listener()

    def learn(self, record: NodeRecord, source: str | None) -> None:
        """Take a checked record if it is newer."""
        old = self.records.get(record.name)
        if old and old.sequence >= record.sequence:
            return
        self._forget(record.name)
        self.records[record.name] = record
        self._signatures.add(record.signed.signature)
        self.fingerprint ^= _mark(record)
        for listener in self.on_record:
            listener(record, source)
        if old is None or (old.epoch, old.address) != (record.epoch, record.address):
            for arrival in self.on_arrival:
                arrival(record.name)

    def _forget(self, name: str) -> None:
        if record := self.records.pop(name, None):
            self._signatures.discard(record.signed.signature)
            self.fingerprint ^= _mark(record)


def _mark(record: NodeRecord) -> int:
    return int.from_bytes(record.signed.signature[:16])
