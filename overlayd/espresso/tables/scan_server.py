"""A node's answer to a scan: its own rows, for a member that may have them."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import trio

from overlayd.errors import BadInput, Malformed, Overloaded, Refused, Unavailable
from overlayd.espresso.results import Value
from overlayd.espresso.settings import TableSettings, parse_columns
from overlayd.espresso.tables import messages
from overlayd.espresso.tables.definitions import READERS, SERVER_INFO, TABLES, WORD_INFO, Table
from overlayd.espresso.tables.messages import (
    MAX_REPLY_BYTES,
    MAX_SEARCHES,
    VERSION,
    Batch,
    Rows,
    Scan,
)
from overlayd.espresso.tables.overlay import Overlay
from overlayd.espresso.tables.store import Store
from overlayd.mesh.mesh import Mesh
from overlayd.search.engine import Engine
from overlayd.search.gate import EVERY_MEMBER
from overlayd.threads import stoppable
from overlayd.wire import schema

# Scans that one member may have here, and those of all members that run at once. The rest wait.
MAX_SCANS_PER_MEMBER, MAX_RUNNING = 256, 8


class ScanServer:
    """Answers other members' scans with this node's rows."""

    def __init__(
        self, mesh: Mesh, engine: Engine, declared: Mapping[str, TableSettings], folder: Path
    ) -> None:
        self._mesh = mesh
        self._engine = engine
        self._folder = folder
        self._declared = {name.upper(): settings for name, settings in declared.items()}
        self.tables = {n: Table(n, parse_columns(s.columns)) for n, s in self._declared.items()}
        self._stores: dict[str, Store] = {}
        self._locks = {name: trio.Lock() for name in self._declared}
        self._running = trio.Semaphore(MAX_RUNNING)
        self._scans: dict[str, int] = {}

    def close(self) -> None:
        while self._stores:
            self._stores.popitem()[1].close()

    async def answer(self, peer: str, body: object) -> object:
        scan = messages.read(body, Scan)
        if not scan.kinds.keys() >= {*scan.columns, *(sort.column for sort in scan.order)}:
            raise Malformed("a scan names a column without its kind")
        if self._scans.get(peer, 0) >= MAX_SCANS_PER_MEMBER:
            raise Overloaded(f"it is running {MAX_SCANS_PER_MEMBER} scans for {peer}")
        self._scans[peer] = self._scans.get(peer, 0) + 1
        try:
            with trio.move_on_after(scan.seconds):
                for reader in scan.readers or [None]:
                    self._engine.gate.admit_asserted(peer, reader)
                if scan.table in self._declared:
                    return schema.plain(await self._own(peer, scan))
                return schema.plain(await self._computed(peer, scan))
            raise Unavailable("it did not answer in time")
        finally:
            self._scans[peer] -= 1

    def _may_read(self, peer: str, table: str) -> bool:
        return bool({peer, EVERY_MEMBER} & {self._mesh.name, *self._declared[table].nodes})

    async def _own(self, peer: str, scan: Scan) -> Batch:
        name = scan.table
        if not self._may_read(peer, name):
            raise Refused(f"it does not let {peer} read {name} (see tables.{name}.nodes)")
        if name not in self._stores:
            columns, sources = self.tables[name].columns, self._declared[name].sources
            self._stores[name] = Store(self._mesh.name, columns, sources, self._folder)
        store, env = self._stores[name], self._engine.env
        async with self._locks[name], self._running:
            return await stoppable(env, lambda stop: _batch(scan, *store.scan(scan, stop)))

    async def _computed(self, peer: str, scan: Scan) -> Batch:
        me = self._mesh.name
        table = {t.name: t for t in (TABLES, READERS, WORD_INFO, SERVER_INFO)}.get(scan.table)
        if table is None:
            return _batch(scan, Rows(0, {name: [] for name in scan.columns}), None)
        if not scan.kinds.items() <= {(column.name, column.kind) for column in table.columns}:
            raise Malformed(f"a scan names a column that {table.name} does not have")
        if len(scan.readers) * len(scan.words) > MAX_SEARCHES:
            raise BadInput(f"a scan may ask about {MAX_SEARCHES} pairs of WebID and word")
        rows: list[list[Value]] = []
        problem = None
        if table is TABLES:
            listed = [t for t in self.tables.values() if self._may_read(peer, t.name)]
            rows = [[t.name, me, t.definition] for t in listed]
        elif server := self._mesh.roster.members[me].solid:
            overlay = Overlay(self._engine.searcher, me, server)
            if table is READERS:
                jobs = [partial(overlay.reader, reader) for reader in scan.readers]
            elif table is WORD_INFO:
                jobs = [partial(overlay.word, r, w) for r in scan.readers for w in scan.words]
            else:
                jobs = [partial(overlay.server, distinct="SRVDISTINCTCOLLEN" in scan.columns)]
            async with self._running:
                for job in jobs:
                    found, trouble = await job()
                    rows, problem = rows + found, problem or trouble
        return _batch(scan, Rows.of(table.columns, rows), problem)


def _batch(scan: Scan, rows: Rows, problem: str | None) -> Batch:
    columns = [messages.pack(rows.columns[name], scan.kinds[name]) for name in scan.columns]
    if sum(len(column.values) for column in columns) > MAX_REPLY_BYTES:
        raise BadInput(
            f"over {MAX_REPLY_BYTES >> 20} MiB of its {scan.table} match; add a filter or a limit"
        )
    return Batch(VERSION, rows.count, tuple(columns), problem and problem[:1000])
