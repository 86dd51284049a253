"""Ties each column of a statement to its table, or says which name is wrong."""

import difflib
import re
from collections.abc import Mapping

from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.qualify import qualify
from sqlglot.schema import MappingSchema

from overlayd.espresso.results import Kind, SqlError
from overlayd.espresso.sql.dialect import UNNAMED, Derby
from overlayd.espresso.sql.kinds import branches
from overlayd.espresso.tables.definitions import Table

# SQLite copies a subquery's expression to each place that uses it, and cannot be interrupted
# meanwhile. This is twice what the longest statement has with no copying.
MAX_EXPANDED_NODES = 200_000


class Names:
    """Changes the tree, so that stars are spelt out and each column names its table."""

    def __init__(self, tree: exp.Query, tables: Mapping[str, Table]) -> None:
        self._tree = tree
        self._tables = tables
        self._qualify()
        self._local = {cte.alias: cte.this for cte in tree.find_all(exp.CTE)}
        for column in list(tree.find_all(exp.Column)):
            self.origin(column)
            if (source := self.source(column)) and (table := self.table(source)):
                # The SELECT list has its aliases by now, so the result keeps the name as written.
                column.this.set("this", table.synonyms.get(column.name, column.name))
        if self._expanded_size(tree, {}) > MAX_EXPANDED_NODES:
            raise SqlError("The statement is too complex. Split it up.", "42ZA0")
        for select in tree.find_all(exp.Select):
            self._check_grouping(select)

    def table(self, source: exp.Expr) -> Table | None:
        return self._tables.get(source.name) if isinstance(source, exp.Table) else None

    def source(self, column: exp.Column) -> exp.Expr | None:
        """The table or subquery that a column belongs to. None for a result column's name."""
        select = column.find_ancestor(exp.Select) if column.table else None
        while select:
            for source in _sources(select):
                if source.alias_or_name == column.table:
                    return source
            select = select.find_ancestor(exp.Select)
        return None

    def origin(self, column: exp.Column) -> Kind | list[exp.Expr]:
        query: exp.Expr | None = self.source(column)
        if query and (table := self.table(query)):
            if found := table.column(column.name):
                return found.kind
            raise self._unknown(column.name)
        if isinstance(query, exp.Table):
            query = self._local[query.name]
        elif not column.table and column.find_ancestor(exp.Order, exp.Having, exp.Group):
            query = column.find_ancestor(exp.Select, exp.SetOperation)
        selects = branches(query) if query else []
        names = [e.alias_or_name for e in selects[0].expressions] if selects else []
        if column.name not in names:
            if sum(bool(table.column(column.name)) for table in self._mentioned()) > 1 and (
                not column.table
            ):
                raise SqlError(
                    f"{column.name} is in more than one table. Put its table's name first.", "42X03"
                )
            raise self._unknown(f"{column.table}.{column.name}".lstrip("."))
        made_of = [select.expressions[names.index(column.name)] for select in selects]
        if not column.table and names.count(column.name) > 1:
            same = {e.unalias() for e in selects[0].expressions if e.alias_or_name == column.name}
            if len(same) > 1:
                raise SqlError(f"The result has more than one {column.name}.", "42X79")
        return made_of

    def _expanded_size(self, tree: exp.Expr, known: dict[int, int]) -> int:
        if id(tree) not in known:
            nodes = list(tree.walk())
            origins = [self.origin(node) for node in nodes if isinstance(node, exp.Column)]
            copied = [part for found in origins if isinstance(found, list) for part in found]
            known[id(tree)] = len(nodes) + sum(self._expanded_size(c, known) for c in copied)
        return known[id(tree)]

    def _mentioned(self) -> list[Table]:
        return list(filter(None, map(self.table, self._tree.find_all(exp.Table))))

    def _qualify(self) -> None:
        # sqlglot turns these into result columns' names, which need not be distinct.
        kept = [
            (ordered, ordered.this.copy())
            for ordered in self._tree.find_all(exp.Ordered)
            if ordered.this.is_int or (isinstance(ordered.this, exp.Column) and ordered.this.table)
        ]
        for ordered, _ in kept:
            ordered.set("this", exp.Null())
        for select in self._tree.find_all(exp.Select):
            aliases = [s.alias_or_name for s in _sources(select) if s.alias_or_name]
            if twice := [alias for alias in aliases if aliases.count(alias) > 1]:
                raise SqlError(f"{twice[0]} is in FROM twice. Give one another name.", "42X09")
        for group in self._tree.find_all(exp.Group):
            group.set("expressions", list(dict.fromkeys(group.expressions)))
        columns, shown = {}, {}
        for name, table in self._tables.items():
            shown[name] = [table.shown_as.get(c.name, c.name) for c in table.all_columns]
            every = [*shown[name], *table.synonyms, *table.synonyms.values()]
            columns[name] = dict.fromkeys(every, "text")
        schema = MappingSchema(columns, visible=shown, dialect=Derby, normalize=False)  # type: ignore[arg-type]
        try:
            qualify(
                self._tree,
                dialect=Derby,
                schema=schema,
                validate_qualify_columns=False,
                expand_alias_refs=False,
            )
        except SqlglotError as error:
            if unknown := re.match(
                r"(?:Unknown column|Cannot automatically join): (.*)", str(error)
            ):
                raise self._unknown(unknown[1]) from None
            raise SqlError(f"The statement cannot be run: {str(error)[:200]}.", "42X04") from None
        for select in self._tree.find_all(exp.Select):
            if any(e.is_star and not isinstance(e, exp.Subquery) for e in select.expressions):
                raise SqlError("* needs a table whose columns have distinct names.", "42X10")
        for operation in self._tree.find_all(exp.SetOperation):
            if len({len(select.expressions) for select in branches(operation)}) > 1:
                name = operation.key.upper()
                raise SqlError(f"Both sides of {name} must have as many columns.", "42X58")
        for ordered, key in kept:
            ordered.set("this", key)
            query = ordered.find_ancestor(exp.Select, exp.SetOperation)
            if key.is_int and query and not 0 < key.to_py() <= len(branches(query)[0].expressions):
                raise SqlError(f"ORDER BY {key.sql()[:20]}: there is no such column.", "42X77")

    def _check_grouping(self, select: exp.Select) -> None:
        """SQLite would take such a column from any row of its group."""
        group, having = select.args.get("group"), select.args.get("having")
        keys = list(group.expressions) if group else []
        aliases = {key.name for key in keys if isinstance(key, exp.Column) and not key.table}
        keys += [e.unalias() for e in select.expressions if e.alias in aliases]
        parts = [*select.expressions, *([having] if having else [])]

        def outside(node: exp.Expr) -> bool:
            return isinstance(node, exp.Query | exp.AggFunc) or node in keys

        nodes = [node for part in parts for node in part.walk(prune=outside)]
        if keys or any(
            isinstance(n, exp.AggFunc) and not isinstance(n.parent, exp.Window) for n in nodes
        ):
            own = {source.alias_or_name for source in _sources(select)}
            for node in nodes:
                if isinstance(node, exp.Column) and node.table in own and node not in keys:
                    raise SqlError(
                        f"{node.name} must be in GROUP BY, or inside an aggregate such as MAX.",
                        "42Y36" if keys else "42Y35",
                    )

    def _unknown(self, name: str) -> SqlError:
        known = [c.name for table in self._tables.values() for c in table.all_columns]
        close = difflib.get_close_matches(name.rpartition(".")[2], known, 1)
        hint = f" Did you mean {close[0]}?" if close and close[0] != name else ""
        if name in ("GDB_NODE", "GDB_LEAF"):
            hint = " Add _P to the table's name."
        where = f" in {', '.join(self._tables)}" if self._tables else ""
        name = name.replace(UNNAMED, "")[:128]
        return SqlError(f"There is no column called {name}{where}.{hint}", "42X04")


def _sources(select: exp.Select) -> list[exp.Expr]:
    clauses = [select.args.get("from_"), *(select.args.get("joins") or [])]
    return [clause.this for clause in clauses if clause]
