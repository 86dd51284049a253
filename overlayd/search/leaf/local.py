"""One query on one node: counting, ranking and naming within one state of the reader's view."""

from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np
from msgspec import structs

from overlayd.catalog import summary
from overlayd.catalog.bloom import Probe
from overlayd.catalog.catalog import Catalog, View
from overlayd.catalog.matches import NamesFile, Selection
from overlayd.catalog.segment import Matches, Segment
from overlayd.env import Env
from overlayd.errors import BadInput, OverlaydError, Refused, Unavailable
from overlayd.podindex.format import Index, Names
from overlayd.podindex.reader import IndexReader, Meter, Pod
from overlayd.podindex.store import Withdrawn
from overlayd.ranking.analyzer import Analyzer
from overlayd.ranking.registry import Models
from overlayd.ranking.scoring import Scores, best_first
from overlayd.search import shortlist
from overlayd.search.compiler import Question
from overlayd.search.leaf.sources import Extra, Found
from overlayd.solid.http.client import Unreachable
from overlayd.solid.readers import audiences_of
from overlayd.tasks import each
from overlayd.wire.request import MAX_ROWS, Request
from overlayd.wire.rounds import Counts, Rows, Shortlist

if TYPE_CHECKING:
    from overlayd.rerank.global_statistics import Figures

T = TypeVar("T")

# Times that an index may be found replaced under one query before its pod is given up.
_MAX_MISSES = 3
# Batches of reads with failures, after which the Solid server is taken to be failing.
_MAX_STRIKES = 3
# Terms times documents. Below this, matching takes about a millisecond and stays on the loop.
_INLINE_CELLS = 200_000
# Up to this many matches, about 20 KB, are kept from counting for the rounds that follow.
_KEPT_MATCHES = 2048


@dataclass(frozen=True, slots=True)
class Local:
    """What a node answers from."""

    catalog: Catalog
    indexes: IndexReader
    analyzer: Analyzer
    env: Env
    # Loads a pod's manifest again, after a file that the catalog named was found missing.
    refresh: Callable[[str], Awaitable[None]]
    parallel: int = 8
    extra: Extra | None = None
    models: Models = field(default_factory=Models)
    # Only on a node that has opted in to global statistics.
    census: Callable[[Meter], Awaitable["Figures"]] | None = None

    def question(self, request: Request) -> Question:
        return Question.of(request, self.analyzer, self.catalog.keys, self.models)


@dataclass(frozen=True, slots=True)
class _Ranking:
    totals: Counts
    best: Selection  # One more than the query's top, so that there is always a runner-up.
    scores: Scores


