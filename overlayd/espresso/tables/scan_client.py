"""The entry node's side of a scan: rows from every member, and an account of those it lacks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import iadd

import trio

from overlayd.errors import BadInput, Malformed, OverlaydError
from overlayd.espresso.collector import MostFrequentFirst
from overlayd.espresso.results import Column, SqlError, Value
from overlayd.espresso.tables import definitions, messages
from overlayd.espresso.tables.definitions import DEPTHS, LEAF, NODE, Table
from overlayd.espresso.tables.messages import (
    MAX_CELLS,
    MAX_CHARACTERS,
    MAX_ROWS,
    MAX_SEARCHES,
    Batch,
    Rows,
    Scan,
    Sort,
    Test,
)
from overlayd.mesh.mesh import Mesh
from overlayd.query.words import NoTerms
from overlayd.search.engine import Engine
from overlayd.solid.readers import check_asserted
from overlayd.tasks import each
from overlayd.wire import schema
from overlayd.wire.answer import Answer, Failure
from overlayd.wire.request import MAX_QUERY_LENGTH, Request

# Calls at once for one scan, so that a large network is not dialled all together.
FAN_OUT = 64
# The entry node runs no more searches for all hits at once.
_PARALLEL_SEARCHES = 4


@dataclass(frozen=True, slots=True)
class RowRequest:
    """The rows of one table that a statement may need. Built-in tables apply only the keys."""

    table: Table
    columns: tuple[Column, ...]
    keys: Mapping[str, Sequence[str]] = field(default_factory=dict)
    filter: tuple[Test, ...] = ()
    order: tuple[Sort, ...] = ()
    limit: int | None = None


@dataclass(slots=True)
class Budget:
    """What one statement may still read, and until when."""

    deadline: float
    rows: int = MAX_ROWS
    cells: int = MAX_CELLS
    size: int = MAX_CHARACTERS
    searches: int = MAX_SEARCHES

    @property
    def seconds(self) -> float:
        return max(self.deadline - trio.current_time(), 0.001)

    def read(self, rows: int, columns: int, size: int = 0) -> None:
        self.rows -= rows
        self.cells -= rows * columns
        self.size -= size
        if min(self.rows, self.cells, self.size) < 0:
            raise SqlError(
                f"The statement reads over {MAX_ROWS:,} rows, {MAX_CELLS:,} values or "
                f"{MAX_CHARACTERS // 10**6} MB. Add a filter, or select fewer columns.",
                "54000",
            )

    def search(self, count: int) -> None:
        self.searches -= count
        if self.searches < 0:
            raise SqlError(f"A statement may ask about {MAX_SEARCHES} words or WebIDs.", "54000")


class ScanClient:
    """Asks the members for a table's rows, and notes which of them did not answer."""

    def __init__(self, mesh: Mesh, engine: Engine, built_in: Mapping[str, Table]) -> None:
        self._mesh = mesh
        self._engine = engine
        self.built_in = built_in

    async def rows(self, want: RowRequest, budget: Budget) -> Rows:
        name, me = want.table.name, self._mesh.name
        members = self._members(DEPTHS.get(want.table.view))
        if name == definitions.SOLID.name:
            return await self._search(want, members, budget)
        parts: list[tuple[str, Rows]] = []
        failed: tuple[Failure, ...] = ()
        if (known := self._known(name, members)) is not None:
            parts = [(node, Rows.of(want.table.columns, [row])) for node, row in known]
        else:
            if name == definitions.TABLES.name:
                listed = [[t.name, None, t.definition] for t in self.built_in.values()]
                parts = [(me, Rows.of(want.table.columns, listed))]
            batches, failed = await self._ask(self._scan(want, budget), members, budget)
            parts += batches.items()
        return _joined(want, parts, failed)

    async def counts(
        self, want: RowRequest, budget: Budget
    ) -> tuple[dict[str, int], tuple[Failure, ...]]:
        """How many rows of a declared table pass the filter on each member."""
        scan = self._scan(replace(want, columns=()), budget)
        batches, failed = await self._ask(scan, self._members(None), budget, counting=True)
        return {node: rows.count for node, rows in batches.items()}, failed

    def route(self) -> dict[str, tuple[str | None, int | None]]:
        """Each member's parent and depth in the overlay's tree from here, if it has a path."""
        me, members = self._mesh.name, self._mesh.roster.members
        parents, depths = self._mesh.graph.parents(me), {me: 0}
        for node, parent in parents.items():
            depths[node] = depths[parent] + 1
        order = sorted(members, key=lambda node: (depths.get(node, len(members)), node))
        return {node: (parents.get(node), depths.get(node)) for node in order}

    def _members(self, depth: int | None) -> list[str]:
        mesh = self._mesh
        if depth is None:
            return sorted(mesh.roster.members)
        # A configured neighbour that is down is missed, not forgotten.
        near = {*mesh.graph.edges(mesh.name), *mesh.settings.neighbours} if depth else set()
        return sorted({mesh.name} | (near & mesh.roster.members.keys()))

    def _known(self, table: str, members: list[str]) -> list[tuple[str, list[Value]]] | None:
        """Rows that the roster and the graph give, with no call to anyone."""
        mesh, roster = self._mesh, self._mesh.roster.members
        if table == definitions.DUMMY.name:
            return [(mesh.name, ["Y"])]
        if table == definitions.SERVERS.name:
            return [(node, [node, roster[node].solid]) for node in members if roster[node].solid]
        if table != definitions.NODES.name:
            return None
        route, states = self.route(), {m.name: m for m in mesh.statistics().members}
        return [
            (s.name, [s.name, s.id, s.address, s.solid, route[s.name][1], int(s.reachable)])
            for s in map(states.__getitem__, members)
        ]

    def _scan(self, want: RowRequest, budget: Budget) -> Scan:
        table, version = want.table, messages.VERSION
        if table.name in self.built_in:
            readers, words = want.keys.get("WEBID", ()), want.keys.get("KWD", ())
            budget.search(len(readers) * max(len(words), 1))
            for reader in readers:
                self._engine.gate.asserted(self._mesh.name, _webid(reader))
            kinds = {c.name: c.kind for c in want.columns if c not in (NODE, LEAF)}
            keys = {"readers": tuple(readers), "words": tuple(map(_word, words))}
            return Scan(version, table.name, budget.seconds, kinds, tuple(kinds), **keys)  # type: ignore[arg-type]
        columns = tuple(column.name for column in want.columns if column != NODE)
        # The rows are sorted here in any case, so nodes sort only in order to cut.
        order = () if want.limit is None else want.order
        named = {*columns, *(t.column for t in want.filter), *(s.column for s in order)}
        kinds = {c.name: c.kind for c in table.all_columns if c.name in named}
        return Scan(
            version, table.name, budget.seconds, kinds, columns, want.filter, order, want.limit
        )

    async def _ask(
        self, scan: Scan, members: list[str], budget: Budget, *, counting: bool = False
    ) -> tuple[dict[str, Rows], tuple[Failure, ...]]:
        body = schema.plain(scan)
        parts: dict[str, Rows] = {}
        problems = dict.fromkeys(members, "it did not answer in time")

        async def ask(node: str) -> None:
            try:
                reply = await self._mesh.call(node, messages.SCAN, body)
                batch = messages.read(reply.body, Batch)
                _check(batch, scan)
                if not counting:
                    size = sum(len(column.values) for column in batch.columns)
                    budget.read(batch.count, len(batch.columns), size)
                columns = {
                    name: messages.unpack(column, scan.kinds[name], batch.count)
                    for name, column in zip(scan.columns, batch.columns, strict=True)
                }
            except SqlError:
                raise
            except OverlaydError as error:
                problems[node] = str(error)[:1000] or "it failed"
            else:
                parts[node], problems[node] = Rows(batch.count, columns), batch.problem or ""

        with trio.move_on_at(budget.deadline):
            # Those that may hang come last, so that they keep no other waiting.
            await each(sorted(members, key=self._mesh.suspected), ask, FAN_OUT)
        failed = tuple(Failure(node, reason) for node, reason in problems.items() if reason)
        return dict(sorted(parts.items())), failed

    async def _search(self, want: RowRequest, members: list[str], budget: Budget) -> Rows:
        depth, near = DEPTHS.get(want.table.view), set(members)
        parameters = want.keys["SEARCH_PARAMETERS"]
        budget.search(len(parameters))
        # ESPRESSO's own order, which a search can give at almost no cost.
        wanted = [(sort.column, sort.descending) for sort in want.order]
        in_order = len(parameters) == 1 and wanted == [("RELEVANCE", True)]
        collector = MostFrequentFirst() if in_order else None

        async def search(parameter: str) -> tuple[str, Answer | None]:
            word, _, webid = parameter.partition(",")
            reader = _webid(webid.strip()) if webid.strip() else None
            route = "guided" if depth is None else "flood"
            request = Request(
                _word(word), None, route=route, timeout=budget.seconds, hops=depth, titles=False
            )
            try:
                answer = await self._engine.entry.search(request, reader, collector=collector)
            except NoTerms:
                return parameter, None
            except BadInput as error:
                raise SqlError(str(error), "54000") from None
            size = len(parameter) * len(answer.hits) + sum(map(len, answer.hits.url))
            budget.read(len(answer.hits), len(want.columns), size)
            return parameter, answer

        parts: list[tuple[str, Rows]] = []
        failed: list[Failure] = []
        for parameter, answer in await each(parameters, search, _PARALLEL_SEARCHES):
            if answer is None:
                continue
            hits = answer.hits
            columns: dict[str, list[Value]] = {
                "SEARCH_PARAMETERS": [parameter] * len(hits),
                "DOCUMENT_URL": hits.url,  # type: ignore[dict-item]
                "RELEVANCE": hits.frequency,  # type: ignore[dict-item]
                NODE.name: hits.node,  # type: ignore[dict-item]
            }
            parts.append(("", Rows(len(hits), columns)))
            failed += (f for f in answer.nodes.failed if depth is None or f.node in near)
        return replace(_joined(want, parts, failed), order=want.order if in_order else ())


