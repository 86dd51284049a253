"""Fetching ESPRESSO's files from the node's own Solid server."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar
from urllib.parse import unquote

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, OverlaydError
from overlayd.espresso.index import format
from overlayd.espresso.index.names import LIST_SUFFIX, MAX_WORD_LENGTH, WORD_SUFFIX, Layout
from overlayd.podindex.reader import Meter
from overlayd.solid import urls
from overlayd.solid.http.client import Response, SolidClient, TooLarge, Unreachable

T = TypeVar("T")

# Ten times the pods of the largest server in ESPRESSO's experiments.
MAX_PODS = 100_000
# A trie has a container for each prefix. This is some 15,000 words, and minutes of the server's
# time; a larger index gets no summary, and is read for every query.
MAX_LISTINGS = 50_000
# A flat index of some 60,000 words.
MAX_LISTING_BYTES = 16 * 2**20
# Smaller files are parsed in less time than a hop to a thread takes.
_INLINE_BYTES = 16 * 1024


class BadFile(OverlaydError):
    """The message names nothing, so anyone may see it. `url` is for those who may know more."""

    def __init__(self, url: str, reason: str, content: bytes | None = None) -> None:
        super().__init__(reason)
        self.url = url
        self.content = content  # Set if the file was fetched, and is damaged.


class Forbidden(BadFile):
    """The server does not let this node read the file."""


@dataclass(frozen=True, slots=True)
class MetaIndex:
    indexes: list[str]
    rejected: list[int]  # The numbers of lines that name no index on this server.


@dataclass(frozen=True, slots=True)
class Contents:
    """What an index's listings show. A word's file is named as it would be in a flat index."""

    files: set[str]
    layout: Layout | None


class Files:
    """Fetches and parses MetaIndexes and index files."""

    def __init__(self, client: SolidClient, server: str, subdomains: bool, env: Env) -> None:
        self._client = client
        self._server = server
        self._subdomains = subdomains
        self._env = env

    async def read(self, url: str, parse: Callable[[bytes], T], meter: Meter) -> T | None:
        """None if there is no such file. Raises BadFile or Unreachable."""
        response = await self._get(url, meter, "*/*", format.MAX_FILE_BYTES)
        if response is None:
            return None
        return await self._parse(response, partial(parse, response.content))

    async def metaindex(self, url: str, meter: Meter) -> MetaIndex:
        found = await self.read(url, self._parse_metaindex, meter)
        if found is None:
            raise BadFile(url, "there is no such file")
        return found

    async def contents(self, index: str) -> Contents:
        """One listing at a time, so that queries keep most of the server's attention."""
        from overlayd.podindex.sources.listing import parse_listing

        files: set[str] = set()
        layouts: set[Layout] = set()
        queue = [(index, "")]
        for listed, (container, prefix) in enumerate(queue):
            if listed == MAX_LISTINGS:
                raise BadFile(index, f"it has over {MAX_LISTINGS:,} containers")
            response = await self._get(container, Meter(), "text/turtle", MAX_LISTING_BYTES)
            if response is None:
                raise BadFile(container, "there is no such container")
            listing = await self._parse(
                response, partial(parse_listing, container, response, self._env.now())
            )
            if listing.strays:
                raise BadFile(container, "its listing has entries that are not in it")
            for member in listing.members:
                name = unquote(member.url[len(container) :])
                if name.endswith("/") and len(name) == 2 and len(prefix) < MAX_WORD_LENGTH:
                    queue.append((member.url, prefix + name[0]))
                elif name.endswith((WORD_SUFFIX, LIST_SUFFIX)):
                    files.add(prefix + name)
                    if name.endswith(WORD_SUFFIX) and len(prefix + name) > 1 + len(WORD_SUFFIX):
                        layouts.add("trie" if prefix else "flat")
        return Contents(files, layouts.pop() if len(layouts) == 1 else None)

    def _parse_metaindex(self, content: bytes) -> MetaIndex:
        found = MetaIndex([], [])
        for number, line in format.lines(content):
            if len(found.indexes) + len(found.rejected) == MAX_PODS:
                raise Malformed(f"it lists over {MAX_PODS:,} pods")
            if index := self._index_at(line.strip('"')):
                found.indexes.append(index)
            else:
                found.rejected.append(number)
        return found

    def _index_at(self, line: str) -> str | None:
        try:
            index = urls.container(line)
        except BadInput:
            return None
        pod = urls.parent(index)
        if pod is None or "//" in index.partition("://")[2] or len(index) > urls.MAX_URL_LENGTH:
            return None
        here = pod.startswith(self._server) or (
            self._subdomains and urls.on_server(pod, self._server)
        )
        return index if here else None

    async def _get(self, url: str, meter: Meter, accept: str, limit: int) -> Response | None:
        meter.requests += 1
        try:
            response = await self._client.get(
                url, headers={"accept": accept}, max_bytes=limit, retries=1
            )
        except Unreachable:
            raise
        except TooLarge:
            raise BadFile(url, f"it is over {limit >> 20} MB") from None
        except OverlaydError as error:
            raise BadFile(url, str(error)) from None
        meter.requests += response.attempts - 1
        if response.url != url:
            raise BadFile(url, "the server redirects it elsewhere")
        if response.status in (404, 410):
            return None
        if response.status in (401, 403):
            raise Forbidden(url, f"this node may not read it (HTTP {response.status})")
        if response.status != 200:
            raise BadFile(url, f"the server answered HTTP {response.status}")
        return response

    async def _parse(self, response: Response, work: Callable[[], T]) -> T:
        try:
            if len(response.content) <= _INLINE_BYTES:
                return work()
            return await self._env.offload(work)
        except Malformed as error:
            raise BadFile(response.url, str(error), response.content) from None