class Session:
    """Calls may be cancelled and made again: what was read is kept. One call at a time."""

    view: View
    counts: Counts

    def __init__(self, local: Local, reader: str | None, question: Question) -> None:
        self._local = local
        self.reader = reader
        self.question = question
        self.meter = Meter()
        self._opened = False
        self._segments: list[Segment] = []
        self._found: list[Matches] | None = None
        self._ranking: _Ranking | None = None
        self._addresses: dict[str, list[Index]] = {}
        self._postings: dict[tuple[str, str], summary.Counts] = {}
        self._names: dict[tuple[str, str], Names] = {}
        self._unreadable: dict[str, str] = {}
        self._misses: dict[str, int] = {}
        self._strikes = 0
        self._lookup = local.extra and local.extra.look_up(reader, question, self.meter)
        self._extra: Found | None = None
        self._passed_over: Collection[str] = ()
        self.figures: Figures | None = None

    @property
    def segments(self) -> Sequence[Segment]:
        """For a whole model, they hold every term of the view. Each opening has its own."""
        return self._segments

    @property
    def problem(self) -> str | None:
        """Why this node's part may be incomplete. It names no pod outside the reader's view."""
        if self._unreadable:
            return "a pod's index could not be read: " + next(iter(self._unreadable.values()))
        if any(shelf.failing for shelf in self.view.shelves):
            return "a pod has changed and could not be indexed again, so it is left out"
        if self._extra and self._extra.problem:
            return self._extra.problem
        if self._extra and self.question.model.vectors and len(self._extra.segment.lengths):
            return (
                "its hits in ESPRESSO's indexes have no vectors, and are left out; use bm25 or lm"
            )
        return None if self.view.loaded else "it is still building its catalog"

    async def open(self) -> None:
        while not self._opened:
            self._opened = await self._try_open()

    async def rank(self, totals: Counts) -> list[tuple[float, int]]:
        """Scores and handles, best first: the query's top, and a runner-up."""
        ranking = await self._rank(totals)
        return list(zip(ranking.scores.tolist(), ranking.best.handles.tolist(), strict=True))

    async def shortlist(self, size: int) -> Shortlist | None:
        """None where this node's own statistics do not cover all its matches."""
        counts = self.counts
        if not counts.matches or counts.unmeasured or self.problem:
            return None
        return await self.compute(
            lambda: shortlist.make(self.matches(), self.question, counts, size)
        )

    async def resolve(
        self, totals: Counts, wanted: Collection[int] | None
    ) -> tuple[Rows, Selection]:
        """Name those of the wanted documents, or of this node's own top, that are still there."""
        while True:
            best = (await self._rank(totals)).best
            handles = best.handles.tolist()[: self.question.request.top]
            at = [i for i, handle in enumerate(handles) if wanted is None or handle in wanted]
            winners = best.take(np.array(at, np.int64))
            if found := await self._with_names(winners):
                return found[0].named(found[1]), found[0]
            await self.open()

    async def everything(self) -> Rows:
        while True:
            if (self.counts.source or self.counts).matches > MAX_ROWS:
                raise BadInput(f"it has more than {MAX_ROWS:,} hits; ask for the top ones")
            if found := await self._with_names(await self.compute(self.matches)):
                matches, names = found
                titles = self.question.request.titles
                return await self.compute(partial(matches.named, names, titles=titles))
            await self.open()

    async def _try_open(self) -> bool:
        question = self.question
        if question.overall:
            if self._local.census is None:
                raise Refused("it gives no global statistics (see ranking.global_statistics)")
            self.figures = await self._local.census(self.meter)
        self.view = await self._local.catalog.view(self.reader)
        shelves = self.view.shelves
        self._ranking = self._found = None
        self._segments = [segment for shelf in shelves for segment in shelf.segments.values()]
        documents = sum(shelf.documents for shelf in shelves)
        length = sum(shelf.length for shelf in shelves)

        if self._lookup:
            self._extra = await self._lookup.find()
            if not question.model.vectors:
                self._segments.append(self._extra.segment)
            self._names.update(self._extra.names)

        if any(shelf.filtered or shelf.unsummarised for shelf in shelves):
            if (unlisted := await self._read_uncounted()) is None:
                return False
            documents += sum(index.documents for index in unlisted)
            length += sum(index.length for index in unlisted)
        self.counts = await self.compute(lambda: self._count(documents, length))
        if question.model.whole:
            postings = sum(len(segment.rows) for segment in self._segments)
            self.counts = structs.replace(self.counts, postings=postings)
        if self.figures:
            overall = self.figures.overall(question.hashes, postings=question.model.whole)
            self.counts = structs.replace(self.counts, overall=overall)
        if question.selects:
            await self.compute(self._choose_pods)
        return True

    async def _read_uncounted(self) -> list[Index] | None:
        """Add a segment for the pods whose postings the catalog lacks. None if one was replaced.

        Returns the indexes of pods with no summary, whose sizes the shelves lack too.
        """
        question, shelves = self.question, self.view.shelves
        probe = Probe(question.hashes.tolist())
        to_read = [
            (part.pod, part.index)
            for shelf in shelves
            for part in shelf.filtered.values()
            if question.model.whole or any(part.bloom.test(probe))
        ]
        blind = [pod for shelf in shelves for pod in shelf.unsummarised]
        unlocated = [(pod, pod) for pod in blind if pod.url not in self._addresses]
        if not await self._read(unlocated, self._locate):
            return None
        located = [(pod, index) for pod in blind for index in self._addresses.get(pod.url, ())]

        keyed = [(pod, index, (pod.url, _key(index))) for pod, index in to_read + located]
        unread = [(pod, (pod, index)) for pod, index, key in keyed if key not in self._postings]
        if not await self._read(unread, self._read_postings):
            return None
        read = [(pod, index, self._postings.get(key)) for pod, index, key in keyed]
        if found := [(p, i, counts) for p, i, counts in read if counts and len(counts.terms)]:
            self._segments.append(Segment.pack(found))
        return [index for _, index in located]

    def _choose_pods(self) -> None:
        from overlayd.rerank.source_selection import choose_pods, pod_lengths

        lengths: Counter[str] = Counter()
        for shelf in self.view.shelves:
            sizes = [size for segment in shelf.segments.values() for size in pod_lengths(segment)]
            sizes += [(part.pod.url, part.index.length) for part in shelf.filtered.values()]
            for pod in shelf.unsummarised:
                sizes += [(pod.url, index.length) for index in self._addresses.get(pod.url, ())]
            for url, length in sizes:
                lengths[url] += length
        overall = self.figures.of_pods(self.question.hashes) if self.figures else None
        self._passed_over, source = choose_pods(self._segments, lengths, self.question, overall)
        self.counts = structs.replace(self.counts, source=source)

    def _count(self, documents: int, length: int) -> Counts:
        every = self.question.request.match == "all"
        found = [segment.match(self.question.hashes, every=every) for segment in self._segments]
        zeros = [0] * len(self.question.terms)
        frequencies = tuple(map(sum, zip(zeros, *(f.frequencies for f in found), strict=True)))
        unmeasured = self._extra.counts if self._extra and not self.question.model.vectors else None
        matches = sum(len(f.rows) for f in found)
        self._found = found if matches <= _KEPT_MATCHES else None
        return Counts(documents, length, frequencies, matches, unmeasured)

    def matches(self) -> Selection:
        """Blocks, so call it through `compute`."""
        if self._found is None:
            matches = Selection.matching(self._segments, self.question)
        else:
            matches = Selection.of(self._segments, self._found, len(self.question.terms))
        return matches.without(self._unreadable).without(self._passed_over)

    async def _rank(self, totals: Counts) -> _Ranking:
        def rank() -> _Ranking:
            matches = self.matches()
            scores = self.question.score(matches.counts, matches.lengths, totals)
            order = best_first(scores, matches.handles, (self.question.request.top or 0) + 1)
            return _Ranking(totals, matches.take(order), scores[order])

        if self._ranking is None or self._ranking.totals != totals:
            self._ranking = await self.compute(rank)
        return self._ranking

    async def compute(self, work: Callable[[], T]) -> T:
        documents = sum(len(segment.lengths) for segment in self._segments)
        cells = documents * len(self.question.terms)
        if self.question.model.whole:
            cells += sum(len(segment.rows) for segment in self._segments)
        if cells < _INLINE_CELLS:
            return work()
        return await self._local.env.offload(work)

    async def _locate(self, pod: Pod) -> None:
        manifest = await self._local.indexes.open(pod, self.meter).manifest()
        if (manifest.pod, manifest.analyzer) != (pod.url, self._local.analyzer.version):
            raise Unavailable("it was built for another pod or analyser")
        numbers = {manifest.audiences.get(audience) for audience in audiences_of(self.reader)}
        self._addresses[pod.url] = [manifest.indexes[n] for n in numbers if n is not None]

    async def _read_postings(self, target: tuple[Pod, Index]) -> None:
        pod, index = target
        files = self._local.indexes.open(pod, self.meter)
        terms = None if self.question.model.whole else frozenset(self.question.terms)
        slots, postings = await files.postings(index, terms)
        counts = summary.Counts.of(pod.url, slots, postings, self._local.catalog.keys)
        self._postings[pod.url, _key(index)] = counts

    async def _with_names(self, hits: Selection) -> tuple[Selection, list[Names]] | None:
        """Those that can be named, with their names files. None if an index had been replaced."""
        files = hits.located[0]
        cached = self._local.indexes.cached_names(files)
        if all(cached):
            return hits, cast(list[Names], cached)

        async def read(file: NamesFile) -> None:
            pod, entry = file
            names = await self._local.indexes.open(pod, self.meter).names(entry)
            self._names[pod.url, entry.file] = names

        unread = []
        for (pod, entry), names in zip(files, cached, strict=True):
            key = pod.url, entry.file
            if (names := self._names.get(key, names)) and len(names.paths) == entry.count:
                self._names[key] = names
            else:
                unread.append((pod, (pod, entry)))
        if not await self._read(unread, read):
            return None
        hits = hits.without(self._unreadable)
        return hits, [self._names[pod.url, entry.file] for pod, entry in hits.located[0]]

    async def _read(
        self, targets: Sequence[tuple[Pod, T]], read: Callable[[T], Awaitable[None]]
    ) -> bool:
        """False if an index had been replaced, so that the view must be opened again."""
        if not targets and self._strikes < _MAX_STRIKES:
            return True
        replaced: set[str] = set()
        unreadable = len(self._unreadable)

        async def attempt(target: tuple[Pod, T]) -> None:
            url = target[0].url
            try:
                if url not in self._unreadable and url not in replaced:
                    await read(target[1])
            except Unreachable as error:
                raise Unavailable(f"its Solid server cannot be reached: {error}") from None
            except Withdrawn:
                replaced.add(url)
            except OverlaydError as error:
                self._give_up(url, str(error))

        await each(targets, attempt, self._local.parallel)
        self._strikes += len(self._unreadable) > unreadable
        if self._strikes >= _MAX_STRIKES:
            raise Unavailable(self.problem)
        await each(sorted(replaced), self._refresh, self._local.parallel)
        return not replaced

    async def _refresh(self, url: str) -> None:
        self._opened = False
        self._addresses.pop(url, None)
        self._misses[url] = self._misses.get(url, 0) + 1
        try:
            if self._misses[url] == _MAX_MISSES:
                raise Unavailable("one of its files is missing")
            self._local.indexes.drop(url)
            await self._local.refresh(url)
        except OverlaydError as error:
            self._give_up(url, str(error))

    def _give_up(self, url: str, reason: str) -> None:
        self._unreadable[url] = reason
        self._ranking = None


def _key(index: Index) -> str:
    return index.head + "".join(index.shards)
