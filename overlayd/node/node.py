"""One daemon's parts, wired together in one nursery."""

from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import structlog
import trio

from overlayd import __version__
from overlayd.api import operations
from overlayd.api.rates import Rates
from overlayd.api.socket import Exchange, Operation, serve_socket, taking
from overlayd.catalog.catalog import Catalog
from overlayd.catalog.registry import Registry
from overlayd.catalog.summary import Keys
from overlayd.catalog.view import Views
from overlayd.client.folder import socket_path
from overlayd.env import Env
from overlayd.errors import BadInput, OverlaydError
from overlayd.espresso.service import SQL_FIELDS, SqlService
from overlayd.mesh import addresses
from overlayd.mesh.mesh import MeshSettings, open_mesh
from overlayd.node.config import FILE_NAME, Config
from overlayd.node.espresso import open_espresso, report, run_espresso, sql_settings
from overlayd.node.operator import Operator
from overlayd.node.pods import Pods
from overlayd.node.reload import reload, trust_of
from overlayd.node.status import status_of
from overlayd.node.turns import Turns
from overlayd.podindex.breaker import CircuitBreaker
from overlayd.podindex.reader import IndexReader, fetch_with
from overlayd.podindex.store import HttpStore, LocalStore, Store
from overlayd.ranking.analyzer import Analyzer
from overlayd.rerank.plugin import RerankPlugin
from overlayd.routing.strategies import Routes, load_strategy
from overlayd.search.compiler import CompiledQuery
from overlayd.search.engine import Engine
from overlayd.search.gate import Gate
from overlayd.solid.http.client import SolidClient
from overlayd.solid.http.fetch import Fetcher
from overlayd.solid.identity.credentials import load_credentials
from overlayd.solid.identity.verify import Verifier
from overlayd.solid.layout import Layout
from overlayd.wire.learning import NOT_LEARNING

if TYPE_CHECKING:
    from overlayd.api.front import Front
    from overlayd.learn.learner import Learner

log = structlog.get_logger()

CATALOG_FILE = "catalog.sqlite"
REGISTRATIONS = "registered"
PROOFS_FILE = "used-proofs"
_FIRST_RETRY, _LAST_RETRY = 1.0, 30.0


