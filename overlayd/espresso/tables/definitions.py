"""The built-in tables, and the views that every table has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType

from overlayd.espresso.results import Column, Value
from overlayd.espresso.settings import VIEWS, parse_columns
from overlayd.espresso.shapes import CONVERSIONS, as_declared

NODE, LEAF = Column("GDB_NODE", "text"), Column("GDB_LEAF", "text")
ROUTE = parse_columns(
    "GDBX_FROM_NODE, GDBX_TO_NODE, GDBX_DEPTH INT, GDBX_PRECEDENCE, GDBX_COUNT INT"
)
DEPTHS = MappingProxyType({"_0": 0, "_1": 1})


@dataclass(frozen=True, slots=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    # Columns whose values a statement must give, because the rows are computed from them.
    keys: tuple[str, ...] = ()
    # Other names that a statement may use, and the column that each stands for.
    synonyms: Mapping[str, str] = field(default_factory=dict)
    # The names that `*` shows, where they are not the columns' own.
    shown_as: Mapping[str, str] = field(default_factory=dict)
    view: str = ""
    # By column: what the entry node makes of each value, before a statement sees it.
    conversions: Mapping[str, Callable[[Value], Value]] = field(default_factory=dict)

    @property
    def all_columns(self) -> tuple[Column, ...]:
        added = {"_P": (NODE, LEAF), "_X": (NODE, LEAF, *ROUTE)}
        return self.columns + added.get(self.view, ())

    @property
    def definition(self) -> str:
        """As `parse_columns` reads it."""
        names = [self.shown_as.get(column.name, column.name) for column in self.columns]
        return ", ".join(
            (name if name.isascii() and name.isidentifier() else f'"{name}"')
            + f" {column.kind.upper()}"
            for name, column in zip(names, self.columns, strict=True)
        )

    def column(self, name: str) -> Column | None:
        name = self.synonyms.get(name, name)
        return next((column for column in self.all_columns if column.name == name), None)


def _table(name: str, columns: str, *keys: str) -> Table:
    return Table(name, parse_columns(columns), keys)


SOLID = replace(
    _table("LTSOLID", "SEARCH_PARAMETERS, DOCUMENT_URL, RELEVANCE INT", "SEARCH_PARAMETERS"),
    synonyms={"TERM": "SEARCH_PARAMETERS", "ADDRESS": "DOCUMENT_URL"},
)
SERVERS = _table("LTOVERLAYSERVERS", "SRVID, SRVURL")
READERS = _table("LTOVERLAYLUCENE", "WEBID, SRVID, SRVURL", "WEBID")
SERVER_INFO = _table(
    "LTOVERLAYSERVERINFO", "SRVID, SRVURL, SRVCOLLEN INT, SRVDISTINCTCOLLEN INT, SRVPODCOUNT INT"
)
WORD_INFO = _table(
    "LTOVERLAYKWDWEBIDINFO",
    "ID, KWD, WEBID, SRVID, TERMFREQUENCY INT, PODFREQUENCY INT",
    "WEBID",
    "KWD",
)
TABLES = _table("GDB_TABLES", "TABLE_NAME, NODE, DEFINITION")
NODES = _table("GDB_NODES", "NODE, ID, ADDRESS, SRVURL, DEPTH INT, REACHABLE INT")
DUMMY = _table("SYSDUMMY1", "IBMREQD")


def built_in(*, older_names: bool = False, espresso: bool = False) -> dict[str, Table]:
    shown_as = {own: other for other, own in SOLID.synonyms.items()} if older_names else {}
    solid = replace(SOLID, shown_as=shown_as)
    theirs = [solid, SERVERS, READERS, SERVER_INFO, WORD_INFO]
    if espresso:
        theirs = [
            replace(table, columns=tuple(map(as_declared, table.columns)), conversions=CONVERSIONS)
            for table in theirs
        ]
    return {table.name: table for table in (*theirs, TABLES, NODES, DUMMY)}


def split_view(name: str) -> tuple[str, str]:
    """A table's name, and its view's suffix or nothing."""
    return (name[:-2], name[-2:]) if name.endswith(VIEWS) else (name, "")
