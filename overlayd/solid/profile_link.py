"""The statement in an owner's profile by which apps find the node that searches a pod.

    <WebID> <http://www.iana.org/assignments/relation/search> <https://node.example/#overlayd-TAG> .

Each pod has a tag of its own. So withdrawing one pod leaves another's link, and needs no word from
the node, which may have moved or gone. The page's discovery.js and link.js follow the same rules.
"""

import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote, urldefrag, urlsplit

import trio

from overlayd.errors import Malformed, OverlaydError, Refused, Unavailable
from overlayd.solid import rdf, urls
from overlayd.solid.http.client import Response, ServerError, SolidClient

SEARCH = "http://www.iana.org/assignments/relation/search"
_STORAGE = "http://www.w3.org/ns/pim/space#storage"
_EXTENDS = (
    "http://www.w3.org/2000/01/rdf-schema#seeAlso",
    "http://xmlns.com/foaf/0.1/isPrimaryTopicOf",
)
# A real profile has one or two.
MAX_EXTENDED = 8
# Far more than any profile.
MAX_PROFILE_BYTES = 1 << 20
# A profile is small, and a host that has gone must not hold up its owner's command.
READ_SECONDS = 20.0
# A signed request may have to renew a login first.
SIGNED_SECONDS = 60.0
_N3, _SPARQL = "text/n3", "application/sparql-update"
# The server did not understand the patch, and may understand the other kind.
_MISUNDERSTOOD = (400, 415, 422)
_LOOPBACK = re.compile(r"([a-z0-9-]+\.)*localhost|127\.0\.0\.1|::1")


@dataclass(frozen=True, slots=True)
class _Document:
    url: str
    accepts: str
    """Its Accept-Patch header."""
    graph: rdf.Graph
    owner: str

    def values(self, *predicates: str) -> list[str]:
        return [value for one in predicates for value in self.graph.objects(self.owner, one)]


def can_link(webid: str, node: str) -> bool:
    """Whether the client would follow such a link: to HTTPS on the web, or within one machine."""
    return _is_loopback(webid) if _is_loopback(node) else node.startswith("https:")


def _is_loopback(url: str) -> bool:
    return bool(_LOOPBACK.fullmatch(urlsplit(url).hostname or ""))


class ProfileLink:
    """One pod's link. It is only ever patched in or out, so the rest of the profile stays."""

    def __init__(self, client: SolidClient, webid: str, pod: str) -> None:
        self._client = client
        self._webid = webid
        self._origin = urls.origin(pod)
        self._tag = "#overlayd-" + hashlib.sha256(unquote(pod).encode()).hexdigest()[:8]

    async def add(self, node: str) -> str:
        """Returns the document that holds it: the profile, or failing that, an extended one."""
        link, documents = node + self._tag, await self._documents()
        holder = next((one for one in documents if link in one.values(SEARCH)), None)
        holder = holder or await self._insert(documents, link)
        await self._remove(documents, keep=link)  # The node may have had another address.
        return holder.url

    async def remove(self) -> list[str]:
        """Returns the documents that held it."""
        return await self._remove(await self._documents(), keep=None)

    async def _insert(self, documents: list[_Document], link: str) -> _Document:
        statuses = []
        for document in documents:
            statuses.append(await self._patch(document, "insert", link))
            if statuses[-1] < 300:
                return document
        raise OverlaydError(
            f"{documents[0].url} could not be changed (HTTP {statuses[0]}). "
            f"Add this line to it by hand: {self._statement(link)}"
        )

    async def _remove(self, documents: list[_Document], keep: str | None) -> list[str]:
        held = [
            (document, link)
            for document in documents
            for link in dict.fromkeys(document.values(SEARCH))
            if link.endswith(self._tag) and link != keep
        ]
        for document, link in held:
            if (status := await self._patch(document, "delete", link)) >= 300:
                raise OverlaydError(
                    f"{document.url} could not be changed (HTTP {status}). "
                    f"Remove this from it by hand: {self._statement(link)}"
                )
        return [document.url for document, _ in held]

    async def _documents(self) -> list[_Document]:
        """An extended profile counts only in the owner's storage. Elsewhere, others wrote it."""
        documents = [first := await self._read(urldefrag(self._webid).url)]
        storages = tuple(storage.rstrip("/") + "/" for storage in first.values(_STORAGE))
        named = dict.fromkeys(url.partition("#")[0] for url in first.values(*_EXTENDS))
        own = [url for url in named if url != first.url and url.startswith(storages)]
        for url in own[:MAX_EXTENDED]:
            with suppress(OverlaydError):  # It may be gone, or not be RDF.
                documents.append(await self._read(url, may_be_private=True))
        return documents

    async def _read(self, url: str, *, may_be_private: bool = False) -> _Document:
        """As a stranger first, so that a host gets the owner's token only if it is needed."""
        headers = {"accept": rdf.TURTLE}
        async with SolidClient(timeout=READ_SECONDS) as stranger:
            response = await stranger.get(
                url, headers=headers, max_bytes=MAX_PROFILE_BYTES, retries=0
            )
        if not response.ok and (may_be_private or urls.origin(url) == self._origin):
            response = await self._signed("GET", url, headers)
        response.raise_for_status("reading the profile")
        found = response.url.partition("#")[0]
        try:
            graph = rdf.parse_metadata(response.content, found, response.media_type)
        except Malformed as error:
            raise Malformed(f"{found} cannot be read, because {error}.") from None
        accepts = response.headers.get("accept-patch", "").lower()
        return _Document(found, accepts, graph, self._webid)

    async def _signed(
        self, method: str, url: str, headers: dict[str, str], content: bytes | None = None
    ) -> Response:
        if not (url.startswith("https:") or _is_loopback(url) or urls.origin(url) == self._origin):
            raise Refused(
                f"{url} is plain http, so your token was not sent there. Change it by hand."
            )
        with trio.move_on_after(SIGNED_SECONDS):
            return await self._client.request(
                method, url, headers=headers, content=content, max_bytes=MAX_PROFILE_BYTES
            )
        raise Unavailable(f"{url} did not answer within {SIGNED_SECONDS:g} s.")

    async def _patch(self, document: _Document, verb: str, link: str) -> int:
        """Returns the HTTP status. A server that lists neither kind of patch is offered both."""
        statement = self._statement(link)
        patches = {
            _N3: "@prefix solid: <http://www.w3.org/ns/solid/terms#>.\n"
            f"<#patch> a solid:InsertDeletePatch; solid:{verb}s {{ {statement} }}.\n",
            _SPARQL: f"{verb.upper()} DATA {{ {statement} }}",
        }
        for kind in [kind for kind in patches if kind in document.accepts] or patches:
            headers, content = {"content-type": kind}, patches[kind].encode()
            try:
                reply = await self._signed("PATCH", document.url, headers, content)
            except ServerError as error:
                return error.status
            if reply.status not in _MISUNDERSTOOD:
                break
        return reply.status

    def _statement(self, link: str) -> str:
        if re.search(r'[\x00-\x20<>"{}|^`\\]', self._webid + link):
            raise Malformed("The WebID or the node's address holds a character that RDF forbids.")
        return f"<{self._webid}> <{SEARCH}> <{link}> ."
