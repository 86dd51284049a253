"""Publishing this node's record, and spreading records and rosters over links."""

from collections.abc import Iterable

import trio

from overlayd.env import Env
from overlayd.errors import OverlaydError
from overlayd.mesh.discovery.peers import PeerTable
from overlayd.mesh.discovery.records import AddressRecord, NodeRecord
from overlayd.mesh.keys import Signed
from overlayd.mesh.membership.identity import Membership
from overlayd.mesh.ports import Directory
from overlayd.mesh.transport.context import LinkContext
from overlayd.mesh.transport.link import Link
from overlayd.mesh.transport.links import Links
from overlayd.mesh.waiting import AutoResetEvent
from overlayd.wire import schema
from overlayd.wire.schema import Count, NodeName

# Signatures are checked on the event loop, so a frame holds about 20 ms of them.
MAX_RECORDS_PER_FRAME = 200
_MAX_BATCH_BYTES = 2**20
# A round trip measured under load is corrected once it proves this much too long.
_OVERSTATED_FACTOR = 2
_OVERSTATED_SECONDS = 0.02
# Trio's clock stops while a machine sleeps, and the clock that records expire by does not.
_MAX_SLEEP = 600.0


class _Records(schema.Message, frozen=True):
    records: tuple[Signed, ...]


class _Have(schema.Message, frozen=True):
    sequences: dict[NodeName, Count]