class Node:
    """One daemon. It makes every part from the configuration, plugs them together and runs them."""

    def __init__(self, folder: Path, config: Config, env: Env) -> None:
        self.folder = folder
        self.config = config
        self.env = env
        self.started = env.now()
        network, solid, index = config.network, config.solid, config.index

        settings = MeshSettings(
            network.listen, network.advertise, config.http_url, network.neighbours
        )
        self.mesh = open_mesh(folder, settings, solid=config.server, env=env)
        self.analyzer = Analyzer(self.mesh.roster.analyzer)
        self.layout = _layout(folder, config)
        path = folder / solid.credentials
        self.credentials = load_credentials(path) if path.exists() else None
        self.client = SolidClient(self.credentials, parallel=solid.parallel, env=env)
        routes = Routes({name: load_strategy(file, folder) for name, file in config.routes.items()})

        keys = Keys(self.mesh.membership.term_key, self.mesh.membership.tie_key)
        turns = Turns(env)  # For the indexer and the catalog, whose jobs are many and small.
        self.catalog = Catalog(
            folder / CATALOG_FILE, keys, env, memory=index.catalog_megabytes << 20, writing=turns
        )
        self.indexes = IndexReader(
            CircuitBreaker(fetch_with(self.client)),
            env,
            cache_bytes=index.cache_megabytes << 20,
            cache_seconds=index.cache_seconds,
        )
        self.registry = Registry(
            self.catalog,
            self.indexes,
            self._store,
            self.analyzer.version,
            env,
            folder / REGISTRATIONS,
        )
        self.operator: Operator | None = None
        self.fetch = Fetcher(config.allow_private)
        if self.layout:
            self.operator = Operator(
                self.layout,
                self.client,
                lambda url, accept: self.fetch(url, accept),  # A reload replaces it.
                self.registry,
                self.catalog,
                self.analyzer,
                turns,
                env,
            )
        self.pods = Pods(config.server, self.registry, self.catalog, self.operator)
        refresh = self.registry.refresh_for_query
        self.espresso = None
        if config.espresso.metaindexes:
            self.espresso = open_espresso(config, self.client, self.catalog, self.analyzer, env)
        views = Views(self.catalog, self.indexes, self.analyzer, env, refresh, solid.parallel)
        sources = [self.espresso] if self.espresso else []
        policy, trust = trust_of(config)
        gate = Gate(self.mesh, Verifier(policy, env), trust, env)
        gate.verifier.keep_proofs_in(folder / PROOFS_FILE)
        self.engine = Engine(self.mesh, views, gate, routes, network.lease_seconds, sources)
        self.rerank = RerankPlugin(
            self.engine, folder, global_statistics=config.ranking.global_statistics
        )
        self.sql = SqlService(self.mesh, self.engine, sql_settings(config), config.tables, folder)
        self.learner = self._open_learner() if config.learning.enabled else None
        self.clicks = self.learner.serving.click if self.learner else None
        self.engine.entry.steps.append(self.learner.serving.step if self.learner else _not_learning)
        self.rates = Rates(config.http.requests_per_second)
        self.front: Front | None = None
        self.reload_ok = True
        self.operations: dict[str, Operation] = {
            "search": taking(operations.SEARCH, partial(operations.search, self.engine.entry)),
            "train": taking(operations.TRAIN, partial(operations.train, self.engine)),
            "click": taking(operations.CLICK, partial(operations.click, self.clicks)),
            "learn": taking(("action", "version", "name"), self._learn),
            "sql": taking(SQL_FIELDS, self.sql.operation),
            "status": taking((), lambda _: status_of(self)),
            "revoke": taking(("name",), self._revoke),
            "reload": taking((), lambda _: reload(self)),
        }
        if self.espresso:
            self.operations["espresso"] = taking((), partial(report, self.espresso))

    async def run(self, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED) -> None:
        try:
            async with self.client, trio.open_nursery() as nursery:
                await nursery.start(self.engine.run)
                nursery.start_soon(self.rerank.run)
                await nursery.start(self.mesh.run)
                await nursery.start(self._serve_http)
                await nursery.start(self._keep_catalog)
                await nursery.start(
                    run_espresso, self.config, self.espresso, self.engine, self.mesh.name
                )
                await nursery.start(self._serve_jdbc)
                if self.learner:
                    nursery.start_soon(self.learner.run)
                await nursery.start(serve_socket, socket_path(self.folder), self.operations)
                if self.config.server and not self.credentials and not self.espresso:
                    log.warning(
                        "this node has no WebID, so it can hold no pods: run `overlayd connect`"
                    )
                log.info(
                    "running",
                    node=self.mesh.name,
                    listen=self.config.network.listen,
                    http=self.config.http_url,
                )
                task_status.started()
        finally:
            self.engine.gate.verifier.close()
            self.sql.close()
            self.catalog.close()

    def describe(self) -> dict[str, object]:
        """What anyone may know of this node."""
        return {
            "id": self.mesh.id,
            "name": self.mesh.name,
            "version": __version__,
            "url": self.config.http_url,
            "analyzer": self.analyzer.version,
            "solid": self.config.server,
            "webid": self.client.webid,
            "indexers": ["owner", "operator"] if self.operator else ["owner"],
            **({"learning": True} if self.learner else {}),
        }

    def _open_learner(self) -> "Learner":
        from overlayd.learn.learner import Learner

        return Learner(self.mesh, self.config.learning, self.folder, self.analyzer, self.env)

    async def _learn(self, exchange: Exchange) -> object:
        if self.learner is None:
            raise BadInput(NOT_LEARNING)
        return await self.learner.command(exchange.fields)

    def _store(self, pod: str) -> Store:
        if self.layout and self.layout.top_of(pod):
            return LocalStore(self.client, pod, self.layout, self.env)
        return HttpStore(self.client, pod)

    async def _serve_http(self, *, task_status: trio.TaskStatus[None]) -> None:
        http, url = self.config.http, self.config.http_url
        if not http.listen or not url:
            task_status.started()
            return
        from overlayd.api.front import Front
        from overlayd.api.http import HttpApi
        from overlayd.api.owners import Owners
        from overlayd.api.server import listen, serve_http, tls_context
        from overlayd.api.site import page_routes
        from overlayd.node.figures import open_monitor

        tls = None
        if http.certificate and http.key:
            tls = tls_context(self.folder / http.certificate, self.folder / http.key)
        api = HttpApi(url, self.engine, self.pods, self.describe, self.rates, self.clicks)
        owners = Owners(api, self.catalog, self._store, self.env)
        extra = [*open_monitor(self).routes(), *owners.routes(), *page_routes(api, self.mesh)]
        self.front = Front(partial(api.application, extra=extra), http.origins, tls)
        listeners = await listen(*addresses.split(http.listen), "http.listen")
        task_status.started()
        await serve_http(self.front, listeners, tls)

    async def _serve_jdbc(self, *, task_status: trio.TaskStatus[None]) -> None:
        jdbc = self.config.jdbc
        if not jdbc.listen:
            task_status.started()
            return
        from overlayd.api.server import listen
        from overlayd.espresso.drda.account import Account, read_password
        from overlayd.espresso.drda.listener import Database, Listener

        password = read_password(self.folder / (jdbc.password_file or FILE_NAME), jdbc.password)
        account = Account(jdbc.user, password)
        database = Database(jdbc.database, self.sql, account, jdbc.allow_partial)
        listeners = await listen(*addresses.split(jdbc.listen), "jdbc.listen")
        task_status.started()
        await Listener(database, self.env).serve(listeners)

    async def _keep_catalog(self, *, task_status: trio.TaskStatus[None]) -> None:
        index = self.config.index
        await self.registry.expire(index.max_age_seconds)
        if (
            not self.operator
            and not self.catalog.loaded
            and not (self.folder / REGISTRATIONS).exists()
        ):
            await self.catalog.mark_loaded()
        task_status.started()
        async with trio.open_nursery() as nursery:
            if self.operator:
                nursery.start_soon(self.operator.run, index.sweep_seconds)
            nursery.start_soon(_repeat, index.sweep_seconds, self.registry.recheck)
            if index.max_age_seconds:
                expire = partial(self.registry.expire, index.max_age_seconds)
                nursery.start_soon(_repeat, min(max(index.max_age_seconds / 20, 0.5), 60), expire)
            pause = _FIRST_RETRY
            while not await _tried(self._load):
                await trio.sleep(pause)
                pause = min(2 * pause, _LAST_RETRY)

    async def _load(self) -> None:
        if self.credentials and self.client.webid is None:
            await self.client.sign_in()
        if not await self.registry.restore():
            raise OverlaydError("some registered pods cannot be read yet")
        if self.operator:
            await self.operator.swept.wait()
        await self.catalog.mark_loaded()

    async def _revoke(self, exchange: Exchange) -> object:
        name = exchange.fields.get("name")
        if not isinstance(name, str):
            raise BadInput("revoke needs a name: that of the member to remove.")
        await self.mesh.revoke(name)
        return {"roster": self.mesh.roster.version}


def _not_learning(query: CompiledQuery) -> CompiledQuery:
    if query.request.consent:
        raise BadInput(NOT_LEARNING)
    if query.request.model == "learned":
        raise BadInput(
            'The model "learned" needs learning at the entry node. To turn that on, set '
            "`enabled = true` under [learning] in its overlayd.toml, and restart it."
        )
    return query


async def _repeat(seconds: float, job: Callable[[], Awaitable[None]]) -> None:
    while True:
        await trio.sleep(seconds)
        await _tried(job)


async def _tried(job: Callable[[], Awaitable[None]]) -> bool:
    try:
        await job()
    except (OverlaydError, OSError) as error:
        log.warning("the catalog is not up to date", reason=str(error))
        return False
    return True


def _layout(folder: Path, config: Config) -> Layout | None:
    if not config.solid.data or not config.server:
        return None
    root = folder / Path(config.solid.data).expanduser()
    if not root.is_dir():
        raise BadInput(f"solid.data: {root} is not a folder. Give the Solid server's data folder.")
    return Layout(config.server, root, subdomains=config.solid.subdomains)
