"""A *draft* is a small pod's first index, built from the data folder but not yet written.

Drafts are made in a worker process, many at a time, and the node then writes them (`first_run.py`).
 Whatever is unusual gets no draft, and is left to an ordinary pass.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import suppress

from msgspec import Struct

from overlayd.env import Env
from overlayd.podindex import format
from overlayd.podindex.format import Manifest, Postings, Slots, Summary
from overlayd.podindex.indexer.contents import Contents, assemble, fingerprint_of, readable
from overlayd.podindex.settings import Settings
from overlayd.podindex.sources.folder_source import FolderSource
from overlayd.podindex.sources.witness import Witness
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid.layout import Layout

# Enough for each step's code and tables to stay in the processor's caches from pod to pod.
BATCH_PODS = 16
# About a third of a second's work, for which the rest of the batch waits.
MAX_DRAFT_DOCUMENTS = 500
MAX_DRAFT_BYTES = 2 << 20

Summariser = Callable[[Summary, str, Slots, Postings], bytes]


class Request(Struct, frozen=True, array_like=True):
    pod: str
    settings: Settings
    analyzer: str
    webid: str | None  # The node's.


class Draft(Struct, frozen=True, array_like=True):
    manifest: Manifest
    manifest_file: bytes
    files: dict[str, bytes]
    summaries: list[bytes]  # What the catalog holds of each index, in the manifest's order.
    depends_on: frozenset[str]
    surveyed: float  # When its survey began. It is 0 if a document may have changed since.
    private: Witness | None  # While this is unchanged, the index container is known to be private.


def make_drafts(
    requests: Sequence[Request],
    layout: Layout,
    analyzer_named: Callable[[str], Analyzer],
    summarise: Summariser,
) -> list[Draft | None]:
    """Blocks. Each step is taken for all the pods before the next step is taken for any."""
    drafts: list[Draft | None] = [None] * len(requests)
    under_way = {
        at: _steps(request, layout, analyzer_named(request.analyzer), summarise)
        for at, request in enumerate(requests)
    }
    while under_way:
        for at, steps in list(under_way.items()):
            with suppress(Exception):  # The pod's ordinary pass will meet it too, and report it.
                try:
                    next(steps)
                    continue
                except StopIteration as end:
                    drafts[at] = end.value
            del under_way[at]
    return drafts


def _steps(
    request: Request, layout: Layout, analyzer: Analyzer, summarise: Summariser
) -> Generator[None, None, Draft | None]:
    pod, settings, env = request.pod, request.settings, Env()
    source, surveyed = FolderSource(layout, pod), env.now()
    survey = source.survey_locally(settings.excluded_urls(pod))
    if survey is None or len(survey.resources) > MAX_DRAFT_DOCUMENTS:
        return None
    resources, fingerprint = readable(survey, pod), fingerprint_of(survey, settings)
    if not fingerprint or sum(one.size or 0 for one in resources.values()) > MAX_DRAFT_BYTES:
        return None
    yield
    texts = [text for one in resources.values() if (text := source.read_inline(one))]
    if len(texts) < len(resources):
        return None
    yield
    contents = Contents()
    contents.add(resources, texts, analyzer, settings.summary == "full")
    yield
    inverted: list[tuple[Slots, Postings]] = []
    manifest, files = assemble(
        pod, settings, analyzer, survey, resources, contents, fingerprint, env, keep=inverted
    )
    yield
    summarised = inverted if settings.summary != "none" else []
    summaries = [summarise(settings.summary, pod, *index) for index in summarised]
    yield
    private = source.witness_privacy(pod + format.CONTAINER, request.webid or "")
    surveyed = 0 if source.overtaken else surveyed
    manifest_file = format.dump(manifest)
    return Draft(manifest, manifest_file, files, summaries, survey.depends_on, surveyed, private)
