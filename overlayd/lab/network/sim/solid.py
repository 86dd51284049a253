"""A modelled Solid server: pods in memory, with the real server's cost for each request."""

import hashlib
from collections.abc import Awaitable, Callable, Sequence

import trio

from overlayd.errors import Unavailable
from overlayd.lab.data.corpus import Document
from overlayd.podindex.format import CONTAINER
from overlayd.podindex.reader import Meter
from overlayd.podindex.sources.source import Note, Resource, Survey, Text
from overlayd.solid.readers import narrowest

# Community Solid Server takes 14 to 17 ms for a GET with DPoP, and gains nothing past 8 at once.
REQUEST_SECONDS = 0.015
PARALLEL = 8


class Server:
    def __init__(self, url: str, awake: Callable[[], Awaitable[None]]) -> None:
        self.url = url
        self.pods: dict[str, Pod] = {}
        # Off while the pods are first indexed, which no experiment measures.
        self.timed = False
        self.delay = 0.0
        self.status: int | None = None
        self._awake = awake
        self._workers = trio.CapacityLimiter(PARALLEL)

    def pod_of(self, document: Document) -> "Pod":
        url = f"{self.url}{document.pod}/"
        if url not in self.pods:
            self.pods[url] = Pod(self, url)
        return self.pods[url]

    async def request(self) -> None:
        if not self.timed:
            return
        status = self.status
        if self.delay:
            await trio.sleep(self.delay)
        async with self._workers:
            await trio.sleep(REQUEST_SECONDS)
        await self._awake()
        if status:
            raise Unavailable(f"the Solid server answered {status}")

    async def fetch(self, url: str, meter: Meter) -> bytes | None:
        meter.requests += 1
        pod, _, name = url.partition(CONTAINER)
        return await self.pods[pod].get(name)


class Pod:
    """The Source and the Store of one pod."""

    def __init__(self, server: Server, url: str) -> None:
        self.pod = url
        self.overtaken = False  # Its documents never change while it is being indexed.
        self.documents: dict[str, Document] = {}
        self._server = server
        self._files: dict[str, bytes] = {}

    async def survey(self, exclude: Sequence[str] = ()) -> Survey:
        resources = tuple(
            Resource(
                self.pod + path,
                hashlib.sha256(document.content).hexdigest()[:16],
                narrowest(frozenset(document.readers)),
                "text/plain",
                len(document.content),
            )
            for path, document in sorted(self.documents.items())
            if document.readers
        )
        return Survey(resources, (), frozenset())

    async def read(self, resources: Sequence[Resource]) -> list[Text | Note]:
        found = [(r.url, self.documents.get(r.url.removeprefix(self.pod))) for r in resources]
        return [Text("", d.content.decode()) if d else Note(url, "gone") for url, d in found]

    async def names(self) -> set[str]:
        await self._server.request()
        return set(self._files)

    async def get(self, name: str) -> bytes | None:
        await self._server.request()
        return self._files.get(name)

    async def put(self, name: str, content: bytes) -> None:
        await self._server.request()
        self._files[name] = content

    async def delete(self, name: str) -> None:
        await self._server.request()
        self._files.pop(name, None)

    async def replace(self, name: str, old: bytes | None, new: bytes) -> None:
        await self._server.request()
        if self._files.get(name) != old:
            raise Unavailable("another writer has changed the index")
        self._files[name] = new
