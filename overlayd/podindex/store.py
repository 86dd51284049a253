"""A pod's index container, and the order of writes that keeps its index whole."""

import os
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from typing import Protocol

from overlayd.env import Env
from overlayd.errors import Malformed, OverlaydError, Unavailable
from overlayd.podindex import format
from overlayd.podindex.format import CONTAINER, MANIFEST, NEXT_MANIFEST, Manifest
from overlayd.solid import rdf
from overlayd.solid.http.client import Response, SolidClient
from overlayd.solid.http.pages import fetch_pages, read_page
from overlayd.solid.layout import Layout
from overlayd.tasks import each

# The content of a file in the container, or None if it is not there.
Getter = Callable[[str], Awaitable[bytes | None]]
# Called as soon as a new manifest stands, before the writer clears up.
Announce = Callable[[], Awaitable[None]]

# Smaller files are read and decoded in less time than a hop to a thread takes.
INLINE_BYTES = 32 * 1024


class Withdrawn(OverlaydError):
    """The pod holds no index, or no longer lets this node read it."""


class Store(Protocol):
    async def names(self) -> set[str]: ...
    async def get(self, name: str) -> bytes | None: ...
    async def put(self, name: str, content: bytes) -> None: ...
    async def delete(self, name: str) -> None: ...

    async def replace(self, name: str, old: bytes | None, new: bytes) -> None:
        """Write a file, unless another writer has changed it from `old`."""


async def read_manifest(get: Getter) -> Manifest:
    # The third try is for a writer that finished between the first two.
    for name in (MANIFEST, NEXT_MANIFEST, MANIFEST):
        content = await get(name)
        if content is None and name == MANIFEST:
            raise Withdrawn("the pod holds no index that this node may read")
        try:
            return format.load(content or b"", Manifest)
        except format.UnknownVersion:
            raise
        except Malformed:
            continue
    raise Malformed("an index's manifest is damaged")


async def open_manifest(store: Store) -> tuple[bytes | None, Manifest | None]:
    """For a writer: the manifest's file as it stands, and the manifest, if it can be used."""
    current = await store.get(MANIFEST)
    if current is None:
        return None, None
    try:
        return current, format.load(current, Manifest)
    except format.UnknownVersion:
        raise
    except Malformed:
        # A writer died while it replaced the manifest. Finish its work before starting ours.
        try:
            manifest = await read_manifest(store.get)
        except Malformed:
            return current, None
    repaired = format.dump(manifest)
    await store.replace(MANIFEST, current, repaired)
    return repaired, manifest


async def read_file(store: Store, name: str) -> bytes:
    content = await store.get(name)
    if content is None or format.file_name(content) != name:
        raise Malformed("an index file is missing or damaged")
    return content


async def unwritten(
    store: Store, files: Mapping[str, bytes], present: set[str], trusted: set[str]
) -> list[str]:
    """Servers write in place, so writing a sound file again could cut off one that is in use."""
    doubtful = sorted(files.keys() & present - trusted)
    found = await each(doubtful, store.get)
    sound = {name for name, content in zip(doubtful, found, strict=True) if content == files[name]}
    return sorted(files.keys() - sound - (trusted & present))


async def switch(
    store: Store,
    old: bytes | None,
    new: bytes,
    files: Mapping[str, bytes],
    announce: Announce | None = None,
) -> None:
    """Publish a manifest whose `files` have been written, and see that they are still there."""
    await publish(store, old, new, announce)
    # Until now, another indexer could have taken these files for leftovers.
    listed = await store.names()
    if MANIFEST in listed:
        await each(sorted(files.keys() - listed), lambda name: store.put(name, files[name]))


async def publish(
    store: Store, old: bytes | None, new: bytes, announce: Announce | None = None
) -> None:
    """Switch to a new manifest. Servers write files in place, so a copy covers a cut-off PUT."""
    if old is not None:
        await store.put(NEXT_MANIFEST, new)
    await store.replace(MANIFEST, old, new)
    if announce:
        await announce()
    if old is not None:
        await store.delete(NEXT_MANIFEST)


async def remove(store: Store, names: Iterable[str]) -> None:
    await each(sorted(names), store.delete)


def content_of(response: Response) -> bytes | None:
    # With its container gone, a file falls under the pod's own rules, which give the node 403.
    if response.status in (403, 404, 410):
        return None
    if response.status != 200:
        raise Unavailable(f"the Solid server answered {response.status} to a read of an index")
    return response.content


class HttpStore:
    def __init__(self, client: SolidClient, pod: str) -> None:
        self._client = client
        self._url = pod + CONTAINER

    async def names(self) -> set[str]:
        response = await self._client.request("GET", self._url, headers={"Accept": rdf.TURTLE})
        if response.status == 404:
            return set()
        response.raise_for_status("list the index")
        pages = await fetch_pages(self._client, response, self._url, {"Accept": rdf.TURTLE})
        if pages.cut_short:
            raise Unavailable(f"The index folder cannot be listed: {pages.cut_short}.")
        members = [url for page in pages.responses for url in read_page(self._url, page)[1]]
        return {url.removeprefix(self._url) for url in members if url.startswith(self._url)}

    async def get(self, name: str) -> bytes | None:
        return content_of(await self._get(name))

    async def put(self, name: str, content: bytes) -> None:
        (await self._put(name, content, {})).raise_for_status("write the index")

    async def replace(self, name: str, old: bytes | None, new: bytes) -> None:
        condition = {"If-None-Match": "*"}
        unchanged = True
        if old is not None:
            current = await self._get(name)
            unchanged = content_of(current) == old
            condition = {"If-Match": current.etag} if current.etag else {}
        if unchanged:
            response = await self._put(name, new, condition)
            if response.status != 412:
                response.raise_for_status("write the index")
                return
        if await self.get(name) != new:  # It is ours if a PUT arrived but its reply did not.
            raise Unavailable("Another indexer changed this pod's index meanwhile. Try again.")

    async def delete(self, name: str) -> None:
        response = await self._client.delete(self._url + name)
        if response.status != 404:
            response.raise_for_status("remove an old index file")

    async def _get(self, name: str) -> Response:
        return await self._client.request("GET", self._url + name, max_bytes=format.MAX_FILE_BYTES)

    async def _put(self, name: str, content: bytes, condition: dict[str, str]) -> Response:
        kind = "application/json" if name.endswith(".json") else format.MEDIA_TYPE
        headers = {"Content-Type": kind, **condition}
        return await self._client.request("PUT", self._url + name, headers=headers, content=content)


class LocalStore(HttpStore):
    """Reads from the server's data folder, but leaves writing to the server, which holds locks."""

    def __init__(self, client: SolidClient, pod: str, layout: Layout, env: Env) -> None:
        super().__init__(client, pod)
        self._layout = layout
        self._env = env
        self._folder = layout.stem_of(self._url)

    async def names(self) -> set[str]:
        try:
            return set(os.listdir(self._folder))
        except FileNotFoundError:
            return set()

    async def get(self, name: str) -> bytes | None:
        path = self._folder + name
        try:
            with suppress(Malformed):
                return self._layout.read(path, INLINE_BYTES)
            return await self._env.offload(lambda: self._layout.read(path, format.MAX_FILE_BYTES))
        except (FileNotFoundError, NotADirectoryError):
            return None
