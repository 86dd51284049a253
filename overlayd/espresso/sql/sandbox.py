"""SQLite for one statement: in memory, read-only, and bounded. Blocking."""

import _sqlite3
import ctypes
import math
import re
import resource
import sqlite3
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from overlayd.espresso.results import Column, SqlError, Value
from overlayd.espresso.sql.plan import Plan, Values
from overlayd.espresso.tables.messages import MAX_CELLS, MAX_CHARACTERS, MAX_ROWS, Rows
from overlayd.espresso.tables.store import MAX_PATTERN_BYTES

# For sorting, grouping and joining, beyond the rows that were read.
MAX_WORK_BYTES = 256 * 2**20
# For one value, or one row that is stored. A function's time cannot be bounded in any other way.
MAX_VALUE_BYTES = 256 * 2**10
# SQLite's steps between looks at the clock and the memory: about 20 microseconds of work.
_STEPS = 1000
# Values that are fetched between looks at the result's size.
_BATCH_VALUES = 512

TO_NUMBER = "TO_NUMBER"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_FUNCTIONS = frozenset(
    (
        *("count", "sum", "avg", "min", "max", "row_number", "rank", "dense_rank"),
        *("upper", "lower", "length", "substr", "substring", "instr", "replace", "like"),
        *("trim", "ltrim", "rtrim", "coalesce", "nullif", "iif", TO_NUMBER.lower()),
        *("abs", "round", "floor", "ceil", "sqrt", "ln", "exp"),
        *("current_date", "current_time", "current_timestamp"),
    )
)
_INTERNAL = ("sqlite_", "pragma_", "dbstat")
_TYPES = {"text": str, "integer": int, "real": float}
_STATES = {"overflow": "22003", "too big": "54000", "ESCAPE": "22019", "aggregate": "42903"}


def check(plan: Plan) -> None:
    """Have SQLite refuse the statement now, before any node is asked for rows."""
    empty = [(r.columns, Rows(0, {c.name: [] for c in r.columns})) for r in plan.reads]
    values = dict.fromkeys(re.findall(r":([sp]\d+)", plan.sql))
    with _database(empty, threading.Event()) as db:
        db.execute("explain " + plan.sql, values)


