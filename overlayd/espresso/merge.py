"""Merging a migration into a node's configuration. The operator's settings and comments stay."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from overlayd.errors import BadInput
from overlayd.espresso.migrate import Migration, Setting
from overlayd.espresso.settings import PASSWORD_FILE
from overlayd.wire.schema import NAME_PATTERN


@dataclass(frozen=True, slots=True)
class Choices:
    """What GaianDB's files cannot say, as the flags of `overlayd migrate` give it."""

    port: int | None
    metaindexes: Sequence[str]
    private_files: bool
    searcher: bool
    trust: Sequence[str]
    trust_all: bool


@dataclass(frozen=True, slots=True)
class Merged:
    text: str
    changed: list[Setting]
    kept: list[str]  # What was left as it is, though GaianDB's setting differs.
    takes_password: bool  # Whether GaianDB's is now to be written to PASSWORD_FILE.


def merge(config: str, plan: Migration, choices: Choices) -> Merged:
    """`config` is the text of a valid overlayd.toml. Raises BadInput."""
    document = tomlkit.parse(config)
    imported = [Setting(("jdbc", "listen"), f"127.0.0.1:{plan.port}", "GaianDB's port")]
    has_password = any(_present(document, ("jdbc", key)) for key in ("password", "password_file"))
    if not has_password:
        imported.append(Setting(("jdbc", "password_file"), PASSWORD_FILE, "GaianDB's password"))
    asked = list(_asked_for(choices, document, plan))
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
    return Merged(tomlkit.dumps(document), changed, kept, takes_password=not has_password)


def _asked_for(
    choices: Choices, document: tomlkit.TOMLDocument, plan: Migration
) -> Iterator[Setting]:
    """Flags replace a value that is set already, and add to a list."""
    if choices.port is not None:
        if not 0 < choices.port < 65_536:
            raise BadInput("--port: a port is from 1 to 65535.")
        yield Setting(("jdbc", "listen"), f"127.0.0.1:{choices.port}", "--port")
    if choices.metaindexes:
        yield _extended(document, ("espresso", "metaindexes"), choices.metaindexes, "--metaindex")
    if choices.private_files:
        yield Setting(("espresso", "private_files"), True, "--private-files")
    if choices.searcher:
        if plan.searcher_port is None:
            raise BadInput("--searcher: there is no SOLID_API_URL. Set espresso.searcher yourself.")
        yield Setting(("espresso", "searcher"), f"127.0.0.1:{plan.searcher_port}", "SOLID_API_URL")
    elif plan.searcher_port:
        plan.left_out["SOLID_API_URL"] = "LTSOLID needs no searcher; --searcher keeps one for apps"
    names = [name.strip() for given in choices.trust for name in given.split(",")]
    for name in names:
        if not re.match(NAME_PATTERN, name):
            raise BadInput(f"--trust: {name[:70]!r} is not a node's name. See `overlayd status`.")
    if names := ["*"] if choices.trust_all else names:
        flag = "--trust-all" if choices.trust_all else "--trust"
        yield _extended(document, ("trust", "assertions_from"), names, flag)


def _extended(
    document: tomlkit.TOMLDocument, key: tuple[str, str], more: Sequence[str], flag: str
) -> Setting:
    present = _present(document, key)
    before = present if isinstance(present, list) else []
    return Setting(key, list(dict.fromkeys([*before, *more])), flag)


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
