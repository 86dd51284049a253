"""The `[espresso]` part of a node: it gives `espresso/` its settings and connections."""

from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import structlog
import trio
from msgspec import structs

from overlayd.catalog.catalog import Catalog
from overlayd.env import Env
from overlayd.espresso import doctor
from overlayd.espresso.index.pods import LegacyPods
from overlayd.espresso.index.reader import Files
from overlayd.espresso.index.source import LegacySource
from overlayd.espresso.settings import PASSWORD_FILE, SqlSettings
from overlayd.findings import Finding
from overlayd.mesh import addresses
from overlayd.node.config import FILE_NAME, Config
from overlayd.node.identity import identity_in
from overlayd.search.engine import Engine
from overlayd.solid.http.client import SolidClient

log = structlog.get_logger()


def open_espresso(config: Config, client: SolidClient, catalog: Catalog, env: Env) -> LegacySource:
    settings = config.espresso
    layout = None if settings.layout == "auto" else settings.layout
    pods = LegacyPods(_files(config, client, env), config.metaindexes, layout, catalog, env)
    private = settings.private_files
    return LegacySource(pods, catalog.keys, env, private, config.solid.parallel)


def sql_settings(config: Config) -> SqlSettings:
    """With `shapes` decided. A site that was migrated before that setting existed shows it thus."""
    sql, jdbc = config.sql, config.jdbc
    if sql.shapes != "auto":
        return sql
    migrated = jdbc.listen and (jdbc.password_file == PASSWORD_FILE or config.espresso.metaindexes)
    return structs.replace(sql, shapes="espresso" if migrated else "overlayd")


async def run_espresso(
    config: Config,
    source: LegacySource | None,
    engine: Engine,
    name: str,
    *,
    task_status: trio.TaskStatus[None],
) -> None:
    settings = config.espresso
    if source and source.private_files:
        log.warning(doctor.SHARED_NAMES)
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


async def check_metaindexes(folder: Path, config: Config, env: Env) -> AsyncIterator[Finding]:
    credentials = identity_in(folder, config)
    async with SolidClient(credentials) as client:
        async for finding in doctor.check_metaindexes(
            _files(config, client, env),
            config.metaindexes,
            config.server,
            private_files=config.espresso.private_files,
            connected=credentials is not None,
        ):
            yield finding


def check_tables(folder: Path, config: Config) -> Iterator[Finding]:
    return doctor.check_tables(folder, config.tables, FILE_NAME)


def check_pods(folder: Path, config: Config) -> Iterator[Finding]:
    return doctor.check_pods(folder, summaries=bool(config.espresso.summary_seconds))


def _files(config: Config, client: SolidClient, env: Env) -> Files:
    assert config.server, "the configuration's check requires it"
    return Files(client, config.server, config.solid.subdomains, env)
