"""`overlayd migrate`."""

import re
import stat
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from overlayd.cli.output import printable
from overlayd.client.folder import node_folder
from overlayd.errors import BadInput
from overlayd.espresso.doctor import SHARED_NAMES
from overlayd.espresso.migrate import STOCK_PASSWORD, Migration, Setting, plan_migration
from overlayd.espresso.scratch import WHY
from overlayd.files import write_atomically
from overlayd.node.config import FILE_NAME, Config, load_config, parse_config
from overlayd.node.espresso import PASSWORD_FILE
from overlayd.node.lock import running_pid
from overlayd.podindex.extract.decoding import decode_text
from overlayd.wire.schema import NAME_PATTERN


def run(options: Namespace) -> None:
    folder = node_folder(options.node)
    before, plan = load_config(folder), plan_migration(options.properties)
    path, secret = (folder / FILE_NAME).resolve(), folder / PASSWORD_FILE
    original = re.sub(r"\r\n?", "\n", decode_text(path.read_bytes()))
    document = tomlkit.parse(original)

    imported = [Setting(("jdbc", "listen"), f"127.0.0.1:{plan.port}", "GaianDB's port")]
    has_password = bool(before.jdbc.password or before.jdbc.password_file)
    if not has_password:
        imported.append(Setting(("jdbc", "password_file"), PASSWORD_FILE, "GaianDB's password"))
    asked = list(_asked_for(options, before, plan))
    keys = {setting.key for setting in asked}
    changed = [setting for setting in asked if _put(document, setting)]
    kept = ["the listener's password"] if has_password else []
    for setting in (s for s in imported + plan.settings if s.key not in keys):
        present = _present(document, setting.key)
        # The example configuration has these for a listener that is off, and for no choice made.
        if present in (None, "", "auto") and _put(document, setting):
            changed.append(setting)
        elif present != setting.value:
            kept.append(f"{'.'.join(setting.key)}, where {setting.origin} differs")
    text = tomlkit.dumps(document)
    try:
        after = parse_config(text)
    except BadInput as error:
        raise BadInput(f"Nothing was changed, as {path} would not be valid: {error}") from None

    password = plan.password.encode() + b"\n"
    if not has_password and secret.exists() and secret.read_bytes() != password:
        raise BadInput(f"{secret} is in the way. Move it, or name it as jdbc.password_file.")
    if not options.dry_run:
        if not has_password:
            write_atomically(secret, password)
        if text != original:
            write_atomically(path, text.encode(), mode=stat.S_IMODE(path.stat().st_mode))

    if not has_password and plan.password == STOCK_PASSWORD:
        plan.warnings.append(
            "The password is GaianDB's stock one, and with it any user of this machine can search "
            f"as anyone. Change it in {secret}, and in your apps."
        )
    plan.warnings += [
        f"Delete {source.file} from tables.{name} in {path}: {WHY}."
        for name, table in after.tables.items()
        for source in table.sources
        if plan.scratch.covers(name, folder / source.file)
    ]
    _report(changed, kept, plan, after)
    if options.dry_run:
        print("Dry run: nothing was written.")
    else:
        step = "restart the node" if running_pid(folder) else "`overlayd run`"
        print(printable(f"{path} is up to date. Next: stop GaianDB, then {step}."))


def _asked_for(options: Namespace, config: Config, plan: Migration) -> Iterator[Setting]:
    """Flags replace a value that is set already, and add to a list."""
    if options.port is not None:
        if not 0 < options.port < 65_536:
            raise BadInput("--port: a port is from 1 to 65535.")
        yield Setting(("jdbc", "listen"), f"127.0.0.1:{options.port}", "--port")
    if options.metaindex:
        merged = dict.fromkeys([*config.espresso.metaindexes, *options.metaindex])
        yield Setting(("espresso", "metaindexes"), list(merged), "--metaindex")
    if options.private_files:
        yield Setting(("espresso", "private_files"), True, "--private-files")
    if options.searcher:
        if plan.searcher_port is None:
            raise BadInput("--searcher: there is no SOLID_API_URL. Set espresso.searcher yourself.")
        yield Setting(("espresso", "searcher"), f"127.0.0.1:{plan.searcher_port}", "SOLID_API_URL")
    elif plan.searcher_port:
        plan.left_out["SOLID_API_URL"] = "LTSOLID needs no searcher; --searcher keeps one for apps"
    names = [name.strip() for given in options.trust for name in given.split(",")]
    for name in names:
        if not re.match(NAME_PATTERN, name):
            raise BadInput(f"--trust: {name[:70]!r} is not a node's name. See `overlayd status`.")
    if names := ["*"] if options.trust_all else names:
        merged = dict.fromkeys([*config.trust.assertions_from, *names])
        flag = "--trust-all" if options.trust_all else "--trust"
        yield Setting(("trust", "assertions_from"), list(merged), flag)


