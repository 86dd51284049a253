"""The entry node's filter table: what each server has leased to it, for each reader."""

from collections import OrderedDict
from dataclasses import dataclass, field, replace

import trio

from overlayd.catalog.bloom import Bloom, Probe
from overlayd.mesh.mesh import Mesh
from overlayd.routing.leases import MAX_LEASE_SECONDS, NOTICE
from overlayd.routing.strategy import Evidence
from overlayd.wire import schema
from overlayd.wire.rounds import Counts, Lease, Notice

# Twenty readers with a wide view of 50 servers, or thousands with narrow ones.
MAX_TABLE_BYTES = 48 * 2**20
_ROW_BYTES = 600


@dataclass(frozen=True, slots=True)
class Reader:
    """Leases won by one way of signing in do not serve another, which servers might refuse."""

    webid: str | None
    means: str = ""


@dataclass(frozen=True, slots=True)
class _Row:
    documents: int
    length: int
    pods: int | None
    filters: dict[bytes, Bloom]
    # The tag of the server's public filter, which is kept once for all readers.
    public: bytes | None
    own_bytes: int
    epoch: bytes
    renew: float
    expires: float


@dataclass(slots=True)
class _Page:
    """All that is held for one WebID."""

    rows: dict[str, dict[str, _Row]] = field(default_factory=dict)  # By server, then by means.
    # When each server last sent a notice. A lease asked for before then may be behind it.
    noticed: dict[str, float] = field(default_factory=dict)
    created: float = field(default_factory=trio.current_time)
    size: int = _ROW_BYTES


@dataclass(frozen=True, slots=True)
class TableStatistics:
    readers: int
    rows: int
    bytes: int


class FilterTable:
    """Gives a route the evidence by which it may skip a server, for as long as a lease holds."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._pages: OrderedDict[str | None, _Page] = OrderedDict()
        self._public: dict[str, tuple[bytes, Bloom]] = {}
        self._size = 0
        mesh.serve(NOTICE, self._on_notice)

    def begin(self, reader: Reader) -> float:
        """Note that a query is starting. Pass the result to `store` with the leases it brings."""
        if reader.webid not in self._pages:
            page = self._pages[reader.webid] = _Page(size=_ROW_BYTES + len(reader.webid or ""))
            self._size += page.size
        self._pages.move_to_end(reader.webid)
        while self._size > MAX_TABLE_BYTES and len(self._pages) > 1:
            self._size -= self._pages.popitem(last=False)[1].size
        return trio.current_time()

    def evidence(self, reader: Reader, probe: Probe) -> dict[str, Evidence]:
        found = {}
        reachable = self._mesh.graph.parents(self._mesh.name)
        now = trio.current_time()
        page = self._pages.get(reader.webid)
        for server in page.rows if page else ():
            row = self._live_row(reader, server, now)
            # A server that is cut off cannot send its notices.
            if row and server in reachable and not self._mesh.suspected(server):
                tests = [bloom.test(probe) for bloom in row.filters.values()]
                if row.public is not None:
                    tests.append(self._public[server][1].test(probe))
                may_hold = tuple(map(any, zip([False] * len(probe.hashes), *tests, strict=True)))
                found[server] = Evidence(row.documents, row.length, may_hold, pods=row.pods)
        return found

    def held(self, reader: Reader, server: str) -> tuple[bytes, ...] | None:
        """The tags to send with a request for a lease, or None if the present one is young."""
        now = trio.current_time()
        row = self._live_row(reader, server, now)
        if row and now < row.renew:
            return None
        return tuple(self._filters(reader, server))[:3]

    def store(
        self, reader: Reader, server: str, counts: Counts, lease: Lease, asked: float
    ) -> None:
        page = self._pages.get(reader.webid)
        if page is None or page.created > asked or page.noticed.get(server, -1.0) >= asked:
            return
        known = self._filters(reader, server)
        filters: dict[bytes, Bloom] = {}
        public, own_bytes = None, _ROW_BYTES + len(reader.means)
        for offer in lease.filters:
            bloom = known.get(offer.tag) or (offer.bloom and Bloom.from_bytes(offer.bloom))
            if not bloom:
                return
            if offer.public and public is None:
                public = offer.tag
                self._public[server] = public, bloom
            else:
                filters[offer.tag] = bloom
                own_bytes += bloom.size
        seconds = min(lease.seconds, MAX_LEASE_SECONDS)
        times = asked + seconds / 2, asked + seconds
        rows = page.rows.setdefault(server, {})
        growth = own_bytes - (rows[reader.means].own_bytes if reader.means in rows else 0)
        if page.size + growth <= MAX_TABLE_BYTES:
            documents = counts.documents if lease.documents is None else lease.documents
            sizes = documents, counts.length, lease.pods
            rows[reader.means] = _Row(*sizes, filters, public, own_bytes, lease.epoch, *times)
            page.size += growth
            self._size += growth

    async def run(self) -> None:
        """Forgets readers who have stopped searching."""
        while True:
            await trio.sleep(MAX_LEASE_SECONDS)
            # Expired filters stay a while, so that renewing them need not send them again.
            horizon = trio.current_time() - 10 * MAX_LEASE_SECONDS
            for webid, page in list(self._pages.items()):
                ends = [row.expires for rows in page.rows.values() for row in rows.values()]
                if max(ends, default=page.created) < horizon:
                    self._size -= self._pages.pop(webid).size

    def statistics(self) -> TableStatistics:
        rows = sum(len(rows) for page in self._pages.values() for rows in page.rows.values())
        public = sum(bloom.size for _, bloom in self._public.values())
        return TableStatistics(len(self._pages), rows, self._size + public)

    def _row(self, reader: Reader, server: str) -> _Row | None:
        page = self._pages.get(reader.webid)
        return page.rows[server].get(reader.means) if page and server in page.rows else None

    def _live_row(self, reader: Reader, server: str, now: float) -> _Row | None:
        row, record = self._row(reader, server), self._mesh.record(server)
        # A server that has restarted has forgotten whom it owes notices.
        if not (row and now < row.expires and record and record.epoch == row.epoch):
            return None
        return row if row.public is None or row.public == self._public[server][0] else None

    def _filters(self, reader: Reader, server: str) -> dict[bytes, Bloom]:
        row = self._row(reader, server)
        filters = dict(row.filters) if row else {}
        filters.update([self._public[server]] if server in self._public else [])
        return filters

    async def _on_notice(self, server: str, body: object) -> None:
        now = trio.current_time()
        for webid in schema.check(body, Notice).readers:
            if page := self._pages.get(webid):
                page.noticed[server] = now
                for means, row in page.rows.get(server, {}).items():
                    page.rows[server][means] = replace(row, expires=min(row.expires, now))
