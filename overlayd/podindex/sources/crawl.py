"""One pass over a pod through HTTP: its documents, and the rules in and above it."""

from collections.abc import Awaitable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import trio

from overlayd.env import Env
from overlayd.errors import Malformed, OverlaydError, Unavailable, from_code
from overlayd.podindex.sources.findings import OTHER_POD, RESERVED_NAME, Findings
from overlayd.podindex.sources.listing import Listing, parse_listing
from overlayd.podindex.sources.source import Resource
from overlayd.solid import urls
from overlayd.solid.access import nss_rdf, plain_rdf
from overlayd.solid.access.acp import Acr
from overlayd.solid.access.modes import Broken
from overlayd.solid.access.remote import ACCEPT_RDF, fetch_rules, open_rules
from overlayd.solid.access.rulebook import (
    Rulebook,
    Rules,
    System,
    is_auxiliary,
    lineage,
    parse_rules,
)
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.pages import MAX_LISTING_BYTES, fetch_pages
from overlayd.solid.http.response import Response, ServerError
from overlayd.tasks import each

# How long "it has no rules of its own" is believed without asking, if its container is unchanged.
RECHECK_SECONDS = 600

# The server serves what such a folder holds, yet no request shows whether a pod has one.
_HIDDEN_FOLDERS = (
    "not checked: this server does not list folders whose names end in .meta, so they are not "
    "indexed. If you have one, rename it"
)
_ACCESS_GRANTS = (
    "left out for readers who have only an access grant: these rules honour such grants, but an "
    "index cannot tell who holds one"
)


@dataclass(frozen=True)
class _Unruled:
    stamp: str  # The container's.
    since: float
    documents: frozenset[str]


@dataclass(frozen=True)
class Memory:
    """What one crawl learnt that saves requests in the next."""

    links: dict[str, str] = field(default_factory=dict)  # Rule documents by resource.
    unruled: dict[str, _Unruled] = field(default_factory=dict)  # By container.


