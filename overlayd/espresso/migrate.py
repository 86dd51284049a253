"""GaianDB's settings in overlayd's terms. Each one is either imported or reported."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from overlayd.errors import BadInput
from overlayd.espresso.properties import read_properties, workspace_path
from overlayd.espresso.scratch import WHY, Scratch
from overlayd.espresso.settings import BUILT_IN, check_table_name, parse_columns

DEFAULT_PORT = 6414
DEFAULT_USER = DEFAULT_DATABASE = "gaiandb"
# What GaianDB ships with, and takes if no password is set.
STOCK_PASSWORD = "passw0rd"

_LOG_LEVELS = {"NONE": "warning", "LESS": "info", "MORE": "info", "ALL": "debug"}
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " "}
_GUARDS = r"SQL_(RESULT|QUERY)_FILTER|ACCESS_(HOSTS|CLUSTERS).*|DISCOVERY_HOSTS"
_WHY_NOT = (
    (
        r"DISCOVER.*|MULTICAST_.*|M(IN|AX)_DISCOVERED_.*|DEFINED_GAIAN_.*|CONNECTION_STRATEGY",
        "nodes join by invitation (`overlayd invite`), and choose their own links",
    ),
    (r"ACCESS_(HOSTS|CLUSTERS).*", "only members can connect; see trust.entry_nodes"),
    (r"ALLOW_PROPAGATED_WRITES", "SQL is read-only"),
    (r"ALLOW_SQL_API_CONFIGURATION", "settings are changed in overlayd.toml, never through SQL"),
    (r"MAX_PROPAGATION", "a query reaches every member; the _0 and _1 views limit its depth"),
    (r"LOGLEVEL", "it is not NONE, LESS, MORE or ALL"),
    (r"LOGFILE_.*|LOGPERF", "the log goes to standard error, for the service manager to keep"),
    (r"SOLID.*_(CSV|RESPONSE)_FILE_PATH", "results never pass through files"),
    (r"SOLID.+_API_URL", "of ESPRESSO's connectors, only keyword search is built in"),
    (r"GAIAN_CONNECTIONS_CHECKER_.*", "links have their own heartbeats"),
    (r"SQL_(RESULT|QUERY)_FILTER", "policy plug-ins are not run"),
    (r".*_CONSTANTS", "constant columns are not supported"),
    (r".*_(DRIVER|URL|USR|PWD)", "of other databases, only SQLite files can be a table's source"),
    (r"GAIANDB_JAR_MD5|MAX_POOLSIZES|NETWORK_DRIVER.*|.*_SIZE", "it concerns only GaianDB's code"),
)


@dataclass(frozen=True, slots=True)
class Setting:
    key: tuple[str, str]
    value: object
    origin: str


@dataclass(slots=True)
class Migration:
    settings: list[Setting] = field(default_factory=list)
    scratch: Scratch = field(default_factory=Scratch)
    password: str = STOCK_PASSWORD
    port: int = DEFAULT_PORT
    searcher_port: int | None = None
    # Keys and reasons. No value is repeated here, as any may be a secret.
    left_out: dict[str, str] = field(default_factory=dict)
    replaced: list[str] = field(default_factory=list)  # Keys that defined a built-in table.
    used: set[str] = field(default_factory=set)  # Keys that several tables may share.
    warnings: list[str] = field(default_factory=list)


def plan_migration(path: Path) -> Migration:
    rest = {key: value.strip() for key, value in read_properties(path).items()}
    if not any(re.search(r"_DEF$|^(GAIAN|SOLID|DISCOVERY)_|^LOGLEVEL$", key) for key in rest):
        raise BadInput(f"{path} has none of GaianDB's settings. Give gaiandb_config.properties.")
    workspace = path.resolve().parent
    plan = Migration(scratch=Scratch.of(rest, workspace))
    plan.settings.append(Setting(("sql", "shapes"), "espresso", "ESPRESSO's tables"))
    _listener(rest, workspace, plan)
    _general(rest, plan)
    # Longest first, so that LT_A's keys are not taken for LT's.
    names = [key.removesuffix("_DEF") for key in rest if key.endswith("_DEF")]
    for name in sorted(names, key=lambda name: (-len(name), name)):
        _table(name, rest, workspace, plan)
    for key in rest.keys() - plan.used:
        reasons = (why for pattern, why in _WHY_NOT if re.fullmatch(pattern, key))
        unknown = "its table has no _DEF" if re.search(r"_DS\d+_", key) else "it has no equivalent"
        plan.left_out.setdefault(key, next(reasons, unknown))
    return plan


def _listener(rest: dict[str, str], workspace: Path, plan: Migration) -> None:
    beside = workspace / "derby.properties"
    derby = read_properties(beside) if beside.is_file() else {}
    user = rest.pop("GAIAN_NODE_USR", "") or DEFAULT_USER
    database = rest.pop("GAIAN_NODE_DB", "") or DEFAULT_DATABASE
    if user != DEFAULT_USER:
        plan.settings.append(Setting(("jdbc", "user"), user, "GAIAN_NODE_USR"))
    if database != DEFAULT_DATABASE:
        plan.settings.append(Setting(("jdbc", "database"), database, "GAIAN_NODE_DB"))
    given = rest.pop("GAIAN_NODE_PWD", "")
    if given.startswith("'"):
        given = _unscramble(given[1:], "GAIAN_NODE_PWD")
    plan.password = given or derby.get(f"derby.user.{user}", "").strip() or STOCK_PASSWORD
    for key, value in derby.items():
        if key == "derby.drda.portNumber" and (port := _number(value, 65_535)):
            plan.port = port
        elif key.startswith("derby.user.") and key != f"derby.user.{user}":
            plan.left_out[key] = "the listener has one user"
        elif key in ("derby.drda.host", "derby.drda.sslMode"):
            plan.left_out[key] = "the listener is on loopback, without TLS; see jdbc.listen"
        elif not key.startswith("derby.user."):
            plan.left_out[key] = "it concerns only Derby's code"


def _unscramble(text: str, key: str) -> str:
    """GaianDB stores a password mirrored within printable ASCII, and turned by its key's name."""
    if not re.fullmatch(r"[!-~]*", text):
        raise BadInput(f"{key} cannot be unscrambled. Write the password there as plain text.")
    plain = []
    for at, character in enumerate(text):
        mirrored = ord("!") + ord("~") - ord(character)
        # Each half of the 94 characters is a ring of its own.
        ring = ord("!") if mirrored < ord("P") else ord("P")
        turn = abs(ord(key[at % len(key)]) - ord("O"))
        plain.append(chr(ring + (mirrored - ring + turn) % 47))
    return "".join(plain)


