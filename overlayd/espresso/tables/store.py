"""One of a node's own tables: its files, copied into a private SQLite database when they change.

Working from a copy gives every source the same types, and so the same comparisons as the entry
node makes. The copy is a temporary file with no name, so it costs little memory.
"""

import math
import os
import sqlite3
import stat
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

from overlayd.errors import BadInput, Cancelled, Malformed, OverlaydError
from overlayd.espresso.results import Column, Value
from overlayd.espresso.settings import Source
from overlayd.espresso.tables import filters
from overlayd.espresso.tables.csvfile import places_of, read_csv
from overlayd.espresso.tables.definitions import LEAF, NODE
from overlayd.espresso.tables.messages import MAX_CELLS, MAX_REPLY_BYTES, MAX_ROWS, Rows, Scan
from overlayd.espresso.tables.numbers import parse_number

# About 20 s of copying.
MAX_SOURCE_ROWS = 5_000_000
# A longer pattern can make one comparison take seconds, and that cannot be interrupted.
MAX_PATTERN_BYTES = 1000
# A file written this recently may be written again within the same tick of its clock.
_SETTLE_SECONDS = 0.05
_BATCH = 256

Stamp = tuple[int, ...]


class Store:
    """Blocking. One call at a time."""

    def __init__(
        self, node: str, columns: Sequence[Column], sources: Sequence[Source], folder: Path
    ) -> None:
        self._node = node
        self._columns = columns
        self._sources = [(source, folder / os.path.expanduser(source.file)) for source in sources]
        self._stamps: dict[int, Stamp] = {}
        self._problems: dict[int, str] = {}
        self._db = sqlite3.connect("", check_same_thread=False)
        self._db.execute("pragma case_sensitive_like = on")
        self._db.setlimit(sqlite3.SQLITE_LIMIT_LIKE_PATTERN_LENGTH, MAX_PATTERN_BYTES)
        stored = [*columns, NODE, LEAF]
        self._kinds = {column.name: column.kind for column in stored}
        self._names = {column.name: f"c{at}" for at, column in enumerate(stored)}
        typed = ", ".join(f"c{at} {column.kind}" for at, column in enumerate(stored))
        self._db.execute(f"create table t ({typed}, source integer)")

    def close(self) -> None:
        self._db.close()

    def scan(self, scan: Scan, stop: threading.Event) -> tuple[Rows, str | None]:
        """The rows of the sources that can be read, and what is wrong with the others."""
        for name, kind in scan.kinds.items():
            if self._kinds.get(name, kind) != kind:
                raise BadInput(
                    f"its {scan.table}.{name} is {self._kinds[name].upper()}, not {kind.upper()}; "
                    "declare it alike on every node"
                )
        try:
            for number in range(len(self._sources)):
                self._refresh(number, stop)
            self._db.set_progress_handler(stop.is_set, 10_000)
            rows = self._select(scan)
        except sqlite3.Error as error:
            raise OverlaydError(f"its {scan.table} cannot be read: {error}") from None
        finally:
            self._db.set_progress_handler(None, 0)
        return rows, "; ".join(self._problems[n] for n in sorted(self._problems)) or None

    def _select(self, scan: Scan) -> Rows:
        # A column that only other nodes declare is NULL here.
        names = {name: self._names.get(name, "null") for name in scan.kinds}
        where, values = filters.to_sql(scan.filter, names)
        limit = -1 if scan.limit is None else scan.limit
        if not scan.columns:
            count = f"select count(*) from (select 1 from t where {where} limit ?)"
            return Rows(self._db.execute(count, [*values, limit]).fetchone()[0], {})
        order = ", ".join(
            f"{names[sort.column]} {'desc' if sort.descending else 'asc'} "
            f"nulls {'first' if sort.nulls_first else 'last'}"
            for sort in scan.order
        )
        selected = ", ".join(names[name] for name in scan.columns)
        query = f"select {selected} from t where {where} order by {order or 'rowid'} limit ?"
        columns: list[list[Value]] = [[] for _ in scan.columns]
        texts = [scan.kinds[name] == "text" for name in scan.columns]
        most, size = min(MAX_ROWS, MAX_CELLS // len(columns)), 0
        with closing(self._db.execute(query, [*values, limit])) as cursor:
            while batch := cursor.fetchmany(_BATCH):
                for column, text, part in zip(
                    columns, texts, zip(*batch, strict=True), strict=True
                ):
                    column += part
                    size += sum(map(len, filter(None, part))) if text else 8 * len(part)
                if len(columns[0]) > most or size > MAX_REPLY_BYTES:
                    raise BadInput(
                        f"over {most:,} rows or {MAX_REPLY_BYTES >> 20} MiB of its {scan.table} "
                        "match; add a filter or a limit"
                    )
        return Rows(len(columns[0]), dict(zip(scan.columns, columns, strict=True)))

    def _refresh(self, number: int, stop: threading.Event) -> None:
        source, path = self._sources[number]
        stamp, settled = _stamp(path)
        if self._stamps.get(number) == stamp:
            return
        self._stamps.pop(number, None)
        self._problems.pop(number, None)
        with self._db:
            self._db.execute("delete from t where source = ?", [number])
        leaf = path.name + (f"::{source.table}" if source.table else "")
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise BadInput("it is not a file")
            with self._db:
                self._copy(source, path, [self._node, leaf, number], stop)
        except (BadInput, Malformed) as error:
            self._problems[number] = f"{leaf}: {error}"
        except (OSError, sqlite3.Error) as error:
            # A lock or a permission can change while the file stays the same.
            self._problems[number] = f"{leaf}: {getattr(error, 'strerror', None) or error}"
            return
        if _stamp(path)[0] != stamp and not source.table:
            self._problems[number] = f"{leaf}: it changed while it was read; try again"
        elif settled:
            self._stamps[number] = stamp

    def _copy(self, source: Source, path: Path, tail: list[Value], stop: threading.Event) -> None:
        insert = f"insert into t values ({','.join('?' * (len(self._columns) + len(tail)))})"
        rows = (_read_sqlite if source.table else read_csv)(path, source, self._columns)
        count = 0
        while batch := [row + tail for row in islice(rows, _BATCH)]:
            if stop.is_set():
                raise Cancelled
            if (count := count + len(batch)) > MAX_SOURCE_ROWS:
                raise BadInput(f"it has over {MAX_SOURCE_ROWS:,} rows")
            self._db.executemany(insert, batch)


def _stamp(path: Path) -> tuple[Stamp, bool]:
    """What tells one state of a file from the next, and whether it can be trusted to."""
    stamp: list[int] = []
    settled = True
    for file in (path, Path(os.path.realpath(path) + "-wal")):
        try:
            found = file.stat()
        except OSError:
            continue
        if file is path or found.st_size:  # A reader alone can leave an empty log.
            stamp += (found.st_ino, found.st_size, found.st_mtime_ns)
            stamp += (found.st_ctime_ns,) if file is path else ()
            tick = _SETTLE_SECONDS if found.st_mtime_ns % 10**9 else 2
            settled &= abs(time.time() - found.st_mtime) > tick
    return tuple(stamp), settled


def _read_sqlite(path: Path, source: Source, columns: Sequence[Column]) -> Iterator[list[Value]]:
    uri = path.resolve().as_uri() + "?mode=ro"
    with closing(sqlite3.connect(uri, uri=True, timeout=2, check_same_thread=False)) as db:
        db.text_factory = lambda data: data.decode(errors="replace")
        db.execute("pragma trusted_schema = off")
        cursor = db.execute('select * from "{}"'.format(str(source.table).replace('"', '""')))
        names = [name for name, *_ in cursor.description]
        by_name = source.match == "name"
        places = places_of(names, columns) if by_name else source.places(len(columns))
        if len(names) <= max(places):
            raise BadInput(f"it has {len(names)} columns, not {max(places) + 1}")
        pairs = list(zip(places, columns, strict=True))
        for row in cursor:
            yield [_converted(row[at], column) for at, column in pairs]


def _converted(value: Value | bytes, column: Column) -> Value:
    if value is None or (type(value) is int and column.kind == "integer"):
        return value
    if type(value) is float and column.kind == "real" and math.isfinite(value):
        return value
    text = value.hex() if isinstance(value, bytes) else str(value)
    if column.kind == "text":
        return text.replace("\0", "")
    try:
        if isinstance(value, bytes) or "," in text:
            raise ValueError
        return parse_number(text.strip(), column.kind)
    except ValueError:
        raise BadInput(
            f"it has {text[:40]!r} in {column.name}, which is declared {column.kind.upper()}"
        ) from None