def run(
    sql: str,
    values: Values | Sequence[Value],
    tables: Sequence[tuple[Sequence[Column], Rows]],
    columns: Sequence[Column],
    stop: threading.Event,
) -> tuple[list[Value], ...]:
    """`tables[N]` is called "#N"."""
    result: tuple[list[Value], ...] = tuple([] for _ in columns)
    most, size = min(MAX_ROWS, MAX_CELLS // len(columns)), 0
    with _database(tables, stop) as db:
        cursor = db.execute(sql, values)
        while batch := cursor.fetchmany(1 + _BATCH_VALUES // len(columns)):
            for column, found, part in zip(columns, result, zip(*batch, strict=True), strict=True):
                if not set(map(type, part)) <= {_TYPES[column.kind], type(None)}:
                    part = tuple(_conformed(value, column) for value in part)
                if column.kind == "text":
                    size += sum(map(len, filter(None, part)))
                elif math.inf in part or -math.inf in part:
                    raise SqlError(f"A value of {column.name} is out of range.", "22003")
                found += part
            if len(result[0]) > most or size > MAX_CHARACTERS:
                raise SqlError(
                    f"The result has over {most:,} rows or {MAX_CHARACTERS:,} characters. "
                    "Add a filter, or FETCH FIRST n ROWS ONLY.",
                    "54000",
                )
    return result


@contextmanager
def _database(
    tables: Sequence[tuple[Sequence[Column], Rows]], stop: threading.Event
) -> Iterator[sqlite3.Connection]:
    # SQLite reports only that one of our functions failed, so they leave the reason here.
    errors: list[SqlError] = []
    memory = _memory_gauge()

    def to_number(value: Value) -> Value:
        if not isinstance(value, str):
            return value
        if not _NUMBER.fullmatch(text := value.strip()):
            errors.append(SqlError(f"CAST cannot read {value[:40]!r} as a number.", "22018"))
            raise ValueError
        return int(text) if len(text) < 19 and text.lstrip("+-").isdecimal() else float(text)

    def should_stop() -> bool:
        if memory() > ceiling:
            limit = f"{MAX_WORK_BYTES >> 20} MiB"
            errors.append(SqlError(f"The statement needs over {limit}. Add a filter.", "54000"))
        return bool(errors) or stop.is_set()

    try:
        with closing(sqlite3.connect(":memory:")) as db:
            db.executescript("pragma temp_store = memory; pragma case_sensitive_like = on")
            db.setlimit(sqlite3.SQLITE_LIMIT_ATTACHED, 0)
            db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES)
            db.setlimit(sqlite3.SQLITE_LIMIT_LIKE_PATTERN_LENGTH, MAX_PATTERN_BYTES)
            # SQLite's own know only ASCII.
            db.create_function("upper", 1, _upper, deterministic=True)
            db.create_function("lower", 1, _lower, deterministic=True)
            db.create_function(TO_NUMBER, 1, to_number, deterministic=True)
            for number, (columns, rows) in enumerate(tables):
                _load(db, f'"#{number}"', columns, rows)
            db.commit()
            db.execute("pragma query_only = on")
            ceiling = memory() + MAX_WORK_BYTES
            db.set_progress_handler(should_stop, _STEPS)
            db.set_authorizer(_authorize)
            yield db
    except sqlite3.Error as error:
        if errors:
            raise errors[0] from None
        reason = re.sub(r"\x01\d*", "", str(error))[:200]
        state = next((state for sign, state in _STATES.items() if sign in reason), "42X01")
        raise SqlError(f"The statement cannot be run: {reason}.", state) from None


def _load(db: sqlite3.Connection, table: str, columns: Sequence[Column], rows: Rows) -> None:
    typed = ", ".join(f'"{column.name}" {column.kind}' for column in columns)
    db.execute(f"create table {table} ({typed or 'unused'})")
    values = [rows.columns[column.name] for column in columns] or [[None] * rows.count]
    insert = f"insert into {table} values ({','.join('?' * len(values))})"
    db.executemany(insert, zip(*values, strict=True))


def _authorize(action: int, table: str | None, name: str | None, *_: str | None) -> int:
    allowed = (
        action == sqlite3.SQLITE_SELECT
        or (action == sqlite3.SQLITE_READ and not str(table).lower().startswith(_INTERNAL))
        or (action == sqlite3.SQLITE_FUNCTION and str(name).lower() in _FUNCTIONS)
    )
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


def _memory_gauge() -> Callable[[], int]:
    """SQLite's own heap limit is for the whole process, and would make the catalog fail too."""
    try:
        used = ctypes.PyDLL(getattr(_sqlite3, "__file__", None)).sqlite3_memory_used
        used.restype = ctypes.c_int64
        with closing(sqlite3.connect(":memory:")):
            if used():
                return used
    except (OSError, AttributeError):
        pass
    unit = 1 if sys.platform == "darwin" else 1024
    return lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def _conformed(value: Value, column: Column) -> Value:
    if value is None or type(value) is _TYPES[column.kind]:
        return value
    if column.kind == "text":
        return str(value)
    if isinstance(value, str) and not _NUMBER.fullmatch(value.strip()):
        raise SqlError(f"Column {column.name} takes a number, not {value[:40]!r}.", "22018")
    real = float(value)
    if column.kind == "real":
        return real
    if not real.is_integer() or abs(real) > 2**53:
        raise SqlError(f"{value} is out of range for the integer column {column.name}.", "22003")
    return int(real)


def _upper(value: Value) -> Value:
    return None if value is None else str(value).upper()


def _lower(value: Value) -> Value:
    return None if value is None else str(value).lower()