def _general(rest: dict[str, str], plan: Migration) -> None:
    if level := _LOG_LEVELS.get(rest.get("LOGLEVEL", "").upper()):
        del rest["LOGLEVEL"]
        plan.settings.append(Setting(("log", "level"), level, "LOGLEVEL"))
    if milliseconds := _number(rest.get("EXEC_TIMEOUT_MS", ""), 600_000):
        del rest["EXEC_TIMEOUT_MS"]
        seconds = milliseconds / 1000
        plan.settings.append(Setting(("sql", "timeout_seconds"), seconds, "EXEC_TIMEOUT_MS"))
    elif "EXEC_TIMEOUT_MS" in rest:
        plan.left_out["EXEC_TIMEOUT_MS"] = "sql.timeout_seconds is above 0 and at most 600"
    if "SOLID_API_URL" in rest:
        try:
            plan.searcher_port = urlsplit(rest.pop("SOLID_API_URL")).port or 80
        except ValueError:
            plan.left_out["SOLID_API_URL"] = "it is not a URL"


def _table(name: str, rest: dict[str, str], workspace: Path, plan: Migration) -> None:
    pattern = rf"{re.escape(name)}_(?:DEF|(DS\d+)_(.+))"
    matches = [found for key in rest if (found := re.fullmatch(pattern, key))]
    sources: dict[str, dict[str, str]] = {}
    for found in matches:
        if found[1]:
            sources.setdefault(found[1], {})[found[2]] = rest.pop(found[0])
    definition, keys = rest.pop(f"{name}_DEF"), [found[0] for found in matches]
    if rest.get(f"{name}_CONSTANTS") == "":
        del rest[f"{name}_CONSTANTS"]
    if name.upper() in BUILT_IN:
        plan.replaced += keys
        if name.upper() == "LTSOLID" and re.match(r"TERM\b", definition, re.IGNORECASE):
            plan.settings.append(Setting(("sql", "ltsolid_columns"), "older", f"{name}_DEF"))
        return
    for label, fields in list(sources.items()):
        written = fields.get("ARGS", "").replace("\0", "")
        if plan.scratch.covers(name, workspace_path(written, workspace)):
            del sources[label]
            # A table that had no other source goes too, or it would seem to be empty.
            lost = [f"{name}_{label}_{key}" for key in fields] if sources else keys
            plan.left_out |= dict.fromkeys(lost, f"the source is never imported, as {WHY}")
            if not sources:
                return
    try:
        check_table_name(name)
        columns = [column.name for column in parse_columns(definition)]
    except BadInput as error:
        plan.left_out |= dict.fromkeys(keys, str(error).rstrip("."))
        return

    imported = []
    for label, fields in sorted(sources.items()):
        prefix = f"{name}_{label}_"
        every_key = [prefix + key for key in fields]
        connection = fields.get("CONNECTION", "").partition(" ")[0]
        try:
            source = _source(fields, columns, rest, workspace)
        except BadInput as error:
            plan.left_out |= dict.fromkeys(every_key, str(error))
            plan.warnings.append(f"{name} will lack the rows of {name}_{label}: {error}.")
            continue
        imported.append(source)
        plan.used |= {f"{connection}_URL", f"{connection}_DRIVER"}
        plan.left_out |= {prefix + key: "it has no equivalent" for key in fields}
        if not Path(str(source["file"])).is_file():
            plan.warnings.append(f"{name}'s file {source['file']} is missing.")
    table: dict[str, object] = {"columns": definition, "sources": imported}
    if guards := [key for key in rest if re.fullmatch(_GUARDS, key) and rest[key]]:
        table["nodes"] = []
        plan.warnings.append(
            f"{guards[0]} limited who saw {name}'s rows, so no other node may read them until you "
            f"set tables.{name}.nodes. This node's own users see them all."
        )
    plan.settings.append(Setting(("tables", name), table, f"{name}_*"))