class Gossip:
    """Keeps every member's PeerTable alike: it floods new records and rosters, and compares records
    with each new neighbour.
    """

    def __init__(
        self,
        membership: Membership,
        epoch: bytes,
        context: LinkContext,
        peers: PeerTable,
        links: Links,
        directory: Directory | None,
        env: Env,
    ) -> None:
        self._membership = membership
        self._epoch = epoch
        self._context = context
        self._peers = peers
        self._links = links
        self._directory = directory
        self._env = env
        # Members whose record is yet to be passed on, each with the peer that brought it.
        self._fresh: dict[str, str | None] = {}
        self._flood_due = AutoResetEvent()
        self._publish_due = AutoResetEvent()
        links.notices.update(
            roster=self._got_roster,
            records=self._got_records,
            summary=self._got_summary,
            have=self._got_have,
        )
        peers.on_record.append(self._learnt)
        peers.on_roster.append(self._spread_roster)
        links.on_open.append(self._opened)
        links.on_neighbour.append(self._neighbour_changed)

    def start(self) -> None:
        record = self._peers.records.get(self._membership.name)
        self._announce(record if record and self._is_this_run(record) else self._publish())

    def take(self, records: Iterable[Signed], source: str | None) -> None:
        for signed in records:
            try:
                if self._peers.holds(signed):
                    continue
                record = NodeRecord.read(signed, self._peers.roster)
            except OverlaydError as error:
                # An honest peer can pass on the record of a member that was just revoked.
                self._context.log.debug("record ignored", peer=source, reason=str(error))
            else:
                self._peers.learn(record, source)

    async def publish(self) -> None:
        settings = self._context.settings
        announced = self._env.now()
        while True:
            pause = min(settings.record_lifetime / 8, _MAX_SLEEP)
            await self._publish_due.wait(trio.current_time() + pause)
            await trio.sleep(settings.debounce)
            self._publish_due.clear()
            record = self._peers.records.get(self._membership.name)
            now, half = self._env.now(), settings.record_lifetime / 2
            if not (record and self._is_this_run(record)) or now > announced + half:
                self._announce(self._publish())
                announced = now
            elif now > record.expires - half or self._neighbours_differ(record):
                self._publish()

    async def flood(self) -> None:
        while True:
            await self._flood_due.wait()
            await trio.sleep(self._context.settings.batch)
            self._flood_due.clear()
            fresh, self._fresh = self._fresh, {}
            for peer, link in list(self._links.neighbours.items()):
                self._send(link, [name for name, source in fresh.items() if source != peer])

    def _is_this_run(self, record: NodeRecord) -> bool:
        settings = self._context.settings
        ours = (self._epoch, settings.address, settings.http)
        return (record.epoch, record.address, record.http) == ours

    def _neighbours_differ(self, record: NodeRecord) -> bool:
        live = self._links.neighbours
        return live.keys() != record.neighbours.keys() or any(
            self._overstates(record, link) for link in live.values()
        )

    @staticmethod
    def _overstates(record: NodeRecord, link: Link) -> bool:
        limit = _OVERSTATED_FACTOR * link.round_trip + _OVERSTATED_SECONDS
        return link.measured and record.neighbours.get(link.peer, 0.0) > limit

    def _publish(self) -> NodeRecord:
        settings, name, now = self._context.settings, self._membership.name, self._env.now()
        old = self._peers.records.get(name)
        record = NodeRecord.issue(
            self._membership.key,
            name=name,
            # The clock keeps numbers rising even if the folder has lost the last record.
            sequence=max(int(now * 1000), old.sequence + 1 if old else 1),
            expires=now + settings.record_lifetime,
            address=settings.address,
            http=settings.http,
            epoch=self._epoch,
            neighbours={
                # Until it is measured, the other end's figure is the lower one and so counts.
                peer: link.round_trip if link.measured else settings.busy_silence
                for peer, link in self._links.neighbours.items()
            },
        )
        self._peers.learn(record, None)
        return record

    def _announce(self, record: NodeRecord) -> None:
        if self._directory:
            address = AddressRecord.issue(
                self._membership.key,
                name=record.name,
                sequence=record.sequence,
                expires=record.expires,
                address=record.address,
            )
            self._directory.announce(address)

    def _learnt(self, record: NodeRecord, source: str | None) -> None:
        self._fresh[record.name] = source
        self._flood_due.set()
        if record.name == self._membership.name and source:
            # From an earlier run, when the clock was ahead. Ours must outnumber it.
            self._publish_due.set()

    def _opened(self, link: Link) -> None:
        self._send_roster(link)
        self._send(link, [self._membership.name])

    def _neighbour_changed(self, link: Link, changed: bool) -> None:
        record = self._peers.records.get(self._membership.name)
        if changed or (record and self._overstates(record, link)):
            self._publish_due.set()
        if changed and link.neighbour:
            link.notify("summary", self._peers.fingerprint.to_bytes(16))

    def _spread_roster(self) -> None:
        roster = self._peers.roster
        self._context.log.info("new roster", version=roster.version, members=len(roster.members))
        for link in list(self._links.current.values()):
            self._send_roster(link)

    def _send_roster(self, link: Link) -> None:
        roster = self._peers.roster
        if link.roster_version < roster.version and link.key in roster.by_key:
            link.roster_version = roster.version
            link.notify("roster", schema.plain(roster.signed))

    def _send(self, link: Link, names: Iterable[str]) -> None:
        batch: list[Signed] = []
        size = 0
        for name in names:
            if record := self._peers.records.get(name):
                batch.append(record.signed)
                size += len(record.signed.body)
            if len(batch) >= MAX_RECORDS_PER_FRAME or size >= _MAX_BATCH_BYTES:
                link.notify("records", schema.plain(_Records(tuple(batch))))
                batch, size = [], 0
        if batch:
            link.notify("records", schema.plain(_Records(tuple(batch))))

    def _got_roster(self, _: Link, body: object) -> None:
        self._peers.adopt(schema.check(body, Signed))

    def _got_records(self, link: Link, body: object) -> None:
        self.take(schema.check(body, _Records).records[:MAX_RECORDS_PER_FRAME], link.peer)

    def _got_summary(self, link: Link, body: object) -> None:
        if body != self._peers.fingerprint.to_bytes(16):
            sequences = {name: record.sequence for name, record in self._peers.records.items()}
            link.notify("have", schema.plain(_Have(sequences)))

    def _got_have(self, link: Link, body: object) -> None:
        theirs, ours = schema.check(body, _Have).sequences, self._peers.records
        self._send(link, [n for n, record in ours.items() if record.sequence > theirs.get(n, -1)])
