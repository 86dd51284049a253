"""Where a pod's documents come from: what the index builder asks of a folder or a server."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

# Far deeper than people nest folders; it ends a crawl of a server that invents containers.
MAX_DEPTH = 32
# A survey is held in memory, at about 0.5 KB a resource.
MAX_RESOURCES = 200_000
# Holds a long book or a report with pictures, and bounds the memory that one document takes.
MAX_DOCUMENT_BYTES = 16 << 20
MAX_TITLE_LENGTH = 200

# How long after a change a second one could still get the same time: a few ticks of the kernel's
# clock, or two seconds on file systems and servers that keep no fractions.
_SETTLING_MS = 50
_COARSE_SETTLING_MS = 2000


@dataclass(frozen=True)
class Resource:
    url: str  # Canonical.
    stamp: str  # Changes when the content does. Empty if it cannot be trusted yet.
    audiences: frozenset[str]  # After `readers.narrowest`.
    media_type: str | None  # None if only reading it can tell.
    size: int | None
    modified: int | None = None  # Whole seconds since the epoch.


@dataclass(frozen=True)
class Note:
    """For the owner: something that was skipped, or left out for some readers."""

    url: str
    reason: str
    # The cause lies outside the document, and may go while its stamp stays the same.
    passing: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Survey:
    resources: tuple[Resource, ...]  # Sorted by URL. Those that nobody may read are not here.
    notes: tuple[Note, ...]
    # Containers, rule documents and group documents whose change or creation could alter this
    # survey. A document's own rule document is named only if it exists.
    depends_on: frozenset[str]


@dataclass(frozen=True)
class Text:
    # For display: one line of at most MAX_TITLE_LENGTH, with no control characters. It is empty
    # if the document has no title of its own.
    title: str
    body: str  # Everything to index, with the title in it once.
    note: str = ""  # For the owner, if the document could not be read as its format asks.
    media_type: str = "text/plain"  # The best-known type, in lower case and with no parameters.
    links: tuple[str, ...] = ()  # In RDF, each distinct IRI, resolved against the document's URL.
    classes: tuple[str, ...] = ()  # Those of them that are objects of rdf:type.


class Source(Protocol):
    pod: str
    # Whether a document that was read may have been written after the last survey began.
    overtaken: bool

    async def survey(self, exclude: Sequence[str] = ()) -> Survey:
        """List the documents and their readers, passing over the canonical URLs in `exclude`.

        Reads no document bodies. Raises Unavailable or Refused rather than give a short list.
        """

    async def read(self, resources: Sequence[Resource]) -> list[Text | Note]:
        """Each document's text, or why it has none. A failure that may pass is raised."""


def stamp(modified_ms: int, size: int | None, media_type: str | None, now: float) -> str:
    """Empty while another edit could still leave the same time and size behind."""
    if -_COARSE_SETTLING_MS < now * 1000 - modified_ms < settling_ms(modified_ms):
        return ""
    return f"{modified_ms} {size} {media_type}"


def settling_ms(time_ms: int) -> int:
    """By how much a file's time may lag behind the change that it records."""
    return _SETTLING_MS if time_ms % 1000 else _COARSE_SETTLING_MS
