"""A node's one TOML file. config/overlayd.toml explains every key."""

import difflib
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
import msgspec.inspect
from msgspec import Meta

from overlayd.errors import BadInput, Malformed
from overlayd.espresso.settings import SqlSettings, TableSettings, check_tables
from overlayd.mesh import addresses
from overlayd.podindex.extract.decoding import decode_text
from overlayd.solid import urls
from overlayd.solid.http.fetch import Allowance
from overlayd.wire.learning import LearningSettings

VERSION = 1
FILE_NAME = "overlayd.toml"
MAX_FILE_BYTES = 2**20

DEFAULT_LISTEN = "127.0.0.1:7400"
DEFAULT_HTTP = "127.0.0.1:8100"

Megabytes = Annotated[int, Meta(ge=0, le=2**20)]
Seconds = Annotated[float, Meta(ge=0, le=10**9)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Network(Section, frozen=True):
    listen: str = DEFAULT_LISTEN
    advertise: str | None = None
    neighbours: tuple[str, ...] = ()
    lease_seconds: Annotated[float, Meta(ge=0, le=60)] = 60.0


class Solid(Section, frozen=True):
    url: str | None = None
    credentials: str = "credentials.json"
    data: str | None = None
    subdomains: bool = False
    parallel: Annotated[int, Meta(ge=1, le=256)] = 8


class Index(Section, frozen=True):
    cache_megabytes: Megabytes = 64
    cache_seconds: Seconds = 60.0
    catalog_megabytes: Megabytes = 128
    max_age_seconds: Seconds = 0.0
    sweep_seconds: Annotated[float, Meta(ge=1, le=10**9)] = 900.0


class Http(Section, frozen=True):
    listen: str = DEFAULT_HTTP
    url: str | None = None
    certificate: str | None = None
    key: str | None = None
    origins: tuple[str, ...] = ("*",)
    requests_per_second: Annotated[float, Meta(gt=0, le=10**6)] = 100.0


class Trust(Section, frozen=True):
    own_assertions: bool = True
    assertions_from: tuple[str, ...] = ()
    entry_nodes: tuple[str, ...] = ("*",)
    issuers: tuple[str, ...] = ()
    client_ids: tuple[str, ...] = ()
    allow_private: tuple[str, ...] = ()


class Jdbc(Section, frozen=True):
    listen: str = ""
    allow_remote_clear_text: bool = False
    database: Annotated[str, Meta(min_length=1, max_length=128)] = "gaiandb"
    user: Annotated[str, Meta(min_length=1, max_length=128)] = "gaiandb"
    password: str | None = None
    password_file: str | None = None
    allow_partial: bool = False


class Espresso(Section, frozen=True):
    metaindexes: Annotated[tuple[str, ...], Meta(max_length=64)] = ()
    layout: Literal["auto", "trie", "flat"] = "auto"
    private_files: bool = False
    summary_seconds: Seconds = 0.0
    searcher: str = ""
    searcher_allow_partial: bool = False


class Ranking(Section, frozen=True):
    global_statistics: bool = False


class Log(Section, frozen=True):
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "text"] = "auto"


class Config(Section, frozen=True):
    """A node's `overlayd.toml`, with one field for each section."""

    version: int = VERSION
    network: Network = Network()
    solid: Solid = Solid()
    index: Index = Index()
    http: Http = Http()
    trust: Trust = Trust()
    jdbc: Jdbc = Jdbc()
    espresso: Espresso = Espresso()
    ranking: Ranking = Ranking()
    learning: LearningSettings = LearningSettings()
    log: Log = Log()
    routes: dict[str, str] = {}
    sql: SqlSettings = SqlSettings()
    tables: dict[str, TableSettings] = {}

    @property
    def server(self) -> str | None:
        return urls.container(self.solid.url) if self.solid.url else None

    @property
    def metaindexes(self) -> list[str]:
        """Each may be given as a URL, or as a path under the Solid server's."""
        given = self.espresso.metaindexes
        return [urls.canonical(u if "://" in u else f"{self.server}{u.lstrip('/')}") for u in given]

    @property
    def http_url(self) -> str | None:
        """Where readers reach this node, and so what their proofs must name."""
        if self.http.url or not self.http.listen:
            return urls.container(self.http.url) if self.http.url else None
        return urls.container(
            f"{'https' if self.http.certificate else 'http'}://{self.http.listen}"
        )

    @property
    def allow_private(self) -> tuple[str, ...]:
        """The node's own Solid server is no stranger, wherever it is."""
        if self.server is None:
            return self.trust.allow_private
        host = self.server.split("/")[2].rpartition(":")[0] or self.server.split("/")[2]
        subdomains = (f"*.{host}",) if self.solid.subdomains else ()
        return (*self.trust.allow_private, urls.origin(self.server), *subdomains)


def is_loopback(address: str) -> bool:
    host = addresses.split(address)[0]
    return host in ("localhost", "::1") or bool(re.fullmatch(r"127(\.[0-9]+){3}", host))


def is_wildcard(address: str) -> bool:
    return addresses.split(address)[0] in ("0.0.0.0", "::")


