"""A server's side of leases: lending its filters, and sending notice of changes."""

from collections.abc import Sequence

import trio

from overlayd.catalog.catalog import Catalog, Snapshot
from overlayd.env import Env
from overlayd.errors import OverlaydError
from overlayd.mesh.mesh import Mesh
from overlayd.podindex.reader import IndexReader
from overlayd.routing.filters import Filters
from overlayd.solid.readers import PUBLIC, audiences_of
from overlayd.wire import schema
from overlayd.wire.rounds import Filter, Lease, Notice

NOTICE = "notice"
# The longest that a lost notice can make a skip wrong.
MAX_LEASE_SECONDS = 60.0
# About 20 MB. Past it, no lease is given, and so the server is asked every time.
MAX_LEASES = 100_000
_NOTICE_BATCH = 200


class Leases:
    """Remembers which entry nodes hold which readers' filters, to tell them when one changes."""

    def __init__(
        self, mesh: Mesh, catalog: Catalog, indexes: IndexReader, env: Env, seconds: float
    ) -> None:
        self._mesh = mesh
        self._catalog = catalog
        self._seconds = seconds
        self._filters = Filters(catalog, indexes, env, mesh.membership.tie_key)
        self._holders: dict[tuple[str, str | None], float] = {}
        self._nursery: trio.Nursery | None = None
        catalog.listen(self._on_change)

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        try:
            async with trio.open_nursery() as self._nursery:
                await self._nursery.start(self._filters.run)
                task_status.started()
                while True:
                    await trio.sleep(MAX_LEASE_SECONDS)
                    now = trio.current_time()
                    self._holders = {key: end for key, end in self._holders.items() if end > now}
        finally:
            self._nursery = None

    def __len__(self) -> int:
        return len(self._holders)

    async def grant(
        self,
        entry: str,
        reader: str | None,
        snapshot: Snapshot,
        held: Sequence[bytes],
        patience: float,
    ) -> Lease | None:
        """Lend the filters of a view to the entry node of a query by that view's reader."""
        partial = any(shelf.unsummarised or shelf.failing for shelf in snapshot.shelves)
        if partial or not snapshot.loaded or not self._seconds or len(self._holders) >= MAX_LEASES:
            return None
        shelves = [shelf for shelf in snapshot.shelves if shelf.documents]
        filters = await self._filters.of(shelves, patience)
        # From here to the return nothing can change, and any later change finds the holder.
        if filters is None or not self._catalog.is_current(snapshot):
            return None
        if len(self._holders) >= MAX_LEASES:  # Others may have waited for the same filters.
            return None
        self._holders[entry, reader] = trio.current_time() + self._seconds
        offers = tuple(Filter(f.tag, f.public) if f.tag in held else f for f in filters)
        return Lease(self._seconds, self._mesh.epoch, offers)

    def end_all(self) -> None:
        """Send notice to every holder. Each view includes what is public."""
        self._on_change({PUBLIC})

    def _on_change(self, audiences: set[str]) -> None:
        now = trio.current_time()
        owed: dict[str, list[str | None]] = {}
        for entry, reader in list(self._holders):
            changed = not audiences.isdisjoint(audiences_of(reader))
            if changed and self._holders.pop((entry, reader)) > now:
                owed.setdefault(entry, []).append(reader)
        if self._nursery:
            for entry, readers in owed.items():
                self._nursery.start_soon(self._notify, entry, readers)

    async def _notify(self, entry: str, readers: list[str | None]) -> None:
        """Over a link of their own, so that no relay can read a notice or hold it back."""
        pause = 0.1
        with trio.move_on_after(self._seconds):
            while readers:
                notice = Notice(tuple(readers[:_NOTICE_BATCH]))
                try:
                    await self._mesh.call(entry, NOTICE, schema.plain(notice))
                    del readers[:_NOTICE_BATCH]
                except OverlaydError:
                    await trio.sleep(pause)
                    pause = min(2 * pause, 1.0)
