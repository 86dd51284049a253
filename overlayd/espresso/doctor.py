"""What `overlayd doctor` says of ESPRESSO's indexes and of SQL tables."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from overlayd.api.socket import Exchange
from overlayd.client.blocking import Client
from overlayd.errors import BadInput, OverlaydError
from overlayd.espresso.index.names import PUBLIC_LIST
from overlayd.espresso.index.reader import Files, Forbidden
from overlayd.espresso.index.source import LegacySource
from overlayd.espresso.settings import TableSettings
from overlayd.findings import Finding
from overlayd.podindex.reader import Meter

# One indexer writes all of a server's indexes with the same rules, so a few speak for the rest.
MAX_INDEXES_TRIED = 20

SHARED_NAMES = (
    "espresso.private_files is on. ESPRESSO names a reader's list by the WebID without its "
    "punctuation, so whoever holds a WebID that differs from another only in punctuation can find "
    "that reader's files in legacy pods. `overlayd index` gives a pod an index without this flaw."
)


async def report(source: LegacySource, _: Exchange) -> object:
    """The socket's `espresso` operation. Unlike `status`, it names files."""
    pods = (await source.pods.pod_list(Meter())).pods
    return {
        "pods": len(pods),
        "summarised": source.pods.summarised(pods),
        "faults": [{"url": url, "reason": why} for url, why in source.pods.faults.items()],
    }


async def check_metaindexes(
    files: Files,
    metaindexes: Sequence[str],
    server: str | None,
    *,
    private_files: bool,
    connected: bool,
) -> AsyncIterator[Finding]:
    if private_files:
        yield Finding("warning", "espresso", SHARED_NAMES)
    else:
        text = "Only public files are searched, so signed-in readers' answers are partial."
        yield Finding("warning", "espresso", f"{text} See espresso.private_files.")
    allow = "let this node read it" + ("" if connected else " after `overlayd connect`")
    for url in metaindexes:
        try:
            listed = await files.metaindex(url, Meter())
        except OverlaydError as error:
            fix = f"Correct espresso.metaindexes, or {allow}."
            yield Finding("problem", "espresso", f"{url}: {error}. {fix}")
            continue
        if listed.rejected:
            lines = ", ".join(map(str, listed.rejected[:10]))
            text = f"these lines name no index under {server}: {lines}"
            yield Finding("problem", "espresso", f"{url}: {text}. Correct or remove them.")
        else:
            yield Finding("ok", "espresso", f"Pods that {url} lists: {len(listed.indexes):,}.")
        if closed := await _first_closed(files, listed.indexes):
            text = f"This node may not read {closed}. Make it public, or {allow}."
            yield Finding("problem", "espresso", text)


async def _first_closed(files: Files, indexes: list[str]) -> str | None:
    for index in indexes[:: len(indexes) // MAX_INDEXES_TRIED + 1]:
        with suppress(OverlaydError):  # Searches meet any other fault, and `check_pods` names it.
            try:
                await files.read(index + PUBLIC_LIST, len, Meter())
            except Forbidden:
                return index
    return None


def check_tables(
    folder: Path, tables: Mapping[str, TableSettings], config_file: str
) -> Iterator[Finding]:
    from overlayd.espresso.scratch import WHY, without_scratch

    for name, file in without_scratch(tables, folder)[1]:
        fix = (
            f"Delete it from tables.{name} in {config_file}, or the table if it has no other file."
        )
        yield Finding("warning", "tables", f"{name} does not serve {file}: {WHY}. {fix}")


def check_pods(folder: Path, *, summaries: bool) -> Iterator[Finding]:
    """What the running node's searches have met."""
    try:
        with Client(folder) as client:
            found = client.request({"op": "espresso"})
    except BadInput:
        yield Finding("problem", "espresso", "The node is running without it. Restart the node.")
        return
    text = f"Pods searched through ESPRESSO's index: {found['pods']:,}."
    if summaries:
        text += f" With a summary: {found['summarised']:,}."
    yield Finding("ok", "espresso", text)
    for fault in found["faults"]:
        fix = "Mend it, or give the pod a native index with `overlayd index`."
        yield Finding("problem", "espresso", f"{fault['url']}: {fault['reason']}. {fix}")
