"""What an operator should know about a site that has just been migrated."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from overlayd.espresso.doctor import SHARED_NAMES
from overlayd.espresso.migrate import STOCK_PASSWORD, Migration
from overlayd.espresso.scratch import WHY
from overlayd.espresso.settings import TableSettings


def trust_notes(
    own_assertions: bool, assertions_from: Sequence[str], searcher: str
) -> Iterator[str]:
    """Who can now search as anyone. The arguments are the settings of those names."""
    yield "ESPRESSO's queries name a WebID and do not prove it."
    if own_assertions:
        yield "Whoever has this node's JDBC password or socket can search its pods as anyone."
    else:
        yield "This node refuses such queries from its own apps, as trust.own_assertions is off."
    if searcher:
        yield f"{searcher} takes them from any user of this machine."
    if assertions_from:
        who = (
            "every member, present or future"
            if "*" in assertions_from
            else ", ".join(assertions_from)
        )
        yield (
            f"This node takes the word of {who}. Their operators, and whoever has one of their "
            "JDBC passwords, can search this server's pods as anyone."
        )
    else:
        yield (
            "This node takes no other node's word, so such a query at another node fails as "
            "partial. Name the nodes that your apps connect to with --trust NODE."
        )


def password_warnings(plan: Migration, secret: Path) -> Iterator[str]:
    if plan.password == STOCK_PASSWORD:
        yield (
            "The password is GaianDB's stock one, and with it any user of this machine can search "
            f"as anyone. Change it in {secret}, and in your apps."
        )


def table_warnings(
    plan: Migration, tables: Mapping[str, TableSettings], folder: Path, config: Path
) -> Iterator[str]:
    for name, table in tables.items():
        for source in table.sources:
            if plan.scratch.covers(name, folder / source.file):
                yield f"Delete {source.file} from tables.{name} in {config}: {WHY}."


def index_warnings(metaindexes: Sequence[str], private_files: bool) -> Iterator[str]:
    if not metaindexes:
        yield "No ESPRESSO index will be searched. Name this server's MetaIndex with --metaindex."
    elif private_files:
        yield SHARED_NAMES
    else:
        yield (
            "Only public files of ESPRESSO's pods are searched, so a query that names a WebID "
            "fails as partial. Read about --private-files in docs/espresso/migration.md."
        )
