"""Hearing that resources have changed, over Solid's StreamingHTTPChannel2023.

It is the one channel that Community Solid Server offers on access rules as well as on documents
and containers. A stream covers one resource, and a container's only tells of members added and
removed. Notifications are hints that make updates prompt: a caller must still sweep.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

import structlog
import trio

from overlayd.env import Env
from overlayd.errors import OverlaydError, Refused
from overlayd.solid import urls
from overlayd.solid.http.client import SolidClient

STREAM_RELATION = "http://www.w3.org/ns/solid/terms#updatesViaStreamingHttp2023"

# Each stream is a socket, and macOS gives a process 256 descriptors by default.
MAX_STREAMS = 200
# Opening a stream costs the server as much as a read, so a reconnecting watcher takes turns.
MAX_CONNECTING = 4
CONNECT_TIMEOUT = 30.0
# Pauses between tries, in seconds, doubling from the first to the last.
FIRST_PAUSE = 0.5
MAX_PAUSE = 60.0
# For a server that refuses a stream or has none: only a change of rules or software helps.
REFUSED_PAUSE = 300.0
# Streams carry no heartbeat, so a connection that died silently is found only by replacing it.
STREAM_LIFETIME = 900.0


@dataclass(frozen=True, slots=True)
class Statistics:
    watched: int
    connected: int
    left_out: int
    """Resources past the limit, whose changes only a sweep will find."""


class Watcher:
    """Calls `on_change(url)` when a resource may have changed. It must return at once.

    Each connection, the first too, counts as a change, since one may have come just before it.
    It goes to `on_connect` instead, if that is given.
    Calls come in bursts, so gather them before acting.
    """

    def __init__(
        self,
        client: SolidClient,
        on_change: Callable[[str], object],
        *,
        limit: int = MAX_STREAMS,
        env: Env | None = None,
        on_connect: Callable[[str], object] | None = None,
    ) -> None:
        self._client = client
        self._on_change = on_change
        self._on_connect = on_connect or on_change
        self._limit = limit
        self._env = env or Env()
        self._wanted: dict[str, None] = {}
        self._left_out = self._connected = 0
        self._wanted_changed = trio.Event()
        self._connecting = trio.Semaphore(MAX_CONNECTING)
        # By origin: what a resource's encoded URL is appended to, to give its stream's.
        self._prefixes: dict[str, str] = {}

    def follow(self, resources: Iterable[str]) -> None:
        """Replace the set of canonical URLs, most important first. They need not exist yet."""
        distinct = dict.fromkeys(resources)
        self._wanted = dict.fromkeys(islice(distinct, self._limit))
        self._left_out = len(distinct) - len(self._wanted)
        self._wanted_changed.set()

    def statistics(self) -> Statistics:
        return Statistics(len(self._wanted), self._connected, self._left_out)

    async def run(self) -> None:
        """Until cancelled. A server's failures are retried, not raised."""
        scopes: dict[str, trio.CancelScope] = {}
        async with trio.open_nursery() as nursery:
            while True:
                self._wanted_changed = trio.Event()
                for url in scopes.keys() - self._wanted.keys():
                    scopes.pop(url).cancel()
                for url in self._wanted:
                    if url not in scopes:
                        scopes[url] = trio.CancelScope()
                        nursery.start_soon(self._keep_listening, url, scopes[url])
                await self._wanted_changed.wait()

    async def _keep_listening(self, url: str, scope: trio.CancelScope) -> None:
        pause = FIRST_PAUSE
        with scope:
            while True:
                started, offered = trio.current_time(), True
                try:
                    offered = await self._listen(url)
                except OverlaydError as error:
                    structlog.get_logger().debug("notification stream lost", reason=str(error))
                if trio.current_time() - started > MAX_PAUSE:
                    pause = FIRST_PAUSE
                await trio.sleep(self._spread(pause if offered else REFUSED_PAUSE))
                pause = min(pause * 2, MAX_PAUSE)

    async def _listen(self, url: str) -> bool:
        """Returns when the stream ends; False if the server has none for us."""
        await self._connecting.acquire()
        connected = False
        try:
            with trio.move_on_after(CONNECT_TIMEOUT) as scope:
                source = await self._find_stream(url)
                if source is None:
                    return False
                async with self._client.stream(source) as (head, body):
                    if not head.ok:
                        self._prefixes.pop(urls.origin(url), None)
                        return head.status not in (403, 404, 405, 501)
                    self._connecting.release()
                    connected = True
                    self._connected += 1
                    scope.deadline = trio.current_time() + self._spread(STREAM_LIFETIME)
                    self._on_connect(url)
                    # Whatever a notification says, the answer is to look, so none is parsed.
                    async for chunk in body:
                        if chunk.strip():
                            self._on_change(url)
        finally:
            if connected:
                self._connected -= 1
            else:
                self._connecting.release()
        return True

    async def _find_stream(self, url: str) -> str | None:
        origin = urls.origin(url)
        asked: str | None = url
        # A resource that does not exist names no true stream, so learn the pattern from above it.
        while origin not in self._prefixes:
            if asked is None:
                return None
            response = await self._client.head(asked, retries=0)
            source, suffix = response.link(STREAM_RELATION), urls.encode_segment(asked)
            if response.ok and source and source.endswith(suffix):
                self._prefixes[origin] = source.removesuffix(suffix)
            elif response.status == 404:
                asked = urls.parent(asked)
            elif response.status == 401:
                raise Refused("the server did not accept our sign-in")
            elif response.ok and source and asked == url:
                return source
            else:
                asked = None
        return self._prefixes[origin] + urls.encode_segment(url)

    def _spread(self, seconds: float) -> float:
        return seconds * (0.75 + self._env.random_bytes(1)[0] / 510)


async def watch(
    client: SolidClient, resources: Iterable[str], on_change: Callable[[str], object]
) -> None:
    """Follow a fixed set of resources until cancelled. See `Watcher`."""
    watcher = Watcher(client, on_change)
    watcher.follow(resources)
    await watcher.run()
