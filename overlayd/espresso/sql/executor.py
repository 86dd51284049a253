"""Runs statements: plans them, gathers the rows that they read, and computes the result."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TypeVar

import trio

from overlayd.env import Env
from overlayd.errors import Overloaded
from overlayd.espresso.results import Column, Description, Listing, ResultSet, SqlError, Value
from overlayd.espresso.sql import dialect, sandbox, shortcut
from overlayd.espresso.sql.keys import key_values
from overlayd.espresso.sql.listing import listed
from overlayd.espresso.sql.plan import Plan, Read, Values, row_count
from overlayd.espresso.sql.planner import make_plan
from overlayd.espresso.sql.text import lift
from overlayd.espresso.tables import filters
from overlayd.espresso.tables.definitions import NODE, Table
from overlayd.espresso.tables.directory import Directory
from overlayd.espresso.tables.messages import Rows
from overlayd.espresso.tables.scan_client import Budget, RowRequest, ScanClient, once_each
from overlayd.tasks import each
from overlayd.threads import stoppable

T = TypeVar("T")

# Twice the 64 clients of the soak test.
MAX_STATEMENTS = 128
# Each may take a core and sandbox.MAX_WORK_BYTES, so the rest wait their turn.
MAX_IN_SQLITE = 4
# Apps have a few short statements. A long one is seldom seen again.
MAX_PLANS, MAX_CACHED_LENGTH = 256, 4096
# Of a statement's time, what gathering may take. The rest is for going on without a slow node.
_GATHER_SHARE = 0.8
# Below this, sorting takes about a millisecond and stays on the loop.
_INLINE_ROWS = 10_000


class Executor:
    """Takes each statement through its plan, its scans and SQLite."""

    def __init__(self, scans: ScanClient, directory: Directory, env: Env) -> None:
        self._scans = scans
        self._directory = directory
        self._env = env
        self._plans: OrderedDict[str, tuple[dict[str, Table], Plan]] = OrderedDict()
        self._threads = trio.Semaphore(MAX_IN_SQLITE)
        self._running = 0

    async def describe(self, text: str, seconds: float) -> Description:
        statement = lift(text)
        with self._admitted(seconds):
            plan = await self._plan(statement.shape, seconds)
        return Description(plan.columns, statement.parameters)

    async def execute(
        self, text: str, parameters: Sequence[object], seconds: float, first: int | None = None
    ) -> ResultSet:
        statement = lift(text)
        values = statement.bind(parameters)
        budget = Budget(trio.current_time() + seconds * _GATHER_SHARE)
        with self._admitted(seconds):
            plan = await self._plan(statement.shape, seconds)
            plan = plan if first is None else plan.first(first, values)
            return await self.run(plan, values, budget)

    async def tables(self, seconds: float) -> Listing:
        with self._admitted(seconds):
            tables, silent = await self._directory.every(seconds)
        return Listing(tuple(view for table in tables for view in listed(table)), tuple(silent))

    async def run(self, plan: Plan, values: Values, budget: Budget) -> ResultSet:
        values = {**values, **{slot.name: row_count(slot, values) for slot in plan.counts}}
        read = partial(self._read, values=values, budget=budget)
        tables = await each(plan.reads, read, len(plan.reads))
        if plan.shortcut and (window := plan.reads[0].window):
            start, end = window.bounds(values)
            arrange = partial(shortcut.arrange, tables[0], window.order, start, end, plan.shortcut)
            small = tables[0].count < _INLINE_ROWS or tables[0].are_in(window.order)
            result = arrange() if small else await self._env.offload(arrange)
        else:
            loaded = [(r.columns, rows) for r, rows in zip(plan.reads, tables, strict=True)]
            async with self._threads:
                work = partial(sandbox.run, plan.sql, values, loaded, plan.columns)
                result = await stoppable(self._env, work)
        return ResultSet(plan.columns, result, once_each(f for t in tables for f in t.failed))

    @contextmanager
    def _admitted(self, seconds: float) -> Iterator[None]:
        if self._running >= MAX_STATEMENTS:
            raise Overloaded(f"This node is running {MAX_STATEMENTS} statements. Try again soon.")
        self._running += 1
        try:
            with trio.move_on_after(seconds) as scope:
                yield
        finally:
            self._running -= 1
        if scope.cancelled_caught:
            raise SqlError(
                f"The statement took over {seconds:g} s. Add a filter, or allow it longer.", "XCL52"
            )

    async def _plan(self, shape: str, seconds: float) -> Plan:
        if cached := self._plans.get(shape):
            self._plans.move_to_end(shape)
            if cached[0] == await self._directory.find(cached[0], seconds):
                return cached[1]
        parsed = await self._compile(partial(dialect.parse, shape))
        tables = await self._directory.find(parsed.tables, seconds)
        plan = await self._compile(partial(make_plan, parsed, tables))
        if len(shape) <= MAX_CACHED_LENGTH:
            self._plans[shape] = tables, plan
            if len(self._plans) > MAX_PLANS:
                self._plans.popitem(last=False)
        return plan

    async def _compile(self, work: Callable[[], T]) -> T:
        try:
            async with self._threads:
                return await self._env.offload(work)
        except RecursionError:
            raise SqlError("The statement is too complex. Split it up.", "42ZA0") from None

    async def _read(self, read: Read, values: Values, budget: Budget) -> Rows:
        tests = read.condition.tests(values) if read.condition else ()
        want = RowRequest(read.table, read.columns, key_values(read.table, tests), tests)
        if read.table.view == "_X":
            return await self._explain(want, budget)
        if read.window:
            want = replace(want, order=read.window.order, limit=read.window.bounds(values)[1])
        return await self._scans.rows(want, budget)

    async def _explain(self, want: RowRequest, budget: Budget) -> Rows:
        """A row for each member: where it is in the overlay, and how many rows it would give."""
        table = want.table
        counts: dict[Value, Value]
        if table.name in self._scans.built_in:
            named = {test.column for test in want.filter}
            columns = (NODE, *(column for column in table.columns if column.name in named))
            rows = await self._scans.rows(replace(want, columns=columns), budget)
            where, values = filters.to_sql(want.filter, {c.name: c.name for c in columns})
            sql = f'select {NODE.name}, count(*) from "#0" where {where} group by 1'
            shape = (NODE, Column("COUNT", "integer"))
            async with self._threads:
                work = partial(sandbox.run, sql, values, [(columns, rows)], shape)
                counts = dict(zip(*await stoppable(self._env, work), strict=True))
            failed = rows.failed
        else:
            found, failed = await self._scans.counts(want, budget)
            counts = dict(found.items())
        missing, blank = {failure.node for failure in failed}, [None] * len(table.columns)
        hops: list[list[Value]] = []
        for node, (parent, depth) in self._scans.route().items():
            count = None if node in missing else counts.get(node, 0)
            hops.append([*blank, node, None, parent, node, depth, "F", count])
        return replace(Rows.of(table.all_columns, hops), failed=failed)
