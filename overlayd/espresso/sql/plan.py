"""A statement made ready to run with any values: what to read, and what to do with it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from overlayd.espresso.results import Column, SqlError, Value
from overlayd.espresso.tables.definitions import Table
from overlayd.espresso.tables.messages import Operator, Sort, Test


@dataclass(frozen=True, slots=True)
class Slot:
    """The place of a string or a parameter."""

    name: str


Operand = Slot | int | float | None
Values = Mapping[str, Value]


@dataclass(frozen=True, slots=True)
class Condition:
    """A filter whose values are not known yet."""

    op: Operator
    column: str | None = None
    operands: tuple[Operand, ...] = ()
    parts: tuple["Condition", ...] = ()

    def tests(self, values: Values) -> tuple[Test, ...]:
        before = tuple(test for part in self.parts for test in part.tests(values))
        given = tuple(values[o.name] if isinstance(o, Slot) else o for o in self.operands)
        count = len(self.parts) if self.op in ("and", "or") else 0
        return (*before, Test(self.op, self.column, given, count))

    def walk(self) -> list["Condition"]:
        return [self, *(inner for part in self.parts for inner in part.walk())]


@dataclass(frozen=True, slots=True)
class Window:
    """ORDER BY, OFFSET and FETCH FIRST, over a table's own columns."""

    order: tuple[Sort, ...]
    offset: Slot | int
    count: Slot | int | None

    def bounds(self, values: Values) -> tuple[int, int | None]:
        start = row_count(self.offset, values)
        return start, None if self.count is None else start + row_count(self.count, values)


@dataclass(frozen=True, slots=True)
class Read:
    """One mention of a table."""

    table: Table
    columns: tuple[Column, ...]
    # Passes every row that can affect the result, and perhaps others.
    condition: Condition | None
    # Set if no row outside it can affect the result, given the condition.
    window: Window | None


@dataclass(frozen=True, slots=True)
class Plan:
    columns: tuple[Column, ...]
    reads: tuple[Read, ...]
    # For SQLite, in which the rows of reads[N] are the table "#N".
    sql: str
    # Parameters that count rows.
    counts: tuple[Slot, ...]
    # Set if the result is just these columns of the one read's window, so SQLite can be left out.
    shortcut: tuple[str, ...] | None

    def first(self, count: int, values: Values) -> "Plan":
        """The plan for the result's first rows. Members then send no more of a plain table."""
        if self.shortcut and (window := self.reads[0].window):
            most = count if window.count is None else min(count, row_count(window.count, values))
            return replace(
                self, reads=(replace(self.reads[0], window=replace(window, count=most)),)
            )
        return replace(self, sql=f"select * from ({self.sql}) limit {count:d}")


def row_count(count: Slot | int, values: Values) -> int:
    value = values[count.name] if isinstance(count, Slot) else count
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < 20:
        value = int(value)
    if isinstance(value, str) or value is None or value < 0 or value != int(value):
        raise SqlError("OFFSET and FETCH FIRST take a whole number that is 0 or more.", "2201W")
    return min(int(value), 2**48)
