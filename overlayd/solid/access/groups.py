"""WAC groups, read as Community Solid Server reads them: with no credentials."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from overlayd.errors import BadInput, OverlaydError
from overlayd.solid import rdf, urls
from overlayd.solid.access import plain_rdf, wac
from overlayd.solid.http.fetch import Fetch, Fetcher
from overlayd.tasks import each

# Their addresses come from whoever writes rules, and each may take seconds to fail.
MAX_FETCHED_DOCUMENTS = 64


def by_document(groups: Iterable[str]) -> dict[str, list[str]]:
    """Groups by the URL of their document.

    Those with another spelling of that URL are left out, since servers resolve them differently.
    """
    documents: dict[str, list[str]] = {}
    for group in sorted(groups):
        url = group.partition("#")[0]
        with suppress(BadInput):
            if urls.canonical(url) == url:
                documents.setdefault(url, []).append(group)
    return documents


def members_in(graph: rdf.Graph, groups: Iterable[str]) -> dict[str, frozenset[str]]:
    return {group: wac.members(graph, group) for group in groups}


async def fetch_members(
    documents: Mapping[str, Sequence[str]],
    fetch: Fetch | None,
    home: Iterable[str] = (),
    check: plain_rdf.Check | None = None,
) -> dict[str, frozenset[str]]:
    """The members of each group whose document could be read. Others' get no access for now.

    Without `fetch`, only public hosts and the origins of the `home` URLs are asked.
    """
    members: dict[str, frozenset[str]] = {}
    get = fetch or Fetcher(map(urls.origin, home))

    async def read(url: str) -> None:
        with suppress(OverlaydError):
            response = await get(url, plain_rdf.ACCEPT)
            if response.status == 200:
                graph = plain_rdf.parse(response.content, response.url, response.media_type, check)
                members.update(members_in(graph, documents[url]))

    await each(sorted(documents)[:MAX_FETCHED_DOCUMENTS], read)
    return members
