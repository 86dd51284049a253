"""A table and its views, as a program that browses them sees them."""

from collections.abc import Iterator
from dataclasses import replace

from overlayd.espresso.results import Listed
from overlayd.espresso.settings import VIEWS
from overlayd.espresso.tables.definitions import DUMMY, Table


def listed(table: Table) -> Iterator[Listed]:
    shown = table.shown_as
    needs = tuple(shown.get(key, key) for key in table.keys)
    for view in ("",) if table.name == DUMMY.name else ("", *VIEWS):
        columns = replace(table, view=view).all_columns
        named = (replace(c, name=shown[c.name]) if c.name in shown else c for c in columns)
        yield Listed(table.name + view, tuple(named), needs)
