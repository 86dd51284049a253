"""A listing that its server gives in pages, each with a `Link: rel="next"` to the following one."""

from collections.abc import Mapping
from dataclasses import dataclass

from overlayd.errors import BadInput
from overlayd.solid import rdf, urls
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.response import Response

# About 300 bytes describe a member, so this holds the largest pod allowed in one container.
MAX_LISTING_BYTES = 64 << 20
# That pod too, at twenty members a page.
MAX_PAGES = 10_000

_CONTAINS = "http://www.w3.org/ns/ldp#contains"


@dataclass(frozen=True)
class Pages:
    responses: tuple[Response, ...]
    cut_short: str = ""  # Why some were not fetched, if any were not.


async def fetch_pages(
    client: SolidClient, first: Response, pod: str, headers: Mapping[str, str]
) -> Pages:
    """The client signs its requests, so no link out of the pod is followed."""
    pages, seen = [first], {first.url}
    room, why = MAX_LISTING_BYTES - len(first.content), ""
    while not why and (url := pages[-1].link("next")):
        if not _is_in(url, pod):
            why = "its next page is outside the pod"
        elif url in seen:
            why = "its pages go round in a circle"
        elif len(pages) >= MAX_PAGES:
            why = f"it has more than {MAX_PAGES:,} pages"
        else:
            seen.add(url)
            page = await client.get(url, headers=headers, max_bytes=MAX_LISTING_BYTES)
            if not _is_in(page.url, pod):
                why = "its next page redirects out of the pod"
            elif (room := room - len(page.content)) < 0:
                why = f"its pages hold more than {MAX_LISTING_BYTES:,} bytes"
            else:
                page.raise_for_status("reading a listing's next page")
                pages.append(page)
    return Pages(tuple(pages), why)


def read_page(container: str, page: Response) -> tuple[rdf.Graph, list[str]]:
    """What a page says, and the members that it lists. Raises Malformed."""
    # Without the query, `<>` means the container on every page.
    base = page.url.partition("?")[0]
    graph = rdf.parse_metadata(page.content, base, page.media_type or rdf.TURTLE)
    return graph, graph.objects(container, _CONTAINS)


def _is_in(url: str, pod: str) -> bool:
    try:
        return urls.canonical(url).startswith(pod)
    except BadInput:
        return False