def load_config(folder: Path) -> Config:
    path = folder / FILE_NAME
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise BadInput(
            f"There is no node in {folder}. Make one with `overlayd init`, "
            "or name a node's folder with --node."
        ) from None
    except OSError as error:
        raise BadInput(f"Cannot read {path}: {error.strerror}.") from None
    try:
        if len(content) > MAX_FILE_BYTES:
            raise BadInput(f"it is over {MAX_FILE_BYTES:,} bytes.")
        return parse_config(decode_text(content))
    except (BadInput, Malformed) as error:
        raise BadInput(f"{path}: {error}") from None


def parse_config(text: str) -> Config:
    try:
        fields = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInput(f"not valid TOML: {error}.") from None
    version = fields.get("version", VERSION)
    if isinstance(version, int) and version != VERSION:
        raise BadInput(f"version: this release reads {VERSION}, not {version!r}. Upgrade overlayd.")
    try:
        config = msgspec.convert(fields, Config)
    except msgspec.ValidationError as error:
        raise BadInput(_explain(str(error))) from None
    _check(config)
    return config


def _explain(message: str) -> str:
    problem, _, place = message.partition(" - at `$.")
    key = place.rstrip("`")
    known = _keys()
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL):
        key = f"{key}.{unknown[1]}".lstrip(".")
        moved = [name for name in known if name.endswith("." + unknown[1])]
        close = moved or difflib.get_close_matches(key, known, 1)
        return f"{key}: unknown key." + (f" Did you mean {' or '.join(close)}?" if close else "")
    kind = known.get(key)
    if isinstance(kind, msgspec.inspect.LiteralType):
        return f"{key}: must be one of {', '.join(map(repr, kind.values))}."
    for ours, theirs in {
        "str": "text in quotes",
        "object": "a [section]",
        "array": "a [list]",
    }.items():
        problem = problem.replace(f"`{ours}`", theirs).replace(f"`{ours} | null`", theirs)
    for ours, theirs in {
        "int": "a whole number",
        "float": "a number",
        "bool": "true or false",
    }.items():
        problem = problem.replace(f"`{ours}`", theirs)
    return f"{key}: {problem[0].lower()}{problem[1:]}."


def _keys(kind: type = Config, prefix: str = "") -> dict[str, object]:
    keys: dict[str, object] = {}
    for field in msgspec.structs.fields(kind):
        keys[prefix + field.name] = msgspec.inspect.type_info(field.type)
        if isinstance(field.type, type) and issubclass(field.type, msgspec.Struct):
            keys |= _keys(field.type, f"{prefix}{field.name}.")
    return keys


def _check_jdbc_address(jdbc: Jdbc) -> None:
    host = addresses.split(jdbc.listen)[0]
    if not is_loopback(jdbc.listen) and not jdbc.allow_remote_clear_text:
        raise BadInput(
            f"{host} is not loopback. Derby's protocol sends the password and all rows in clear "
            "text, and its user can search as anyone. Use 127.0.0.1 and a tunnel, "
            "or set jdbc.allow_remote_clear_text = true."
        )


def _check_metaindexes(config: Config) -> None:
    for url in config.metaindexes if config.server else ():
        if not urls.on_server(url, config.server or ""):
            raise BadInput(f"{url} is not on this node's Solid server, {config.server}.")


def _check_searcher(address: str) -> None:
    if not is_loopback(address):
        raise BadInput("it must be loopback, such as 127.0.0.1:8080: its callers name any reader.")


def _check(config: Config) -> None:
    network, solid, http = config.network, config.solid, config.http
    checks: list[tuple[str, Any, Callable[[Any], object]]] = [
        ("network.listen", network.listen or " ", addresses.split),
        ("network.advertise", network.advertise, addresses.split),
        ("solid.url", solid.url, urls.container),
        ("http.listen", http.listen, addresses.split),
        ("http.url", http.url, urls.container),
        ("jdbc.listen", config.jdbc.listen, lambda _: _check_jdbc_address(config.jdbc)),
        ("espresso.metaindexes", config.espresso.metaindexes, lambda _: _check_metaindexes(config)),
        ("espresso.searcher", config.espresso.searcher, _check_searcher),
        ("trust.allow_private", config.trust.allow_private, Allowance),
        *(("trust.issuers", issuer, urls.canonical) for issuer in config.trust.issuers),
    ]
    for key, value, check in checks:
        try:
            if value:
                check(value)
        except BadInput as error:
            raise BadInput(f"{key}: {error}") from None
    check_tables(config.tables)
    if is_wildcard(network.advertise or network.listen):
        raise BadInput(
            "network.advertise: set it to the HOST:PORT at which others reach this node."
        )
    if http.listen and is_wildcard(http.listen) and not http.url:
        raise BadInput("http.url: set it to the URL at which readers reach this node.")
    if config.jdbc.listen and bool(config.jdbc.password) == bool(config.jdbc.password_file):
        raise BadInput("jdbc.password and jdbc.password_file: set exactly one.")
    if bool(http.certificate) != bool(http.key):
        raise BadInput("http.certificate and http.key: set both or neither.")
    if (config.espresso.metaindexes or config.espresso.searcher) and not solid.url:
        raise BadInput("solid.url: set it to the address of the server that holds ESPRESSO's pods.")
    if 0 < config.espresso.summary_seconds < 1:
        raise BadInput("espresso.summary_seconds: give at least 1, or 0 for no summaries.")
    if solid.data and not solid.url:
        raise BadInput("solid.url: set it to the address of the server whose data folder is given.")
