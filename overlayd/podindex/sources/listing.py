"""A container's members, from the description that its server gives."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime

from overlayd.errors import BadInput
from overlayd.podindex.sources.findings import STORAGE
from overlayd.podindex.sources.source import Resource, stamp
from overlayd.solid import media, rdf, urls
from overlayd.solid.http.pages import read_page
from overlayd.solid.http.response import Response

_MODIFIED = "http://purl.org/dc/terms/modified"
_SIZE = "http://www.w3.org/ns/posix/stat#size"
_MEDIA_TYPES = "http://www.w3.org/ns/iana/media-types/"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Listing:
    stamp: str  # The container's own.
    is_pod: bool
    members: tuple[Resource, ...]  # All that it lists, with no audiences yet.
    strays: int  # Entries that are not directly in this container, or not URLs.


def parse_listing(
    container: str, response: Response, now: float, later_pages: Sequence[Response] = ()
) -> Listing:
    """Raises Malformed."""
    pages = [read_page(container, page) for page in (response, *later_pages)]
    # Times are compared on the server's own clock.
    with suppress(KeyError, ValueError, OverflowError):
        now = parsedate_to_datetime(response.headers["date"]).timestamp()
    members: dict[str, Resource] = {}
    strays = 0
    for graph, node in ((graph, node) for graph, nodes in pages for node in nodes):
        try:
            url = urls.canonical(node)
        except BadInput:
            url = None
        # Community Solid Server lists the members of `a%3Ab/` as those of `a%253Ab/`.
        folder = (url and urls.parent(url)) or ""
        if url is None or not urls.same_file(folder, container) or url.endswith("//"):
            strays += 1
        else:
            url = container + url.removeprefix(folder)
            members[url] = _describe(graph, node, url, now)
    graph = pages[0][0]
    is_pod = STORAGE in response.links("type") + graph.objects(container, rdf.TYPE)
    own = _describe(graph, container, container, now)
    return Listing(own.stamp, is_pod, tuple(members.values()), strays)


def _describe(graph: rdf.Graph, node: str, url: str, now: float) -> Resource:
    types = (name for name in graph.objects(node, rdf.TYPE) if name.startswith(_MEDIA_TYPES))
    kind = media.known(next(types, "").removeprefix(_MEDIA_TYPES).removesuffix("#Resource"))
    size, seconds, mark = None, None, ""
    with suppress(ValueError):
        size = max(map(int, graph.literals(node, _SIZE)))
    with suppress(ValueError, TypeError):
        modified = max(map(datetime.fromisoformat, graph.literals(node, _MODIFIED)))
        milliseconds = (modified - _EPOCH) // timedelta(milliseconds=1)
        seconds, mark = milliseconds // 1000, stamp(milliseconds, size, kind, now)
    return Resource(url, mark, frozenset(), kind, size, seconds)
