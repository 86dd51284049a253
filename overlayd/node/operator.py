"""Indexing by the operator: from the server's data folder, for the pods that have opted in."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import structlog
import trio

from overlayd.catalog.catalog import Catalog
from overlayd.catalog.registry import Registry
from overlayd.env import Env
from overlayd.errors import BadInput, OverlaydError, Refused, Unavailable
from overlayd.mesh.waiting import Bell
from overlayd.podindex.changes import MAX_POD_DEPTH, find_pods, has_settings, watch_folder
from overlayd.podindex.folder_source import FolderSource
from overlayd.podindex.format import CONTAINER
from overlayd.podindex.settings import SETTINGS, load_settings
from overlayd.podindex.update import tidy, update_index
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid.client import SolidClient
from overlayd.solid.fetch import Fetch
from overlayd.solid.layout import Layout

log = structlog.get_logger()

# Enough to overlap the server's writes with our own work. More would only take from queries.
WORKERS = 3
_FIRST_RETRY, _LAST_RETRY = 0.5, 30.0


@dataclass(slots=True)
class _Job:
    rebuild: bool = False
    done: trio.Event = field(default_factory=trio.Event)
    error: OverlaydError | None = None


@dataclass(frozen=True, slots=True)
class OperatorStatistics:
    watching: bool
    waiting: int
    failing: int
    indexed: int
    sweeps: int


class Operator:
    def __init__(
        self,
        layout: Layout,
        client: SolidClient,
        fetch: Fetch,
        registry: Registry,
        catalog: Catalog,
        analyzer: Analyzer,
        env: Env,
    ) -> None:
        self._layout = layout
        self._client = client
        self._fetch = fetch
        self._registry = registry
        self._catalog = catalog
        self._analyzer = analyzer
        self._env = env
        # Changed pods go before those that a sweep has merely come to.
        self._urgent: dict[str, _Job] = {}
        self._routine: dict[str, _Job] = {}
        self._running: set[str] = set()
        self._wake = trio.Event()
        self._trouble = trio.Event()
        self._sweep_due = Bell()
        self._retries: dict[str, tuple[float, float]] = {}  # When, and the pause before it.
        self._known: dict[Path, str] = {}
        self._above_pods: set[Path] = set()
        self._needs: dict[str, frozenset[str]] = {}  # Rules and groups outside each pod.
        self._needed_by: dict[str, set[str]] = {}
        self._watching = False
        self._indexed = self._sweeps = 0
        self.swept = trio.Event()
        registry.on_damage = lambda pod: setattr(self._queue(pod), "rebuild", True)

    def statistics(self) -> OperatorStatistics:
        waiting = len(self._urgent) + len(self._routine) + len(self._running)
        return OperatorStatistics(
            self._watching, waiting, len(self._retries), self._indexed, self._sweeps
        )

    async def run(self, sweep_seconds: float) -> None:
        async with trio.open_nursery() as nursery:
            for _ in range(WORKERS):
                nursery.start_soon(self._work)
            nursery.start_soon(self._retry)
            # Watching comes first, so that no change falls between it and the sweep.
            await nursery.start(self._watch)
            while True:
                self._sweep_due.clear()
                await self._sweep()
                self.swept.set()
                await self._sweep_due.wait(trio.current_time() + sweep_seconds)

    def covers(self, pod: str) -> bool:
        return self._layout.top_of(pod) is not None

    async def index_now(self, pod: str) -> None:
        job = self._queue(pod)
        await job.done.wait()
        if job.error:
            raise job.error

    async def let_go(self, pod: str) -> None:
        """Wait until no pass that began before the owner took the pod back can still end."""
        if pod in self._running or pod in self._known.values():
            with suppress(OverlaydError):
                await self.index_now(pod)

    async def _watch(self, *, task_status: trio.TaskStatus[None]) -> None:
        self._watching = True
        root, sweep = self._layout.root, self._sweep_due.ring
        await watch_folder(root, self._on_change, sweep, task_status=task_status)
        self._watching = False

    async def _sweep(self) -> None:
        def find() -> set[str]:
            return {url for path in find_pods(self._layout.root) if (url := self._url_of(path))}

        pods = await self._env.offload(find)
        with suppress(OverlaydError):
            pods |= {r.url for r in await self._catalog.pods() if r.indexer == "operator"}
        jobs = [self._queue(pod, urgent=False) for pod in sorted(pods)]
        for job in jobs:
            await job.done.wait()
        self._sweeps += 1

    def _on_change(self, paths: set[Path]) -> None:
        for path in paths:
            folders = [path, *path.parents]
            pod = next(filter(None, map(self._known.get, folders)), None)
            if pod:
                self._queue(pod)
            else:
                self._discover(path, folders)
            if url := self._url_of(path, folder=False):
                for needed, pods in self._needed_by.items():
                    if needed == url or needed.startswith(url + "/"):
                        for dependant in pods:
                            self._queue(dependant)

    def _discover(self, path: Path, folders: list[Path]) -> None:
        root = self._layout.root
        shallow = [f for f in reversed(folders) if len(f.parts) <= MAX_POD_DEPTH]
        found = [root / folder for folder in shallow if has_settings(root / folder)][:1]
        for folder in found or find_pods(root / path, MAX_POD_DEPTH - len(path.parts)):
            if pod := self._url_of(folder):
                self._queue(pod)
        # A folder that was moved away takes its pods with it, and they get no event of their own.
        if path in self._above_pods and (above := self._url_of(path)):
            for pod in [pod for pod in self._known.values() if pod.startswith(above)]:
                self._queue(pod)

    def _url_of(self, path: Path, *, folder: bool = True) -> str | None:
        try:
            return self._layout.url_of(path, folder=folder)
        except BadInput:
            return None

    def _queue(self, pod: str, *, urgent: bool = True) -> _Job:
        job = self._urgent.get(pod) or self._routine.pop(pod, None) or _Job()
        (self._urgent if urgent or pod in self._urgent else self._routine)[pod] = job
        self._wake.set()
        return job

    async def _retry(self) -> None:
        while True:
            if not self._retries:
                self._trouble = trio.Event()
                await self._trouble.wait()
            await trio.sleep(_FIRST_RETRY)
            for pod, (when, pause) in self._retries.items():
                if when <= trio.current_time():
                    self._retries[pod] = float("inf"), pause
                    self._queue(pod, urgent=False)

    async def _work(self) -> None:
        while True:
            ready = (
                (queue, pod)
                for queue in (self._urgent, self._routine)
                for pod in queue
                if pod not in self._running
            )
            queue, pod = next(ready, (self._urgent, ""))
            if not pod:
                if self._wake.is_set():
                    self._wake = trio.Event()
                await self._wake.wait()
                continue
            job = queue.pop(pod)
            self._running.add(pod)
            try:
                await self._index(pod, job.rebuild)
                self._retries.pop(pod, None)
            except Exception as error:
                job.error = await self._failed(pod, error)
            self._running.remove(pod)
            job.done.set()

    async def _failed(self, pod: str, error: Exception) -> OverlaydError:
        if not isinstance(error, OverlaydError | OSError):
            log.exception("indexing failed")
        pause = (
            min(2 * self._retries[pod][1], _LAST_RETRY) if pod in self._retries else _FIRST_RETRY
        )
        if pod not in self._retries:
            # Messages for the owner name the pod's documents, so they stay out of the log.
            reason = str(error) if isinstance(error, Unavailable) else type(error).__name__
            log.warning("a pod could not be indexed", reason=reason.partition("http")[0])
        self._retries[pod] = trio.current_time() + pause, pause
        self._trouble.set()
        with suppress(OverlaydError):
            record = await self._catalog.pod(pod)
            if record and record.indexer == "operator":
                await self._catalog.mark(pod, "failing")
        if isinstance(error, OverlaydError):
            return error
        return OverlaydError("The node could not index the pod. Its log has the cause.")

    async def _index(self, pod: str, rebuild: bool) -> None:
        store = self._registry.store_of(pod)
        folder = self._layout.path_of(pod).relative_to(self._layout.root)
        # Known before anything is read, so that a change from now on brings another pass.
        self._known[folder] = pod
        if len(folder.parts) > 1:
            self._above_pods.update(folder.parents)
        content = await store.get(SETTINGS)
        settings = None if content is None else load_settings(content)
        if settings is None or settings.indexer != "operator":
            del self._known[folder]
            self._need(pod, frozenset())
            record = await self._catalog.pod(pod)
            if record and record.indexer == "operator":
                await self._registry.remove(pod)
            return

        source = FolderSource(self._layout, pod, env=self._env, fetch=self._fetch)
        if self._client.webid is None:
            await self._client.sign_in()
        check = partial(source.index_is_private, pod + CONTAINER, self._client.webid or "")

        checked = False

        async def private() -> None:
            nonlocal checked
            checked = True
            if reason := await self._env.offload(check):
                raise Refused(
                    f"The index would not be private: {reason}. "
                    "Its owner can mend that by running `overlayd index` again."
                )

        if pod in self._retries:
            await private()  # So that a pod which keeps failing this is not read each time.
        update = await update_index(
            source,
            store,
            settings,
            self._analyzer,
            self._env,
            rebuild=rebuild,
            before_writing=private,
        )
        if not checked:
            await private()
        outside = frozenset(url for url in update.survey.depends_on if not url.startswith(pod))
        if self._need(pod, outside):
            # Until now, a change to those would have gone unseen.
            self._queue(pod, urgent=False)
        await self._registry.adopt(pod, update.manifest)
        self._indexed += bool(update.written)
        with suppress(OverlaydError):  # What is left goes on the next pass.
            if not await tidy(store, update):
                self._queue(pod)

    def _need(self, pod: str, needs: frozenset[str]) -> bool:
        """Note what outside a pod decides its readers. True if any was not being followed."""
        unwatched = not needs <= self._needed_by.keys()
        for url in self._needs.pop(pod, frozenset()) - needs:
            self._needed_by[url].remove(pod)
            if not self._needed_by[url]:
                del self._needed_by[url]
        for url in needs:
            self._needed_by.setdefault(url, set()).add(pod)
        if needs:
            self._needs[pod] = needs
        return unwatched