def _source(
    fields: dict[str, str], columns: list[str], rest: dict[str, str], workspace: Path
) -> dict[str, object]:
    """Takes out of `fields` those that it uses."""
    options = fields.pop("OPTIONS", "").upper().replace(",", " ").split()
    by_position = "MAP_COLUMNS_BY_POSITION" in options
    # Whether rows are held in memory changes no answer.
    if set(options) - {"MAP_COLUMNS_BY_POSITION", "INMEMORY"}:
        fields["OPTIONS"] = ""
    mapped = [fields.pop(f"C{at}", "").upper() for at in range(1, len(columns) + 1)]
    source: dict[str, object]
    if fields.pop("VTI", "") == "com.ibm.db2j.FileImport" and fields.get("ARGS"):
        file = _path(fields.pop("ARGS"), workspace)
        source = {"file": str(file), **_csv_format(file, workspace)}
        numbered = not source.get("header")
    else:
        connection, _, table = fields.pop("CONNECTION", "").partition(" ")
        url, table = rest.get(f"{connection}_URL", ""), table.strip() or fields.pop("TABLE", "")
        if not (url.startswith("jdbc:sqlite:") and re.fullmatch(r"\w+", table)):
            raise BadInput("only a CSV file or a SQLite table can be a source")
        file = _path(url.removeprefix("jdbc:sqlite:"), workspace)
        source, numbered = {"file": str(file), "table": table}, False

    # Without a header, a file's columns are called COLUMN1, COLUMN2 and so on.
    places = [f"COLUMN{at}" for at in range(1, len(columns) + 1)]
    defaults = places if by_position else columns
    wanted = [given or default for given, default in zip(mapped, defaults, strict=True)]
    if wanted == places and (numbered or by_position):
        return source | {"match": "position"}
    numbers = [_number(name.removeprefix("COLUMN"), 16_384) for name in wanted]
    if numbered and all(numbers):
        return source | {"match": "position", "positions": numbers}
    if wanted == columns and not numbered:
        return {key: value for key, value in source.items() if key != "header"}
    raise BadInput("its columns go by other names than the table's; declare it by hand")


def _csv_format(file: Path, workspace: Path) -> dict[str, object]:
    """From the file's control file, if it has one."""
    folders = [file.parent]
    parts = file.parent.parts[1:]
    folders += [
        workspace.joinpath("FileImportControls", *parts[at:]) for at in range(len(parts) + 1)
    ]
    names = (f"{file.name}.properties", "FileImportDefaults.properties")
    path = next((f / name for f in folders for name in names if (f / name).is_file()), None)
    control = {key: value.strip() for key, value in read_properties(path).items()} if path else {}
    separator = control.get("FieldSeparator", "")
    separator = _SEPARATORS.get(separator.lower(), separator)
    quotes = {control.get(f"Field{end}Delimiter") or '"' for end in ("Start", "End")}
    if control.get("ColumnWidths") or len(separator) > 1 or separator == '"' or quotes != {'"'}:
        raise BadInput(f"{path} describes a layout that is not CSV")
    found: dict[str, object] = {"delimiter": separator} if separator else {}
    if control.get("ColumnDefinition", "").upper() == "TRUE":
        found["header"] = True
    return found


def _path(written: str, workspace: Path) -> Path:
    if not written.isprintable() or "*" in written:
        raise BadInput("its path does not name one file")
    return workspace_path(written, workspace)


def _number(text: str, most: int) -> int | None:
    return int(text) if re.fullmatch(r"\s*[0-9]{1,9}\s*", text) and 0 < int(text) <= most else None
