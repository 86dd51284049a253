"""Working off a backlog of new pods: drafts are made elsewhere, and written here.

A draft is written as a pass would write it. The index container is checked just before, an old
survey is repeated, and a check of the pod that comes in between sends it to an ordinary pass.
"""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

import trio

from overlayd.env import Env
from overlayd.podindex.indexer.contents import fingerprint_of
from overlayd.podindex.indexer.draft import BATCH_PODS, Draft, Request
from overlayd.podindex.indexer.guard import WriteGuard
from overlayd.podindex.indexer.ports import Drafter, IndexRegistry
from overlayd.podindex.indexer.queue import PodQueue
from overlayd.podindex.indexer.update import SURVEY_LIFETIME, write_files
from overlayd.podindex.settings import Settings
from overlayd.podindex.sources.source import Source
from overlayd.podindex.sources.witness import Witness
from overlayd.podindex.store import Store, switch
from overlayd.tasks import Holding

# Fewer pods are indexed in less time than the drafter takes to start.
MIN_BACKLOG = 100


class FirstRun:
    """`writers` is how many pods may be written at once."""

    def __init__(
        self, drafter: Drafter, passes: PodQueue, registry: IndexRegistry, env: Env, writers: int
    ) -> None:
        self.drafter = drafter
        self._passes = passes
        self._registry = registry
        self._env = env
        # One batch is made while the last is written, and the next begins to gather.
        self._ahead = trio.Semaphore(2 * BATCH_PODS + writers)
        self._writing = trio.Semaphore(writers)

    async def suits(self, store: Store) -> bool:
        """Whether there is a backlog, and this pod has no trace of an index."""
        backlog = self.drafter.running or len(self._passes) >= MIN_BACKLOG
        return backlog and not any(name.endswith(".gz") for name in await store.names())

    @asynccontextmanager
    async def turn(self, request: Request) -> AsyncIterator[Draft | None]:
        """The pod's draft, if it gets one, and its turn to write. Its pass gives up its place."""
        async with Holding(self._ahead):
            self._passes.step_aside(request.pod)
            draft = await self.drafter.draft(request)
            async with Holding(self._writing):
                yield draft

    async def publish(
        self,
        draft: Draft,
        source: Source,
        store: Store,
        settings: Settings,
        guard: WriteGuard,
        checks: int,
        require_private: Callable[[Witness | None], Awaitable[None]],
    ) -> bool:
        """False, with no manifest written, if the pod may have changed.

        `checks` is the guard's count from before the draft was asked for.
        """
        manifest, files = draft.manifest, draft.files
        if guard.checks != checks:
            return False
        if not 0 <= self._env.now() - draft.surveyed <= SURVEY_LIFETIME:
            survey = await source.survey(settings.excluded_urls(source.pod))
            if fingerprint_of(survey, settings) != manifest.fingerprint:
                return False
        await require_private(draft.private)
        await write_files(store, files, guard)
        summarised = {
            index: (summary, [files[entry.file] for entry in index.details])
            for index, summary in zip(manifest.indexes, draft.summaries, strict=False)
        }
        async with Holding(guard.lock):
            if guard.checks != checks:
                return False
            await switch(store, None, draft.manifest_file, files)
            await self._registry.adopt(source.pod, manifest, summarised)
        return True
