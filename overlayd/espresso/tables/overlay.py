"""This node's rows of the LTOVERLAY tables, each from one reader's view and nothing else."""

import hashlib
import math
from dataclasses import replace

import numpy as np

from overlayd.catalog.shelf import Shelf
from overlayd.errors import BadInput, OverlaydError, Unavailable
from overlayd.espresso.results import Value
from overlayd.podindex.format import Index
from overlayd.podindex.reader import Meter, Pod
from overlayd.search.leaf.local import Local, Session
from overlayd.search.leaf.sources import Extent
from overlayd.solid.readers import PUBLIC
from overlayd.tasks import each
from overlayd.wire.request import Request

# A view's size does not depend on the words, but a session needs one.
_ANY_WORD = "overlayd"
# ESPRESSO's indexes hold no lengths, and adding up their counts would take a read for each word of
# each pod. Where no native document gives a mean, one of their files is taken to be about a page.
ASSUMED_LENGTH = 250

Part = tuple[list[list[Value]], str | None]  # Rows, and why some may be missing.


def _frequencies(session: Session) -> tuple[int, int]:
    """How often the words occur in the matching documents, and how many pods hold those."""
    matches = session.matches()
    return int(matches.counts.sum()), len({pod.url for pod, _ in matches.located[0]})


class Overlay:
    def __init__(self, local: Local, node: str, server: str) -> None:
        self._local = local
        self._node = node
        self._server = server

    async def reader(self, webid: str) -> Part:
        session, extra = await self._whole_view(webid)
        row: list[Value] = [webid, self._node, self._server]
        return [
            row
        ] if session.counts.documents or extra.documents else [], session.problem or extra.problem

    async def word(self, webid: str, word: str) -> Part:
        try:
            session = await self._open(self._local, webid, word)
        except BadInput:
            if self._local.analyzer.query_terms(word):
                raise
            return [], None
        occurrences, pods = await session.compute(lambda: _frequencies(session))
        key = hashlib.sha256(f"{self._node}\n{webid}\n{word}".encode()).hexdigest()[:16]
        row: list[Value] = [key, word, webid, self._node, occurrences, pods]
        return [row] if pods else [], session.problem

    async def server(self, *, distinct: bool) -> Part:
        """With `distinct`, which costs a read of each index whose terms the catalog lacks."""
        session, extra = await self._whole_view(None)
        shelf = session.view.shelves[0]
        try:
            others = await self._without_counts(shelf)
            terms = await self._distinct(shelf, others) if distinct else None
        except OverlaydError:
            raise Unavailable("a pod's index could not be read") from None
        pods = {pod.url for segment in shelf.segments.values() for pod, _ in segment.files}
        pods.update(pod.url for pod, index in others if index.documents)
        native = session.counts
        mean = native.length / native.documents if native.length else ASSUMED_LENGTH
        length = native.length + math.ceil(extra.documents * mean)
        row: list[Value] = [self._node, self._server, length, terms]
        return [[*row, len(pods) + extra.pods]], session.problem or extra.problem

    async def _whole_view(self, webid: str | None) -> tuple[Session, Extent]:
        """The catalog's part of a view, and the part in ESPRESSO's indexes."""
        session = await self._open(replace(self._local, extra=None), webid, _ANY_WORD)
        extra = self._local.extra
        return session, await extra.extent(webid, session.meter) if extra else Extent(0, 0, None)

    async def _open(self, local: Local, webid: str | None, word: str) -> Session:
        session = Session(local, webid, local.question(Request(word, top=None)))
        await session.open()
        return session

    async def _without_counts(self, shelf: Shelf) -> list[tuple[Pod, Index]]:
        found = [(part.pod, part.index) for part in shelf.filtered.values()]

        async def locate(pod: Pod) -> None:
            manifest = await self._local.indexes.open(pod, Meter()).manifest()
            if (number := manifest.audiences.get(PUBLIC)) is not None:
                found.append((pod, manifest.indexes[number]))

        await each(shelf.unsummarised, locate, self._local.parallel)
        return found

    async def _distinct(self, shelf: Shelf, others: list[tuple[Pod, Index]]) -> int:
        words: set[str] = set()

        async def read(target: tuple[Pod, Index]) -> None:
            _, postings = await self._local.indexes.open(target[0], Meter()).postings(target[1])
            words.update(postings.terms)

        def count() -> int:
            hashes = [segment.terms for segment in shelf.segments.values()]
            return len(np.unique(np.concatenate([self._local.catalog.keys.terms(words), *hashes])))

        await each(others, read, self._local.parallel)
        return await self._local.env.offload(count)
