"""A pod crawled over HTTP with its owner's credentials."""

from collections.abc import Sequence
from email.utils import parsedate_to_datetime
from functools import partial

import trio

from overlayd.env import Env
from overlayd.errors import Malformed
from overlayd.podindex.extract import formats, isolated
from overlayd.podindex.sources.crawl import Crawl, Memory
from overlayd.podindex.sources.findings import Findings, skipped
from overlayd.podindex.sources.source import MAX_DOCUMENT_BYTES, Note, Resource, Survey, Text
from overlayd.solid import urls
from overlayd.solid.access import groups
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.fetch import Fetch
from overlayd.solid.http.response import Response, TooLarge
from overlayd.tasks import each

_TOO_LARGE = f"it is larger than {MAX_DOCUMENT_BYTES:,} bytes"
# Each child process may take a core and a gigabyte.
_MAX_CHILDREN = 2
# Fewer than a client's eight connections, so that slow downloads leave some for a revocation.
_MAX_DOWNLOADS = 6


class HttpSource:
    """Keep one for as long as a pod is watched: later surveys then need fewer requests.

    `fetch` gets group documents; the default reaches the pod's own server and public hosts only.
    `crawler` gets listings and rules, if that is not left to `client`.
    """

    def __init__(
        self,
        client: SolidClient,
        pod: str,
        *,
        env: Env | None = None,
        fetch: Fetch | None = None,
        crawler: SolidClient | None = None,
    ) -> None:
        self.pod = urls.container(pod)
        self._client = client
        self._crawler = crawler or client
        self._env = env or Env()
        self._fetch = fetch
        self._memory = Memory()
        self._children = trio.CapacityLimiter(_MAX_CHILDREN)
        self._surveyed = 0.0
        self.overtaken = False

    async def survey(self, exclude: Sequence[str] = ()) -> Survey:
        self._surveyed, self.overtaken = trio.current_time(), False
        findings = Findings(self.pod, exclude)
        crawl = Crawl(self._crawler, findings, self._memory, self._env)
        rulebook = await crawl.run()
        self._memory = crawl.learnt
        documents = groups.by_document(rulebook.wanted_groups())
        findings.depends_on.update(documents)
        if documents:
            members = await groups.fetch_members(documents, self._fetch, [self.pod], crawl.check)
            rulebook.groups.update(members)
        return await self._env.offload(partial(findings.survey, rulebook))

    async def read(self, resources: Sequence[Resource]) -> list[Text | Note]:
        return await each(resources, self._read, _MAX_DOWNLOADS)

    async def _read(self, resource: Resource) -> Text | Note:
        if not formats.is_supported(resource.media_type, resource.url):
            return skipped(resource, formats.unsupported(resource.media_type))
        if not resource.url.startswith(self.pod):
            return skipped(resource, "it is not in the pod")
        if (resource.size or 0) > MAX_DOCUMENT_BYTES:
            return skipped(resource, _TOO_LARGE)
        try:
            # Accepting anything gets the stored bytes, with no conversion.
            response = await self._client.get(
                resource.url, headers={"accept": "*/*"}, max_bytes=MAX_DOCUMENT_BYTES
            )
        except Malformed as error:
            return skipped(resource, _TOO_LARGE if isinstance(error, TooLarge) else error)
        if response.url != resource.url:
            # That text has its own readers, who may be fewer.
            return skipped(resource, "it redirects elsewhere")
        if response.status in (404, 410):
            return skipped(resource, "it has gone", passing=True)
        if response.status == 403:
            return skipped(resource, "these credentials may not read it", passing=True)
        if response.status in (401, 408):
            response.raise_for_status("reading a document")
        if response.status != 200:
            return skipped(resource, f"the server answers HTTP {response.status}", passing=True)
        self.overtaken |= _least_age(response) <= trio.current_time() - self._surveyed
        loaded = response.content, response.media_type, response.charset, resource.url
        try:
            if formats.needs_isolation(*loaded[:2], resource.url):
                async with self._children:
                    return await isolated.extract(*loaded)
            return await self._env.offload(partial(formats.extract, *loaded))
        except Malformed as error:
            return skipped(resource, error)


def _least_age(response: Response) -> float:
    """Seconds since a document was written, by the server's own clock, which gives whole ones."""
    try:
        now, written = (
            parsedate_to_datetime(response.headers[n]) for n in ("date", "last-modified")
        )
        return (now - written).total_seconds() - 1
    except (KeyError, ValueError, TypeError, OverflowError):
        return 0.0
