"""Which pods take part. A pod is believed to take part only while it holds a manifest."""

import hashlib
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import structlog
import trio

from overlayd.catalog.catalog import Catalog
from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, OverlaydError, Refused, Unavailable
from overlayd.files import write_atomically
from overlayd.podindex.format import MANIFEST, Manifest
from overlayd.podindex.reader import IndexFiles, IndexReader, Summarised
from overlayd.podindex.settings import Indexer
from overlayd.podindex.store import Store, Withdrawn, read_manifest
from overlayd.ranking.analyzer import VERSIONS
from overlayd.solid.access.rulebook import lineage
from overlayd.tasks import Holding, each

log = structlog.get_logger()

# Ten times the pods of one server in the healthcare scenario.
MAX_PODS = 100_000
NOT_THE_OWNER = "Only the WebID that registered a pod can withdraw it."
_RECORD_HEADER = "overlayd registration 1\n"


class _Incomplete(Unavailable):
    """An index lacks a file, until its pod is indexed again."""


class _Nested(BadInput):
    """A pod lies inside another that takes part."""


def registered_pods(folder: Path) -> set[str]:
    texts = []
    for path in folder.glob("[0-9a-f]*"):
        with suppress(FileNotFoundError):  # Withdrawn since this thread listed the folder.
            texts.append(path.read_text(errors="replace"))
    return {t.removeprefix(_RECORD_HEADER).strip() for t in texts if t.startswith(_RECORD_HEADER)}


