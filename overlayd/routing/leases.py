"""A server's side of leases: building its filters, lending them, and sending notice of changes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np
import structlog
import trio

from overlayd.catalog.bloom import Bloom
from overlayd.catalog.catalog import Catalog, Snapshot
from overlayd.catalog.shelf import Filtered, Shelf
from overlayd.env import Env
from overlayd.errors import OverlaydError
from overlayd.mesh.mesh import Mesh
from overlayd.podindex.reader import IndexReader, Meter
from overlayd.solid.readers import PUBLIC, audiences_of
from overlayd.tasks import each
from overlayd.wire import schema
from overlayd.wire.rounds import Filter, Lease, Notice

log = structlog.get_logger()

NOTICE = "notice"
# The longest that a lost notice can make a skip wrong.
MAX_LEASE_SECONDS = 60.0
# About 20 MB. Past it, no lease is given, and so the server is asked every time.
MAX_LEASES = 100_000
# How long a query waits for a filter before it goes on without a lease.
BUILD_WAIT = 0.75
_NOTICE_BATCH = 200
_RETRY_SECONDS = 5.0


@dataclass(slots=True)
class _Build:
    done: trio.Event = field(default_factory=trio.Event)
    result: Filter | None = None
    retry: float = float("inf")


class Leases:
    """Remembers which entry nodes hold which readers' filters, to tell them when one changes."""

    def __init__(
        self, mesh: Mesh, catalog: Catalog, indexes: IndexReader, env: Env, seconds: float
    ) -> None:
        self._mesh = mesh
        self._catalog = catalog
        self._indexes = indexes
        self._env = env
        self._seconds = seconds
        self._tag_key = hashlib.sha256(b"filter tags" + mesh.membership.tie_key).digest()
        self._builds: WeakKeyDictionary[Shelf, _Build] = WeakKeyDictionary()
        self._builders = trio.CapacityLimiter(2)
        self._holders: dict[tuple[str, str | None], float] = {}
        self._nursery: trio.Nursery | None = None
        catalog.listen(self._on_change)

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        try:
            async with trio.open_nursery() as self._nursery:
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
        builds = [self._build_of(shelf) for shelf in snapshot.shelves if shelf.documents]
        with trio.move_on_after(min(max(patience, 0), BUILD_WAIT)):
            for build in builds:
                if not build.done.is_set():
                    await build.done.wait()
        filters = [build.result for build in builds if build.result]
        # From here to the return nothing can change, and any later change finds the holder.
        if len(filters) < len(builds) or not self._catalog.is_current(snapshot):
            return None
        if len(self._holders) >= MAX_LEASES:  # Others may have waited for the same filters.
            return None
        self._holders[entry, reader] = trio.current_time() + self._seconds
        offers = tuple(Filter(f.tag, f.public) if f.tag in held else f for f in filters)
        return Lease(self._seconds, self._mesh.epoch, offers)

    def end_all(self) -> None:
        """Send notice to every holder. Each view includes what is public."""
        self._on_change({PUBLIC})

    def _build_of(self, shelf: Shelf) -> _Build:
        if shelf not in self._builds or self._builds[shelf].retry < trio.current_time():
            self._builds[shelf] = _Build()
            if self._nursery:
                self._nursery.start_soon(self._build, shelf, self._builds[shelf])
        return self._builds[shelf]

    async def _build(self, shelf: Shelf, build: _Build) -> None:
        terms: set[int] = set()

        async def read(part: Filtered) -> None:
            _, postings = await self._indexes.open(part.pod, Meter()).postings(part.index)
            terms.update(self._catalog.keys.terms(postings.terms).tolist())

        def finish() -> bytes:
            if packed := [segment.terms for segment in shelf.segments.values()]:
                terms.update(np.unique(np.concatenate(packed)).tolist())
            return Bloom.of(terms).to_bytes()

        try:
            async with self._builders:
                # Two at a time, so that queries keep most of the Solid server's attention.
                await each(list(shelf.filtered.values()), read, workers=2)
                bloom = await self._env.offload(finish)
        except Exception as error:
            # Whatever a pod holds, the worst that it can do is to have its server asked each time.
            reason = str(error) if isinstance(error, OverlaydError) else type(error).__name__
            log.warning("a filter could not be built", reason=reason)
            build.retry = trio.current_time() + _RETRY_SECONDS
        else:
            # A tag depends on this shelf alone, and tells a relay nothing of what is in it.
            tagged = shelf.audience.encode() + b"\n" + bloom
            tag = hashlib.blake2b(tagged, key=self._tag_key, digest_size=12).digest()
            build.result = Filter(tag, shelf.audience == PUBLIC, bloom)
        build.done.set()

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