def once_each(failed: Iterable[Failure]) -> tuple[Failure, ...]:
    first: dict[str, Failure] = {}
    for failure in failed:
        first.setdefault(failure.node, failure)
    return tuple(first[node] for node in sorted(first))


def _joined(want: RowRequest, parts: list[tuple[str, Rows]], failed: Iterable[Failure]) -> Rows:
    columns: dict[str, list[Value]] = {}
    for name in (column.name for column in want.columns):
        own = [_column(want, name, node, rows) for node, rows in parts]
        columns[name] = own[0] if len(own) == 1 else reduce(iadd, own, [])
    for name in columns.keys() & want.table.conversions.keys():
        columns[name] = list(map(want.table.conversions[name], columns[name]))
    return Rows(sum(rows.count for _, rows in parts), columns, once_each(failed))


def _column(want: RowRequest, name: str, node: str, rows: Rows) -> list[Value]:
    if name in rows.columns:
        return rows.columns[name]
    # A node cannot pass its rows off as another's: it is never asked for its own name.
    return [{NODE.name: node, LEAF.name: want.table.name}[name]] * rows.count


def _check(batch: Batch, scan: Scan) -> None:
    if len(batch.columns) != len(scan.columns):
        raise Malformed("it sent other columns than it was asked for")
    most = scan.limit if scan.limit is not None else MAX_ROWS if scan.columns else batch.count
    if batch.count > most:
        raise Malformed("it sent more rows than it was asked for")


def _webid(text: str) -> str:
    try:
        return check_asserted(text)
    except BadInput as error:
        raise SqlError(str(error), "22023") from None


def _word(text: str) -> str:
    if len(text) > MAX_QUERY_LENGTH:
        raise SqlError(f"A search may have {MAX_QUERY_LENGTH:,} characters.", "54000")
    return text