class Registry:
    """`folder` keeps owners' registrations outside the catalog, which can then be thrown away."""

    def __init__(
        self,
        catalog: Catalog,
        indexes: IndexReader,
        store_of: Callable[[str], Store],
        env: Env,
        folder: Path | None = None,
    ) -> None:
        self._catalog = catalog
        self._indexes = indexes
        self._env = env
        self._folder = folder
        self._locks: dict[str, trio.Lock] = {}
        self._users: Counter[str] = Counter()
        self._arriving: set[str] = set()  # Pods that have a place, and are being loaded into it.
        self._unchecked: list[str] | None = None
        self.store_of = store_of
        # Set by the operator's indexer, to hear of an index of its own that has lost a file.
        self.on_damage: Callable[[str], None] = lambda pod: None

    async def register(self, pod: str, owner: str) -> None:
        """Take in the index that an owner has written."""
        async with self._locked(pod):
            try:
                manifest = await read_manifest(self.store_of(pod).get)
            except Withdrawn:
                raise BadInput(
                    f"{pod} holds no index that this node may read. Run `overlayd index` on it."
                ) from None
            if manifest.owner != owner:
                raise Refused("Only the WebID that wrote a pod's index can register it.")
            await self._load(pod, manifest, "owner", self._env.now())

    async def adopt(
        self, pod: str, manifest: Manifest, summarised: Summarised | None = None
    ) -> None:
        """Take in an index that this node has just written, or found up to date."""
        async with self._locked(pod):
            await self._load(pod, manifest, "operator", self._env.now(), summarised)

    async def refresh(self, pod: str) -> None:
        """Follow the pod's manifest: to its newer index, or out of the catalog."""
        async with self._locked(pod):
            record = await self._catalog.pod(pod)
            if record is None and not self._is_registered(pod):
                return
            try:
                manifest = await read_manifest(self.store_of(pod).get)
                await self._load(pod, manifest, record.indexer if record else "owner", None)
            except Withdrawn:
                if await self.store_of(pod).get(MANIFEST) is not None:
                    raise _Incomplete("one of its files is missing") from None
                await self._forget(pod)
            except _Nested:
                await self._forget(pod)
            except (Malformed, BadInput):
                # The index that we cannot use may take back grants of the one that we have.
                await self._catalog.mark(pod, "failing")
                raise
            else:
                if record and (record.indexer, record.state) == ("owner", "failing"):
                    await self._catalog.mark(pod, "live")

    async def refresh_for_query(self, pod: str) -> None:
        before = await self._catalog.pod(pod)
        await self.refresh(pod)
        after = await self._catalog.pod(pod)
        if before and before.indexer == "operator" and (not after or after == before):
            self.on_damage(pod)

    async def remove(self, pod: str, owner: str | None = None) -> None:
        """With `owner`, only if the pod is still registered by that WebID when its turn comes."""
        async with self._locked(pod):
            if owner and (record := await self._catalog.pod(pod)) and record.owner != owner:
                raise Refused(NOT_THE_OWNER)
            await self._forget(pod)

    async def restore(self) -> bool:
        """Catch up with what owners did while the node was down. False if it must be repeated."""
        if self._unchecked is None:
            self._unchecked = sorted(await self._env.offload(self._registered))
        settled = await each(self._unchecked, self._try_refresh, workers=4)
        self._unchecked = [pod for pod, ok in zip(self._unchecked, settled, strict=True) if not ok]
        return not self._unchecked

    async def recheck(self) -> None:
        """Find the indexes that owners have changed or deleted without telling this node."""
        pods = {record.url for record in await self._catalog.pods() if record.indexer == "owner"}
        for pod in sorted(pods | await self._env.offload(self._registered)):
            await self._try_refresh(pod)

    async def expire(self, max_age: float) -> None:
        for record in await self._catalog.pods():
            old = bool(max_age) and record.indexed < self._env.now() - max_age
            if record.state == ("live" if old else "old"):
                async with self._locked(record.url):
                    if await self._catalog.pod(record.url) == record:
                        await self._catalog.mark(record.url, "old" if old else "live")
                        self._indexes.drop(record.url)

    async def _try_refresh(self, pod: str) -> bool:
        try:
            await self.refresh(pod)
        except OverlaydError as error:
            log.warning("a registered pod's index cannot be loaded", reason=type(error).__name__)
            return isinstance(error, Malformed | BadInput | _Incomplete)
        return True

    async def _load(
        self,
        pod: str,
        manifest: Manifest,
        indexer: Indexer,
        indexed: float | None,
        summarised: Summarised | None = None,
    ) -> None:
        if manifest.pod != pod or manifest.analyzer not in VERSIONS:
            raise BadInput(
                "The index was built for another pod, or by an analyser that this node lacks. "
                "Run `overlayd index` again, through this node."
            )
        files = IndexFiles(lambda name: self.store_of(pod).get(name), self._env, summarised)
        if pod in self._catalog.urls:
            await self._put(manifest, files, indexer, indexed)
            return
        self._check_room(pod, new=indexed is not None)
        self._arriving.add(pod)
        try:
            await self._remove_inner_pods(manifest, files)
            await self._put(manifest, files, indexer, indexed)
        finally:
            self._arriving.remove(pod)

    async def _put(
        self, manifest: Manifest, files: IndexFiles, indexer: Indexer, indexed: float | None
    ) -> None:
        pod = manifest.pod
        if indexed is not None:
            await self._record(pod, keep=indexer == "owner")
        try:
            await self._catalog.put(manifest, files, indexer, indexed)
        except OverlaydError:
            # The catalog still has the last index, whose grants may have been taken back.
            await self._catalog.mark(pod, "failing")
            raise
        finally:
            self._indexes.drop(pod)

    def _check_room(self, pod: str, *, new: bool) -> None:
        """Nested pods would count documents twice. The outer one has the say over the inner."""
        urls = self._catalog.urls
        if not urls.isdisjoint(lineage(pod)):
            raise _Nested(f"{pod} lies inside a pod that is already indexed.")
        if not self._arriving.isdisjoint(lineage(pod)):  # That one may yet fail.
            raise Unavailable(f"{pod} lies inside a pod that is being registered. Try again soon.")
        if new and len(urls) + len(self._arriving - urls) >= MAX_PODS:
            raise Refused(f"This node has its limit of {MAX_PODS:,} pods.")

    async def _remove_inner_pods(self, manifest: Manifest, files: IndexFiles) -> None:
        """An outer pod waits for the locks of inner ones and never the reverse, so none hangs."""
        pod = manifest.pod
        # Before the catalog is asked, or a pod could move from here to there unseen.
        inner = {url for url in self._arriving if url.startswith(pod) and url != pod}
        inner |= {record.url for record in await self._catalog.pods(under=pod)}
        if inner:
            for index in manifest.indexes:
                await files.postings(index)  # An index that cannot be read displaces nothing.
        for url in sorted(inner):
            await self.remove(url)

    async def _forget(self, pod: str) -> None:
        await self._record(pod, keep=False)
        await self._catalog.remove(pod)
        self._indexes.drop(pod)

    def _path(self, pod: str) -> Path | None:
        return self._folder and self._folder / hashlib.sha256(pod.encode()).hexdigest()[:32]

    def _is_registered(self, pod: str) -> bool:
        path = self._path(pod)
        return path is not None and path.exists()

    async def _record(self, pod: str, *, keep: bool) -> None:
        path = self._path(pod)
        if path is None or keep == path.exists():
            return

        def change() -> None:
            if keep:
                path.parent.mkdir(mode=0o700, exist_ok=True)
                write_atomically(path, f"{_RECORD_HEADER}{pod}\n".encode())
            else:
                path.unlink(missing_ok=True)

        try:
            await self._env.offload(change)
        except OSError as error:
            raise Unavailable(f"The node cannot write to its folder: {error.strerror}.") from None

    def _registered(self) -> set[str]:
        return registered_pods(self._folder) if self._folder else set()

    @asynccontextmanager
    async def _locked(self, pod: str) -> AsyncIterator[None]:
        lock = self._locks.setdefault(pod, trio.Lock())
        self._users[pod] += 1
        try:
            async with Holding(lock):
                yield
        finally:
            self._users[pod] -= 1
            if not self._users[pod]:
                del self._users[pod], self._locks[pod]