def _present(document: tomlkit.TOMLDocument, key: tuple[str, str]) -> object:
    section = document.unwrap().get(key[0], {})
    return next((value for name, value in section.items() if name.upper() == key[1].upper()), None)


def _put(document: tomlkit.TOMLDocument, setting: Setting) -> bool:
    """Whether it changed anything."""
    present, (name, key) = _present(document, setting.key), setting.key
    if present == setting.value:
        return False
    if name not in document:
        document[name] = tomlkit.table(is_super_table=name == "tables")
    section: Any = document[name]
    if isinstance(present, list) and isinstance(setting.value, list):
        # In place, so that comments inside the list stay.
        section[key].extend(item for item in setting.value if item not in present)
    elif isinstance(setting.value, dict) and isinstance(section, InlineTable):
        section[key] = tomlkit.inline_table()
        section[key].update(setting.value)
    else:
        section[key] = setting.value
    return True


def _report(changed: list[Setting], kept: list[str], plan: Migration, config: Config) -> None:
    def shown(setting: Setting) -> str:
        if isinstance(setting.value, dict):
            who = "no other node" if "nodes" in setting.value else "every member"
            return f"[{'.'.join(setting.key)}], which {who} may read"
        return f"{'.'.join(setting.key)} = {tomlkit.item(setting.value).as_string()}"

    by_reason: dict[str, list[str]] = {}
    for key, reason in sorted(plan.left_out.items()):
        by_reason.setdefault(reason, []).append(key)
    sections = {
        "Set": [f"{shown(setting)} (from {setting.origin})" for setting in changed],
        "Kept as you have it": kept,
        "Built in, so not needed": [", ".join(sorted(plan.replaced))] if plan.replaced else [],
        "Not imported": [f"{', '.join(keys)}: {reason}." for reason, keys in by_reason.items()],
        "Trust": list(_trust(config)),
        "Warnings": [*plan.warnings, *_warnings(config)],
    }
    wrapper = textwrap.TextWrapper(
        100, "  ", "    ", break_long_words=False, break_on_hyphens=False
    )
    for title, lines in sections.items():
        if lines:
            print(f"{title}:")
            for line in map(printable, lines):
                print(wrapper.fill(line))
            print()


def _trust(config: Config) -> Iterator[str]:
    yield "ESPRESSO's queries name a WebID and do not prove it."
    if config.trust.own_assertions:
        yield "Whoever has this node's JDBC password or socket can search its pods as anyone."
    else:
        yield "This node refuses such queries from its own apps, as trust.own_assertions is off."
    if config.espresso.searcher:
        yield f"{config.espresso.searcher} takes them from any user of this machine."
    if names := config.trust.assertions_from:
        who = "every member, present or future" if "*" in names else ", ".join(names)
        yield (
            f"This node takes the word of {who}. Their operators, and whoever has one of their "
            "JDBC passwords, can search this server's pods as anyone."
        )
    else:
        yield (
            "This node takes no other node's word, so such a query at another node fails as "
            "partial. Name the nodes that your apps connect to with --trust NODE."
        )


def _warnings(config: Config) -> Iterator[str]:
    if not config.espresso.metaindexes:
        yield "No ESPRESSO index will be searched. Name this server's MetaIndex with --metaindex."
    elif config.espresso.private_files:
        yield SHARED_NAMES
    else:
        yield (
            "Only public files of ESPRESSO's pods are searched, so a query that names a WebID "
            "fails as partial. Read about --private-files in docs/espresso/migration.md."
        )
