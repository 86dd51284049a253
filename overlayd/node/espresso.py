"""The `[espresso]` part of a node: its wiring, and what `overlayd doctor` says of it."""

from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from pathlib import Path

import structlog
import trio
from msgspec import structs

from overlayd.api.socket import Exchange
from overlayd.catalog.catalog import Catalog
from overlayd.client.blocking import Client
from overlayd.env import Env
from overlayd.errors import BadInput, OverlaydError
from overlayd.espresso.index.names import PUBLIC_LIST
from overlayd.espresso.index.pods import LegacyPods
from overlayd.espresso.index.reader import Files, Forbidden
from overlayd.espresso.index.source import Espresso
from overlayd.espresso.settings import SqlSettings
from overlayd.mesh import addresses
from overlayd.node.checks import Finding
from overlayd.node.config import FILE_NAME, Config
from overlayd.podindex.reader import Meter
from overlayd.ranking.analyzer import Analyzer
from overlayd.search.engine import Engine
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.credentials import load_credentials

log = structlog.get_logger()

# Where `overlayd migrate` keeps GaianDB's password.
PASSWORD_FILE = "jdbc.password"
# One indexer writes all of a server's indexes with the same rules, so a few speak for the rest.
MAX_INDEXES_TRIED = 20

SHARED_NAMES = (
    "espresso.private_files is on. ESPRESSO names a reader's list by the WebID without its "
    "punctuation, so whoever holds a WebID that differs from another only in punctuation can find "
    "that reader's files in legacy pods. `overlayd index` gives a pod an index without this flaw."
)


def open_espresso(
    config: Config, client: SolidClient, catalog: Catalog, analyzer: Analyzer, env: Env
) -> Espresso:
    settings = config.espresso
    layout = None if settings.layout == "auto" else settings.layout
    pods = LegacyPods(_files(config, client, env), config.metaindexes, layout, catalog, env)
    private = settings.private_files
    return Espresso(pods, analyzer, catalog.keys, env, private, config.solid.parallel)


def sql_settings(config: Config) -> SqlSettings:
    """With `shapes` decided. A site that was migrated before that setting existed shows it thus."""
    sql, jdbc = config.sql, config.jdbc
    if sql.shapes != "auto":
        return sql
    migrated = jdbc.listen and (jdbc.password_file == PASSWORD_FILE or config.espresso.metaindexes)
    return structs.replace(sql, shapes="espresso" if migrated else "overlayd")


async def run_espresso(
    config: Config,
    source: Espresso | None,
    engine: Engine,
    name: str,
    *,
    task_status: trio.TaskStatus[None],
) -> None:
    settings = config.espresso
    if source and source.private_files:
        log.warning(SHARED_NAMES)
    serving = None
    if settings.searcher and config.server:
        from overlayd.api.server import listen, serve_http
        from overlayd.espresso.searcher import SearcherRoute

        host, port = addresses.split(settings.searcher)
        partial = settings.searcher_allow_partial
        searcher = SearcherRoute(engine, name, config.server, host, allow_partial=partial)
        serving = searcher.application(), await listen(host, port, "espresso.searcher")
    task_status.started()
    async with trio.open_nursery() as nursery:
        if serving:
            nursery.start_soon(serve_http, *serving)
        if source and settings.summary_seconds:
            nursery.start_soon(source.pods.learn, settings.summary_seconds)


async def report(source: Espresso, _: Exchange) -> object:
    """The socket's `espresso` operation. Unlike `status`, it names files."""
    pods = (await source.pods.roll(Meter())).pods
    return {
        "pods": len(pods),
        "summarised": source.pods.summarised(pods),
        "faults": [{"url": url, "reason": why} for url, why in source.pods.faults.items()],
    }


async def check_metaindexes(folder: Path, config: Config, env: Env) -> AsyncIterator[Finding]:
    if config.espresso.private_files:
        yield Finding("warning", "espresso", SHARED_NAMES)
    else:
        text = "Only public files are searched, so signed-in readers' answers are partial."
        yield Finding("warning", "espresso", f"{text} See espresso.private_files.")
    path = folder / config.solid.credentials
    async with SolidClient(load_credentials(path) if path.exists() else None) as client:
        files = _files(config, client, env)
        allow = "let this node read it" + ("" if path.exists() else " after `overlayd connect`")
        for url in config.metaindexes:
            try:
                listed = await files.metaindex(url, Meter())
            except OverlaydError as error:
                fix = f"Correct espresso.metaindexes, or {allow}."
                yield Finding("problem", "espresso", f"{url}: {error}. {fix}")
                continue
            if listed.rejected:
                lines = ", ".join(map(str, listed.rejected[:10]))
                text = f"these lines name no index under {config.server}: {lines}"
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


def check_tables(folder: Path, config: Config) -> Iterator[Finding]:
    from overlayd.espresso.scratch import WHY, without_scratch

    for name, file in without_scratch(config.tables, folder)[1]:
        fix = f"Delete it from tables.{name} in {FILE_NAME}, or the table if it has no other file."
        yield Finding("warning", "tables", f"{name} does not serve {file}: {WHY}. {fix}")


def check_pods(folder: Path, config: Config) -> Iterator[Finding]:
    """What the running node's searches have met."""
    try:
        with Client(folder) as client:
            found = client.request({"op": "espresso"})
    except BadInput:
        yield Finding("problem", "espresso", "The node is running without it. Restart the node.")
        return
    text = f"Pods searched through ESPRESSO's index: {found['pods']:,}."
    if config.espresso.summary_seconds:
        text += f" With a summary: {found['summarised']:,}."
    yield Finding("ok", "espresso", text)
    for fault in found["faults"]:
        fix = "Mend it, or give the pod a native index with `overlayd index`."
        yield Finding("problem", "espresso", f"{fault['url']}: {fault['reason']}. {fix}")


def _files(config: Config, client: SolidClient, env: Env) -> Files:
    assert config.server, "the configuration's check requires it"
    return Files(client, config.server, config.solid.subdomains, env)
