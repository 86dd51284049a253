"""The legacy pods of a server: those that its MetaIndex lists and that have no native index."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import structlog
import trio

from overlayd.catalog.bloom import Bloom, Probe
from overlayd.catalog.catalog import Catalog
from overlayd.env import Env
from overlayd.errors import OverlaydError
from overlayd.espresso.index.names import Layout
from overlayd.espresso.index.reader import BadFile, Files, MetaIndex
from overlayd.podindex.reader import Meter
from overlayd.solid import urls

log = structlog.get_logger()

# As long as a lease, so that a pod joins or leaves within the time that is promised.
METAINDEX_SECONDS = 60.0
# Enough to show the operator a pattern. The oldest are forgotten.
MAX_FAULTS = 100


@dataclass(frozen=True, slots=True)
class LegacyPod:
    url: str
    index: str


@dataclass(frozen=True, slots=True)
class PodList:
    """The legacy pods at one moment, the native pods beside them, and any fault in listing."""

    pods: Sequence[LegacyPod]
    native: Collection[str]
    problem: str | None  # Why there may be more. It names nothing.


@dataclass(frozen=True, slots=True)
class _Summary:
    bloom: Bloom  # Of the names of an index's files.
    layout: Layout | None
    expires: float


class LegacyPods:
    """Lists the legacy pods, and keeps each one's layout, summary and last fault."""

    def __init__(
        self,
        files: Files,
        metaindexes: Sequence[str],
        layout: Layout | None,
        catalog: Catalog,
        env: Env,
    ) -> None:
        self.files = files
        self._metaindexes = metaindexes
        self._layout = layout
        self._catalog = catalog
        self._env = env
        self._lock = trio.Lock()
        self._listed: dict[str, MetaIndex] = {}
        self._expires = float("-inf")
        self._pod_list: PodList | None = None
        self._problem: str | None = None
        self._changes = 0
        self._seen: dict[str, Layout] = {}
        self._summaries: dict[str, _Summary] = {}
        # For the operator alone, and in memory alone: a file's name is a word or a WebID.
        self.faults: dict[str, str] = {}
        catalog.listen(self._on_change)

    async def pod_list(self, meter: Meter) -> PodList:
        async with self._lock:
            if trio.current_time() >= self._expires:
                await self._read_metaindexes(meter)
            if pod_list := self._pod_list:
                return pod_list
            changes = self._changes
            native = {record.url for record in await self._catalog.pods()}
            pod_list = await self._env.offload(partial(self._without, native))
            if changes == self._changes:
                self._pod_list = pod_list
            return pod_list

    def layouts(self, pod: LegacyPod) -> tuple[Layout, ...]:
        """Where to look for a word. Both places, until the index has shown which it uses."""
        summary = self._summary(pod)
        known = self._layout or self._seen.get(pod.index) or (summary.layout if summary else None)
        return (known,) if known else ("trie", "flat")

    def saw(self, pod: LegacyPod, layout: Layout) -> None:
        self._seen[pod.index] = layout

    def probe(self, files: Sequence[str]) -> Probe:
        return Probe(self._catalog.keys.terms(files).tolist())

    def may_hold(self, pod: LegacyPod, files: Probe) -> list[bool]:
        summary = self._summary(pod)
        return summary.bloom.test(files) if summary else [True] * len(files.hashes)

    def summarised(self, pods: Sequence[LegacyPod]) -> int:
        return sum(self._summary(pod) is not None for pod in pods)

    def report(self, fault: BadFile) -> None:
        if fault.url not in self.faults:
            log.warning("an ESPRESSO file cannot be used; `overlayd doctor` names it")
        self.faults[fault.url] = str(fault)
        if len(self.faults) > MAX_FAULTS:
            del self.faults[next(iter(self.faults))]

    async def learn(self, seconds: float) -> None:
        """Summarise every index, again and again. A summary is trusted for two intervals."""
        while True:
            began = trio.current_time()
            try:
                pods = (await self.pod_list(Meter())).pods
                listed = {pod.index for pod in pods}
                self._summaries = {i: s for i, s in self._summaries.items() if i in listed}
                for pod in pods:
                    await self._summarise(pod, trio.current_time() + 2 * seconds)
                settled = bool(pods)
            except OverlaydError as error:
                log.warning("ESPRESSO's indexes could not be summarised", reason=str(error))
                settled = False
            await trio.sleep_until(
                began + (seconds if settled else min(seconds, METAINDEX_SECONDS))
            )

    async def _summarise(self, pod: LegacyPod, expires: float) -> None:
        try:
            contents = await self.files.contents(pod.index)
        except BadFile:
            # Queries lose nothing: they read the index itself, and report what is wrong with it.
            self._summaries.pop(pod.index, None)
            return
        bloom = await self._env.offload(
            lambda: Bloom.of(self._catalog.keys.terms(contents.files).tolist())
        )
        self._summaries[pod.index] = _Summary(bloom, contents.layout, expires)

    def _summary(self, pod: LegacyPod) -> _Summary | None:
        summary = self._summaries.get(pod.index)
        return summary if summary and trio.current_time() < summary.expires else None

    async def _read_metaindexes(self, meter: Meter) -> None:
        expires, problem = trio.current_time() + METAINDEX_SECONDS, None
        listed: dict[str, MetaIndex] = {}
        for url in self._metaindexes:
            try:
                listed[url] = await self.files.metaindex(url, meter)
            except OverlaydError as error:
                # Its pods are left out, as one of them may have left. The next query tries again.
                expires, problem = float("-inf"), f"ESPRESSO's MetaIndex cannot be read: {error}"
        if any(metaindex.rejected for metaindex in listed.values()):
            problem = problem or "ESPRESSO's MetaIndex has a line that is no index on its server"
        self._listed, self._expires, self._problem, self._pod_list = listed, expires, problem, None
        self._seen.clear()

    def _without(self, native: set[str]) -> PodList:
        indexes = dict.fromkeys(i for listed in self._listed.values() for i in listed.indexes)
        pods = [LegacyPod(urls.parent(index) or index, index) for index in indexes]
        return PodList([pod for pod in pods if not within(pod.url, native)], native, self._problem)

    def _on_change(self, _: set[str]) -> None:
        self._changes += 1
        self._pod_list = None


def within(url: str | None, pods: Collection[str]) -> bool:
    """Whether a URL is one of these pods, or lies inside one."""
    while url and pods:
        if url in pods:
            return True
        url = urls.parent(url)
    return False
