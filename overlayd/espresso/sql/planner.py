"""From a parsed statement to a plan."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

from overlayd.espresso.results import Column, SqlError
from overlayd.espresso.sql import pushdown, sandbox
from overlayd.espresso.sql.dialect import UNNAMED, Parsed, unsupported
from overlayd.espresso.sql.keys import key_values
from overlayd.espresso.sql.kinds import branches, cast_kind, common_kind, kind_of
from overlayd.espresso.sql.names import Names
from overlayd.espresso.sql.plan import Condition, Plan, Read, Slot
from overlayd.espresso.tables.definitions import READERS, WORD_INFO, Table, built_in
from overlayd.espresso.tables.messages import MAX_FILTER_VALUES, MAX_TESTS


def make_plan(parsed: Parsed, tables: Mapping[str, Table]) -> Plan:
    """Uses up `parsed`."""
    tree = parsed.tree
    counts = _row_counts(tree)
    names = Names(tree, tables)
    columns = _result_columns(parsed, names)
    mentions = [(n, table) for n in tree.find_all(exp.Table) if (table := names.table(n))]
    reads = tuple(_read(node, table, names) for node, table in mentions)
    shortcut = _shortcut(tree, reads)

    for cast in list(tree.find_all(exp.Cast))[::-1]:
        kind = cast_kind(cast)
        if kind != "text" and kind_of(cast.this, names.origin) in ("text", None):
            # SQLite would read any text as 0.
            cast.set("this", exp.Anonymous(this=sandbox.TO_NUMBER, expressions=[cast.this]))
        cast.set("to", exp.DataType.build({"text": "TEXT", "integer": "INT"}.get(kind, "DOUBLE")))
    for number, (node, _) in enumerate(mentions):
        node.set("this", exp.to_identifier(f"#{number}", quoted=True))
    try:
        sql = tree.sql("sqlite", identify=True, copy=False, unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise SqlError(f"Not supported: {str(error)[:200]}.", "0A000") from None
    plan = Plan(columns, reads, sql, counts, shortcut)
    if not shortcut:
        sandbox.check(plan)
    return plan


def _row_counts(tree: exp.Query) -> tuple[Slot, ...]:
    for fetch in list(tree.find_all(exp.Fetch)):
        fetch.replace(exp.Limit(expression=fetch.args.get("count") or exp.Literal.number(1)))
    counts = [node.expression for node in tree.find_all(exp.Limit, exp.Offset)]
    for count in counts:
        if not isinstance(count, exp.Placeholder) and not (
            isinstance(count, exp.Literal) and count.name.isdecimal() and len(count.name) < 19
        ):
            raise SqlError("OFFSET and FETCH FIRST take a whole number, or ?.", "2201W")
    return tuple(Slot(count.name) for count in counts if isinstance(count, exp.Placeholder))


def _result_columns(parsed: Parsed, names: Names) -> tuple[Column, ...]:
    columns = []
    lists = [select.expressions for select in branches(parsed.tree)]
    for number, made_of in enumerate(zip(*lists, strict=True), 1):
        name = made_of[0].alias_or_name
        # Derby calls a column with no name by its number.
        name = str(number) if name.startswith(UNNAMED) else parsed.spellings.get(name, name)
        kind = common_kind(made_of, names.origin) or "text"
        columns.append(Column(name, kind, _varchar(made_of, names)))
    return tuple(columns)


def _varchar(made_of: Iterable[exp.Expr], names: Names) -> int | None:
    """The declared length that a result column keeps, if it is only ever a table's column."""
    lengths = []
    for node in made_of:
        node = node.unalias().unnest()
        if not isinstance(node, exp.Column):
            return None
        source = names.source(node)
        if source and (table := names.table(source)) and (column := table.column(node.name)):
            length = column.varchar
        else:
            origin = names.origin(node)
            length = _varchar(origin, names) if isinstance(origin, list) else None
        if length is None:
            return None
        lengths.append(length)
    return max(lengths)


def _read(node: exp.Table, table: Table, names: Names) -> Read:
    select = node.find_ancestor(exp.Select)
    assert select is not None
    if table.view == "_X":
        condition, window = _explained(select, node, table), None
    else:
        condition = pushdown.condition_for(select, node)
        window = pushdown.window_for(select, node)
    if table.name == WORD_INFO.name and _asks_only_for_servers(select, _used(select, node, names)):
        table = replace(READERS, view=table.view)

    tests = condition.tests(_AnyValue()) if condition else ()
    key_values(table, tests)
    if len(tests) > MAX_TESTS or sum(len(test.values) for test in tests) > MAX_FILTER_VALUES:
        if table.keys or table.view == "_X":
            raise SqlError(f"A filter on {table.name} may have {MAX_TESTS} parts.", "42ZA0")
        condition = window = None
    elif table.name not in built_in() and table.view != "_X":
        pushdown.drop_applied(select, node)
    used = _used(select, node, names)
    return Read(table, tuple(c for c in table.all_columns if c.name in used), condition, window)


def _used(select: exp.Select, node: exp.Table, names: Names) -> set[str]:
    return {column.name for column in select.find_all(exp.Column) if names.source(column) is node}


class _AnyValue(dict[str, str]):
    """Each will do for LIKE too. The real values are checked when the statement runs."""

    def __missing__(self, key: str) -> str:
        return f"%{key}%"


def _asks_only_for_servers(select: exp.Select, used: set[str]) -> bool:
    """ESPRESSO's ranking asks which servers hold any word for a WebID. That needs no word."""
    plain = all(isinstance(e.unalias(), exp.Column) for e in select.expressions)
    grouped = any(select.args.get(part) for part in ("group", "having"))
    return (
        bool(select.args.get("distinct")) and plain and not grouped and used <= {"WEBID", "SRVID"}
    )


def _explained(select: exp.Select, node: exp.Table, table: Table) -> Condition | None:
    """In an _X view, tests of the table's own columns choose the rows that are counted."""
    own = {column.name for column in table.columns}
    parts = []
    for conjunct in pushdown.conjuncts(select.args.get("where")):
        named = {c.name for c in conjunct.find_all(exp.Column) if c.table == node.alias}
        if named & own:
            part = pushdown.translate(conjunct, node.alias, exact=True)
            if part is None or named - own:
                raise unsupported("In an _X view, a filter that the nodes cannot apply")
            parts.append(part)
            conjunct.replace(exp.true())
    return pushdown.all_of(parts)


def _shortcut(tree: exp.Query, reads: tuple[Read, ...]) -> tuple[str, ...] | None:
    if not isinstance(tree, exp.Select) or len(reads) != 1 or not reads[0].window:
        return None
    read, outputs = reads[0], [e.unalias() for e in tree.expressions]
    if len(list(tree.find_all(exp.Select))) > 1:
        return None
    if not all(isinstance(output, exp.Column) for output in outputs):
        return None
    if len({output.name for output in outputs}) < len(outputs):
        return None  # The result could then be larger than what was read, so it must be measured.
    if read.condition and read.table.name in built_in():
        # These tables apply no filter, but give rows for exactly the values of their one key.
        for test in read.condition.walk():
            texts = all(isinstance(operand, Slot) for operand in test.operands)
            keyed = test.op in ("=", "in") and (test.column,) == read.table.keys and texts
            if not keyed and test.op not in ("and", "or"):
                return None
    return tuple(output.name for output in outputs)
