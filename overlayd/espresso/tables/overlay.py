"""This node's rows of the LTOVERLAY tables, each from one reader's view and nothing else."""

import hashlib
import math

import numpy as np

from overlayd.catalog.view import View
from overlayd.errors import Unavailable
from overlayd.espresso.index.source import Extent, LegacySource
from overlayd.espresso.results import Value
from overlayd.query.words import NoTerms
from overlayd.search.leaf.local import LocalSearch, Searcher
from overlayd.wire.request import Request

# ESPRESSO's indexes hold no lengths, and adding up their counts would take a read for each word of
# each pod. Where no native document gives a mean, one of their files is taken to be about a page.
ASSUMED_LENGTH = 250

Part = tuple[list[list[Value]], str | None]  # Rows, and why some may be missing.


class Overlay:
    """Computes the LTOVERLAY tables' rows by searching this node."""

    def __init__(self, searcher: Searcher, node: str, server: str) -> None:
        self._searcher = searcher
        self._node = node
        self._server = server

    async def reader(self, webid: str) -> Part:
        view = await self._searcher.views.open(webid)
        legacy = await self._legacy(view)
        rows: list[list[Value]] = [[webid, self._node, self._server]]
        return rows if view.documents or legacy.documents else [], view.problem or legacy.problem

    async def word(self, webid: str, word: str) -> Part:
        try:
            query = self._searcher.compiler.compile(Request(word, top=None), webid)
        except NoTerms:
            return [], None
        search = self._searcher.start(query)
        await search.ensure_counted()
        occurrences, pods = await search.view.compute(lambda: _frequencies(search))
        key = hashlib.sha256(f"{self._node}\n{webid}\n{word}".encode()).hexdigest()[:16]
        row: list[Value] = [key, word, webid, self._node, occurrences, pods]
        return [row] if pods else [], search.problem

    async def server(self, *, distinct: bool) -> Part:
        """With `distinct`, which costs a read of each index whose terms the catalog lacks."""
        view = await self._searcher.views.open(None, every_term=distinct)
        if view.unreadable:
            raise Unavailable("a pod's index could not be read")
        legacy = await self._legacy(view)
        terms = await view.compute(lambda: _distinct_terms(view)) if distinct else None
        pods = {pod.url for segment in view.segments for pod, _ in segment.files}
        pods.update(pod.url for pod, _ in view.remote)
        mean = view.length / view.documents if view.length else ASSUMED_LENGTH
        length = view.length + math.ceil(legacy.documents * mean)
        row: list[Value] = [self._node, self._server, length, terms, len(pods) + legacy.pods]
        return [row], view.problem or legacy.problem

    async def _legacy(self, view: View) -> Extent:
        """The same reader's part of ESPRESSO's indexes."""
        for source in self._searcher.sources:
            if isinstance(source, LegacySource):
                return await source.extent(view.reader, view.meter)
        return Extent(0, 0, None)


def _frequencies(search: LocalSearch) -> tuple[int, int]:
    """How often the words occur in the matching documents, and how many pods hold those."""
    matches = search.matches()
    return int(matches.counts.sum()), len({pod.url for pod, _ in matches.located[0]})


def _distinct_terms(view: View) -> int:
    hashes = [segment.terms for segment in view.segments]
    return len(np.unique(np.concatenate(hashes))) if hashes else 0