class Crawl:
    def __init__(self, client: SolidClient, findings: Findings, memory: Memory, env: Env) -> None:
        self._client = client
        self._findings = findings
        self._memory = memory
        self._env = env
        self._pod = findings.pod
        self._system = System.WAC
        self._rulebook = Rulebook(())
        self._is_css = self._links_are_regular = False
        self.check: plain_rdf.Check | None = None  # What this server demands of rules and groups.
        self.learnt = Memory()

    async def run(self) -> Rulebook:
        response = await self._get_listing(self._pod)
        if response is None:
            raise Unavailable(
                f"The server fails on {self._pod} (HTTP 500). If that lasts, look for a syntax "
                "error in the pod's access rules."
            )
        if response.status == 404:
            raise OverlaydError(f"There is no pod at {self._pod}. Check the address.")
        self._system, link, own = await open_rules(self._client, response)
        response.raise_for_status("listing the pod")
        self._rulebook = Rulebook({self._system})
        is_known = response.is_from_css or response.is_from_nss
        self._links_are_regular = is_known and link == self._pod + self._system.value
        # There, adding a rule document changes its container's time.
        self._is_css = self._links_are_regular and response.is_from_css
        self.check = nss_rdf.check if response.is_from_nss else None
        self._findings.depends_on.add(link)
        await self._look_above(has_rules=await self._keep(self._pod, link, own))
        if not self._findings.all_excluded:
            if self._is_css:
                self._findings.note(self._pod + "*.meta/", _HIDDEN_FOLDERS)
            with _naming(self._pod):
                level = await self._enter(self._pod, await self._parse(self._pod, response))
            while level:
                level = [url for found in await each(level, self._container) for url in found]
        return self._rulebook

    async def _look_above(self, has_rules: bool) -> None:
        for subject in list(lineage(self._pod))[1:]:
            if has_rules and self._system is System.WAC:
                return
            if (link := await self._link(subject)) is None:
                continue
            self._findings.depends_on.add(link)
            response = await self._get_rules(subject, link)
            if self._system is System.WAC or (response and response.status in (200, 404)):
                has_rules = await self._keep(subject, link, response)
            elif response:
                # Such rules are the operator's, and nearly every server hides them from owners.
                self._findings.note(
                    link,
                    "not checked: these credentials cannot read rules above the pod, so any "
                    "access that they give or deny to others is not in the index",
                )

    async def _container(self, url: str) -> list[str]:
        """Returns the containers in it."""
        with _naming(url):
            return await self._visit(url)

    async def _visit(self, url: str) -> list[str]:
        try:
            response = await self._get_listing(url)
        except Malformed as error:
            self._findings.note(url, f"skipped with all that it holds: {error}")
            return []
        listing = await self._parse(url, response) if response and response.ok else None
        if listing and listing.is_pod:
            self._findings.note(url, OTHER_POD)
            return []
        if response and response.status in (404, 410):
            return []
        self._findings.depends_on.add(url)
        if link := (response and response.link("acl")) or await self._link(url):
            self._findings.depends_on.add(link)
        await self._fetch_rules(url, link)
        if listing:
            return await self._enter(url, listing)
        if response and response.status != 403:
            response.raise_for_status("listing a folder")
        if response:
            why = "these credentials may not list it"
        elif broken := self._rulebook.broken(url):
            why = f"{broken.url} is unusable: {broken.problem}"
        else:
            raise Unavailable(
                "The server fails on a folder (HTTP 500). If that lasts, look for a syntax error "
                "in its .meta file, or leave it out with --exclude."
            )
        self._findings.note(url, f"skipped with all that it holds: {why}")
        return []

    async def _parse(self, url: str, response: Response) -> Listing:
        if response.url.partition("?")[0] != url:  # Some servers redirect to a first page.
            raise OverlaydError(f"{url} redirects to {response.url}. Give the pod's real address.")
        pages = await fetch_pages(self._client, response, self._pod, ACCEPT_RDF)
        if pages.cut_short:
            self._findings.note(url, f"listed only in part: {pages.cut_short}")
        parse = partial(parse_listing, url, response, self._env.now(), pages.responses[1:])
        try:
            return await self._env.offload(parse)
        except Malformed as error:
            raise Unavailable(f"The server's listing of a folder is unusable: {error}.") from None

    async def _enter(self, url: str, listing: Listing) -> list[str]:
        self._findings.depends_on.add(url)
        if listing.strays:
            self._findings.note(url, f"skipped {listing.strays} entries with unusable addresses")
        respelt = {member.url: await self._respell(member) for member in listing.members}
        members = [one for one in respelt.values() if self._findings.admits(one.url)]
        documents = {one.url: one for one in members if self._is_document(one.url)}
        self._findings.documents.update(documents)

        known, now = self._memory.unruled.get(url), trio.current_time()
        unchanged = self._is_css and known and listing.stamp and listing.stamp == known.stamp
        if not (known and unchanged and now - known.since < RECHECK_SECONDS):
            known = _Unruled(listing.stamp, now, frozenset())
        asked = [document for document in documents if document not in known.documents]
        ruled = await each(asked, self._document_rules)
        unruled = {document for document, has in zip(asked, ruled, strict=True) if not has}
        self.learnt.unruled[url] = replace(known, documents=known.documents | unruled)
        return [one.url for one in members if one.url.endswith("/")]

    def _is_document(self, url: str) -> bool:
        # Some servers list their own rules and metadata. Community Solid Server never does.
        if is_auxiliary(url) and (self._is_css or not url.endswith((self._system.value, ".meta"))):
            self._findings.note(url, RESERVED_NAME)
        return not url.endswith("/") and not is_auxiliary(url)

    async def _respell(self, member: Resource) -> Resource:
        """Community Solid Server lists `a%3Ab` as `a%253Ab`, and rules may name either."""
        folder = urls.parent(member.url) or ""
        url = folder + urls.usual_spelling(member.url.removeprefix(folder))
        if not self._is_css or url == member.url:
            return member
        if await self._is_closed(url) and not await self._is_closed(member.url):
            return member
        return replace(member, url=url)

    async def _is_closed(self, url: str) -> bool:
        """Whether these credentials are refused a resource's rules under this spelling."""
        try:
            return (await self._client.head(url + self._system.value)).status in (401, 403)
        except ServerError as error:
            if error.status != 500:
                raise
            return True

    async def _document_rules(self, url: str) -> bool:
        return await self._fetch_rules(url, await self._link(url))

    async def _link(self, url: str) -> str | None:
        if self._links_are_regular:
            return url + self._system.value
        link = self._memory.links.get(url)
        if link is None:
            response = await self._client.head(url)
            if response.status == 401 and url.startswith(self._pod):
                response.raise_for_status("looking for access rules")
            link = response.link("acl") if response.url.partition("?")[0] == url else None
        if link is not None:
            self.learnt.links[url] = link
        return link

    async def _fetch_rules(self, subject: str, link: str | None) -> bool:
        """Whether the resource has, or may have, rules of its own."""
        if link is None:
            rules = Broken(subject, "the server gives no link to its access rules")
        else:
            try:
                return await self._keep(subject, link, await self._get_rules(subject, link))
            except Malformed as error:
                rules = Broken(link, str(error))
        self._rulebook.add(self._system, subject, rules)
        return True

    async def _keep(self, subject: str, link: str, response: Response | None) -> bool:
        rules: Rules
        if response is None:
            rules = Broken(link, "the server fails on it (HTTP 500); look for a syntax error")
        elif response.status == 404:
            return False
        elif response.status == 406:
            rules = Broken(link, "it is not RDF")
        elif response.status == 403:
            rules = Broken(link, "these credentials lack Control, so they cannot read it")
        else:
            response.raise_for_status("reading access rules")
            rules = await self._env.offload(partial(self._parse_rules, subject, link, response))
            if isinstance(rules, Acr) and rules.honours_access_grants:
                self._findings.note(subject, _ACCESS_GRANTS)
        self._rulebook.add(self._system, subject, rules)
        self._findings.depends_on.add(link)
        return True

    def _parse_rules(self, subject: str, link: str, response: Response) -> Rules:
        document = response.content, response.media_type
        rules = parse_rules(self._system, subject, link, *document, self.check)
        if self._is_css and not isinstance(rules, Broken):
            self._findings.spellings.keep(self._system, subject, *document)
        return rules

    async def _get_listing(self, url: str) -> Response | None:
        return await _unless_500(
            self._client.get(url, headers=ACCEPT_RDF, max_bytes=MAX_LISTING_BYTES)
        )

    async def _get_rules(self, subject: str, link: str) -> Response | None:
        return await _unless_500(fetch_rules(self._client, subject, link))


async def _unless_500(request: Awaitable[Response]) -> Response | None:
    """None for a lasting 500: the server's answer for all that broken rules govern."""
    try:
        return await request
    except ServerError as error:
        if error.status != 500:
            raise
        return None


@contextmanager
def _naming(folder: str) -> Iterator[None]:
    """Tells the owner where an error arose. The URL comes last, since logs stop at the first."""
    try:
        yield
    except OverlaydError as error:
        if folder in str(error):
            raise
        message = f"{str(error).removesuffix('.')}. The folder is {folder}"
        raise from_code(error.code, message) from None
