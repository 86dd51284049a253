"""Taking up a changed configuration without a restart: all of what can change, or none of it."""

from collections.abc import Callable, Iterator
from typing import Any

import structlog
from msgspec import structs

from overlayd.errors import BadInput, OverlaydError
from overlayd.node.config import Config, Section, load_config
from overlayd.node.identity import NodeCredentials, load_identity
from overlayd.node.logs import configure_logging
from overlayd.node.parts import Parts, trust_of
from overlayd.routing.strategies import Routes, load_strategy
from overlayd.solid.http.fetch import Fetcher

log = structlog.get_logger()

# Sections and keys. Any other, and so any that is added later, needs a restart.
LIVE = (
    "trust",
    "log",
    "routes",
    "solid.credentials",
    "index.cache_megabytes",
    "index.cache_seconds",
    "index.catalog_megabytes",
    "http.origins",
    "http.requests_per_second",
    "http.certificate",
    "http.key",
)


async def reload(node: Parts) -> dict[str, list[str]]:
    """Returns the keys that changed, and those that wait for a restart. Raises BadInput."""
    credentials = node.credentials
    try:
        config, changed, waiting = _merge(node.config, load_config(node.folder))
        apply = _prepare(node, config)
    except BadInput as error:
        node.reload_ok = False
        log.error("reload rejected: the old configuration stays", reason=str(error))
        raise
    apply()
    node.reload_ok = True
    node.sign_in.check_soon()
    if node.credentials != credentials and "solid.credentials" not in changed:
        changed.append("solid.credentials")
    log.info("reloaded", changed=changed)
    if waiting:
        log.warning("these settings need a restart", keys=waiting)
    if node.credentials and node.client.webid is None:
        try:
            await node.client.sign_in()
        except OverlaydError as error:
            log.warning("the node cannot sign in", reason=type(error).__name__)
    return {"changed": changed, "restart": waiting}


def _merge(old: Config, new: Config) -> tuple[Config, list[str], list[str]]:
    """The old configuration with the new one's live keys, those keys, and the others."""
    live = set(LIVE)
    if bool(old.http.certificate) != bool(new.http.certificate):
        live -= {"http.certificate", "http.key"}  # Turning TLS on or off changes the node's URL.
    config, changed, waiting = old, [], []
    for key, value in _differences(old, new):
        section, _, name = key.partition(".")
        if live.isdisjoint((key, section)):
            waiting.append(key)
            continue
        changed.append(key)
        whole = structs.replace(getattr(config, section), **{name: value}) if name else value
        config = structs.replace(config, **{section: whole})
    return config, changed, waiting


def _differences(old: Section, new: Section, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name in old.__struct_fields__:
        before, after = getattr(old, name), getattr(new, name)
        if isinstance(before, Section):
            yield from _differences(before, after, f"{prefix}{name}.")
        elif before != after:
            yield prefix + name, after


def _prepare(node: Parts, config: Config) -> Callable[[], None]:
    """Reads every file that the configuration names. What it returns cannot fail or block."""
    http, index, tls = config.http, config.index, None
    credentials, routes = _credentials(node, config), _routes(node, config)
    if node.http_app and http.certificate and http.key:
        from overlayd.api.server import tls_context

        tls = tls_context(node.folder / http.certificate, node.folder / http.key)

    def apply() -> None:
        if config.log != node.config.log:
            configure_logging(config.log)
        if config.trust != node.config.trust:
            node.engine.retrust(*trust_of(config))
            node.fetch = Fetcher(config.allow_private)
        if credentials and credentials != node.credentials:
            node.client.use(credentials)
        if node.http_app:
            node.http_app.replace(http.origins, tls)
        if index != node.config.index:
            node.indexes.limit(index.cache_megabytes << 20, index.cache_seconds)
            node.catalog.limit(index.catalog_megabytes << 20)
        node.rates.per_second = http.requests_per_second
        node.engine.entry.routes = routes
        node.credentials, node.config = credentials, config

    return apply


def _credentials(node: Parts, config: Config) -> NodeCredentials | None:
    path = node.folder / config.solid.credentials
    try:
        # A node that lost its WebID could read no index, and would take every pod for withdrawn.
        return load_identity(path) if node.credentials or path.exists() else None
    except (BadInput, OSError) as error:
        raise BadInput(f"solid.credentials: {error}") from None


def _routes(node: Parts, config: Config) -> Routes:
    strategies = {}
    for name, file in config.routes.items():
        try:
            strategies[name] = load_strategy(file, node.folder)
        except BadInput as error:
            raise BadInput(f"routes.{name}: {error}") from None
    return Routes(strategies)
