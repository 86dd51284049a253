"""`overlayd migrate`."""

import re
import stat
import textwrap
from argparse import Namespace

import tomlkit

from overlayd.cli.output import printable
from overlayd.client.folder import node_folder
from overlayd.errors import BadInput
from overlayd.espresso import advice
from overlayd.espresso.merge import Choices, Merged, merge
from overlayd.espresso.migrate import Migration, Setting, plan_migration
from overlayd.espresso.settings import PASSWORD_FILE
from overlayd.files import write_atomically
from overlayd.node.config import FILE_NAME, Config, load_config, parse_config
from overlayd.node.lock import running_pid
from overlayd.podindex.extract.decoding import decode_text


def run(options: Namespace) -> None:
    folder = node_folder(options.node)
    load_config(folder)  # A fault that is there already is reported as such.
    plan = plan_migration(options.properties)
    path, secret = (folder / FILE_NAME).resolve(), folder / PASSWORD_FILE
    original = re.sub(r"\r\n?", "\n", decode_text(path.read_bytes()))
    choices = Choices(
        options.port,
        options.metaindex,
        options.private_files,
        options.searcher,
        options.trust,
        options.trust_all,
    )
    merged = merge(original, plan, choices)
    try:
        after = parse_config(merged.text)
    except BadInput as error:
        raise BadInput(f"Nothing was changed, as {path} would not be valid: {error}") from None

    password = plan.password.encode() + b"\n"
    if merged.takes_password and secret.exists() and secret.read_bytes() != password:
        raise BadInput(f"{secret} is in the way. Move it, or name it as jdbc.password_file.")
    if not options.dry_run:
        if merged.takes_password:
            write_atomically(secret, password)
        if merged.text != original:
            write_atomically(path, merged.text.encode(), mode=stat.S_IMODE(path.stat().st_mode))

    if merged.takes_password:
        plan.warnings += advice.password_warnings(plan, secret)
    plan.warnings += advice.table_warnings(plan, after.tables, folder, path)
    plan.warnings += advice.index_warnings(after.espresso.metaindexes, after.espresso.private_files)
    _report(merged, plan, after)
    if options.dry_run:
        print("Dry run: nothing was written.")
    else:
        step = "restart the node" if running_pid(folder) else "`overlayd run`"
        print(printable(f"{path} is up to date. Next: stop GaianDB, then {step}."))


def _report(merged: Merged, plan: Migration, config: Config) -> None:
    def shown(setting: Setting) -> str:
        if isinstance(setting.value, dict):
            who = "no other node" if "nodes" in setting.value else "every member"
            return f"[{'.'.join(setting.key)}], which {who} may read"
        return f"{'.'.join(setting.key)} = {tomlkit.item(setting.value).as_string()}"

    by_reason: dict[str, list[str]] = {}
    for key, reason in sorted(plan.left_out.items()):
        by_reason.setdefault(reason, []).append(key)
    trust, searcher = config.trust, config.espresso.searcher
    sections = {
        "Set": [f"{shown(setting)} (from {setting.origin})" for setting in merged.changed],
        "Kept as you have it": merged.kept,
        "Built in, so not needed": [", ".join(sorted(plan.replaced))] if plan.replaced else [],
        "Not imported": [f"{', '.join(keys)}: {reason}." for reason, keys in by_reason.items()],
        "Trust": list(advice.trust_notes(trust.own_assertions, trust.assertions_from, searcher)),
        "Warnings": plan.warnings,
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
