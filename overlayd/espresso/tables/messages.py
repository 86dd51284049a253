"""What nodes send each other about tables. protocols/tables.md is the specification."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

import numpy as np
from msgspec import Meta, field

from overlayd.errors import Malformed
from overlayd.espresso.results import Column, Kind, Value
from overlayd.espresso.settings import MAX_COLUMNS
from overlayd.wire import arrays, schema
from overlayd.wire.answer import Failure
from overlayd.wire.request import MAX_QUERY_LENGTH, MAX_TIMEOUT
from overlayd.wire.schema import Count, Message, Url

T = TypeVar("T")

VERSION = 1
SCAN = "tables.scan"

# For what one statement reads, and again for its result: twice the largest search, and about
# 200 MB in memory.
MAX_ROWS, MAX_CELLS, MAX_CHARACTERS = 500_000, 2_000_000, 64_000_000
# Half of what a link's reply may hold.
MAX_REPLY_BYTES = 32 * 2**20
# SQLite nests expressions 1,000 deep. A larger filter is applied by the entry node alone.
MAX_TESTS, MAX_FILTER_VALUES = 200, 5000
# Each is a search of the network, or of one node's catalog.
MAX_SEARCHES = 32

_NUMBERS = {"integer": "<i8", "real": "<f8"}

Name = Annotated[str, Meta(min_length=1, max_length=256)]
Scalar = str | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)] | float | None
Operator = Literal["=", "<>", "<", "<=", ">", ">=", "in", "like", "null", "and", "or", "not"]


class Test(Message, frozen=True):
    """One step of a filter in postfix order. `and` and `or` take `parts` results, `not` one."""

    op: Operator
    column: Name | None = None
    values: tuple[Scalar, ...] = ()
    parts: Count = 0


class Sort(Message, frozen=True):
    column: Name
    descending: bool = False
    nulls_first: bool = False


class Scan(Message, frozen=True):
    version: Count
    table: Name
    seconds: Annotated[float, Meta(ge=0, le=MAX_TIMEOUT)]
    # Every column that the scan names, with the kind that the caller takes it to have.
    kinds: Annotated[dict[Name, Kind], Meta(max_length=MAX_COLUMNS + 2)] = field(
        default_factory=dict
    )
    columns: Annotated[tuple[Name, ...], Meta(max_length=MAX_COLUMNS + 2)] = ()
    filter: Annotated[tuple[Test, ...], Meta(max_length=MAX_TESTS)] = ()
    order: Annotated[tuple[Sort, ...], Meta(max_length=MAX_COLUMNS + 2)] = ()
    limit: Count | None = None
    readers: Annotated[tuple[Url, ...], Meta(max_length=MAX_SEARCHES)] = ()
    words: Annotated[
        tuple[Annotated[str, Meta(max_length=MAX_QUERY_LENGTH)], ...],
        Meta(max_length=MAX_SEARCHES),
    ] = ()


class Packed(Message, frozen=True):
    """One column. Bulk data travels in bytes, which the codec counts as one item."""

    values: bytes
    nulls: bytes | None = None


class Batch(Message, frozen=True):
    version: Count
    count: Count = 0
    columns: Annotated[tuple[Packed, ...], Meta(max_length=MAX_COLUMNS + 2)] = ()
    # Why rows may be missing from this batch.
    problem: Annotated[str, Meta(max_length=1000)] | None = None


@dataclass(frozen=True, slots=True)
class Rows:
    """Rows as columns. There may be rows and no columns, as for COUNT(*)."""

    count: int
    columns: dict[str, list[Value]]
    failed: tuple[Failure, ...] = ()
    order: tuple[Sort, ...] = ()  # That they are known to be in.

    @classmethod
    def of(cls, columns: Sequence[Column], rows: Sequence[Sequence[Value]]) -> "Rows":
        return cls(len(rows), {c.name: [row[at] for row in rows] for at, c in enumerate(columns)})

    def are_in(self, order: Sequence[Sort]) -> bool:
        return not order or tuple(order) == self.order


def read(body: object, kind: type[T]) -> T:
    version = body.get("version") if isinstance(body, dict) else None
    if type(version) is int and version != VERSION:
        raise Malformed(
            f"version {version} of the tables protocol was sent to a node that speaks {VERSION}; "
            "upgrade the older node"
        )
    return schema.check(body, kind)


def pack(values: list[Value], kind: Kind) -> Packed:
    nulls = None
    if None in values:
        nulls = arrays.pack(np.array([at for at, value in enumerate(values) if value is None]))
        blank = "" if kind == "text" else 0
        values = [blank if value is None else value for value in values]
    if kind == "text":
        return Packed("\0".join(values).encode(), nulls)  # type: ignore[arg-type]
    return Packed(np.array(values, _NUMBERS[kind]).tobytes(), nulls)


def unpack(column: Packed, kind: Kind, count: int) -> list[Value]:
    values: list[Value]
    try:
        if kind == "text":
            text = column.values.decode()
            values = list(text.split("\0", count)) if count or text else []
        else:
            numbers = np.frombuffer(column.values, _NUMBERS[kind])
            if len(numbers) != count or not np.isfinite(numbers).all():
                raise ValueError
            values = numbers.tolist()
        if len(values) != count:
            raise ValueError
        if column.nulls is not None:
            if len(nulls := arrays.unpack(column.nulls)) > count:
                raise ValueError
            for at in nulls.tolist():
                values[at] = None
    except (ValueError, IndexError):
        raise Malformed(f"a column does not hold {count:,} {kind} values") from None
    return values
