"""How much of a SELECT can be left to the nodes that hold one of its tables.

SQLite runs the statement over what they send, so a condition may pass too many rows. It must never
leave out one that could change the result.
"""

import math

from sqlglot import exp

from overlayd.espresso.sql.plan import Condition, Operand, Slot, Window
from overlayd.espresso.tables.messages import Operator, Sort

_COMPARISONS: dict[type[exp.Expr], tuple[Operator, Operator]] = {
    exp.EQ: ("=", "="),
    exp.NEQ: ("<>", "<>"),
    exp.LT: ("<", ">"),
    exp.LTE: ("<=", ">="),
    exp.GT: (">", "<"),
    exp.GTE: (">=", "<="),
}


class _Untranslatable(Exception):
    pass


def conjuncts(node: exp.Expr | None) -> list[exp.Expr]:
    if node is None:
        return []
    node = (node.this if isinstance(node, exp.Where) else node).unnest()
    if not isinstance(node, exp.And):
        return [node]
    return [inner for part in node.flatten() for inner in conjuncts(part)]


def all_of(parts: list[Condition]) -> Condition | None:
    return Condition("and", parts=tuple(parts)) if len(parts) > 1 else next(iter(parts), None)


def condition_for(select: exp.Select, table: exp.Table) -> Condition | None:
    joins = select.args.get("joins") or []
    outer = any(join.side for join in joins)
    place = next((at for at, join in enumerate(joins) if join.this is table), -1)
    clauses = [select.args.get("where")]
    clauses += [join.args.get("on") for join in joins[max(place, 0) :] if not join.side]
    parts = [
        part
        for clause in clauses
        for conjunct in conjuncts(clause)
        if (part := translate(conjunct, table.alias, exact=False))
        # An outer join puts NULLs in place of rows that were left out, and IS NULL would pass them.
        and not (outer and any(inner.op == "null" for inner in part.walk()))
    ]
    if place >= 0 and joins[place].side == "LEFT":
        own = [
            translate(c, table.alias, exact=False) for c in conjuncts(joins[place].args.get("on"))
        ]
        parts += filter(None, own)
    return all_of(parts)


def drop_applied(select: exp.Select, table: exp.Table) -> None:
    """Take out of WHERE what the nodes apply exactly, so that its columns need not travel."""
    if not any(join.side for join in select.args.get("joins") or []):
        for conjunct in conjuncts(select.args.get("where")):
            if translate(conjunct, table.alias, exact=True):
                conjunct.replace(exp.true())


def window_for(select: exp.Select, table: exp.Table) -> Window | None:
    """Set if the SELECT only filters, sorts and cuts this table's rows, in ways that nodes can."""
    if any(select.args.get(part) for part in ("joins", "group", "having", "distinct")):
        return None
    order = select.args["order"].expressions if select.args.get("order") else []
    if any(node.find(exp.AggFunc, exp.Window) for node in [*select.expressions, *order]):
        return None
    if not all(translate(c, table.alias, exact=True) for c in conjuncts(select.args.get("where"))):
        return None
    sorts: dict[str, Sort] = {}
    for ordered in order:
        key = ordered.this
        if isinstance(key, exp.Literal) and key.is_int:
            key = select.expressions[int(key.name) - 1].unalias()
        elif isinstance(key, exp.Column) and not key.table:
            key = next(e for e in select.expressions if e.alias_or_name == key.name).unalias()
        if not isinstance(key, exp.Column) or key.table != table.alias:
            return None
        descending, nulls_first = (bool(ordered.args.get(a)) for a in ("desc", "nulls_first"))
        sorts.setdefault(key.name, Sort(key.name, descending, nulls_first))
    offset, limit = select.args.get("offset"), select.args.get("limit")
    return Window(
        tuple(sorts.values()),
        _count(offset.expression) if offset else 0,
        _count(limit.expression) if limit else None,
    )


def translate(node: exp.Expr, alias: str, *, exact: bool) -> Condition | None:
    """Unless `exact`, the condition may pass more rows than `node` does."""
    try:
        return _translate(node, alias, exact)
    except _Untranslatable:
        return None


def _translate(node: exp.Expr, alias: str, exact: bool) -> Condition:
    node = node.unnest()
    if isinstance(node, exp.And):
        parts = [translate(part, alias, exact=exact) for part in conjuncts(node)]
        if (exact and None in parts) or not (found := all_of(list(filter(None, parts)))):
            raise _Untranslatable
        return found
    if isinstance(node, exp.Or):
        return Condition("or", parts=tuple(_translate(p, alias, exact) for p in node.flatten()))
    if isinstance(node, exp.Not):
        return Condition("not", parts=(_translate(node.this, alias, True),))
    escape: tuple[Operand, ...] = ()
    if isinstance(node, exp.Escape):
        node, escape = node.this, (_operand(node.expression),)
    test = _test(node, alias, escape)
    return Condition("not", parts=(test,)) if node.args.get("negate") else test


def _test(node: exp.Expr, alias: str, escape: tuple[Operand, ...]) -> Condition:
    def column(side: exp.Expr) -> str:
        side = side.unnest()
        if not isinstance(side, exp.Column) or side.table != alias:
            raise _Untranslatable
        return side.name

    if type(node) in _COMPARISONS:
        op, mirrored = _COMPARISONS[type(node)]
        if isinstance(node.expression.unnest(), exp.Column):
            return Condition(mirrored, column(node.expression), (_operand(node.this),))
        return Condition(op, column(node.this), (_operand(node.expression),))
    if isinstance(node, exp.In) and node.expressions:
        return Condition("in", column(node.this), tuple(map(_operand, node.expressions)))
    if isinstance(node, exp.Between):
        low = Condition(">=", column(node.this), (_operand(node.args["low"]),))
        high = Condition("<=", column(node.this), (_operand(node.args["high"]),))
        return Condition("and", parts=(low, high))
    if isinstance(node, exp.Like):
        return Condition("like", column(node.this), (_operand(node.expression), *escape))
    if isinstance(node, exp.Is) and isinstance(node.expression, exp.Null):
        return Condition("null", column(node.this))
    raise _Untranslatable


def _operand(node: exp.Expr) -> Operand:
    node = node.unnest()
    if isinstance(node, exp.Placeholder):
        return Slot(node.name)
    if isinstance(node, exp.Null):
        return None
    sign, digits = (-1, node.this) if isinstance(node, exp.Neg) else (1, node)
    if isinstance(digits, exp.Literal):
        if digits.name.isdecimal():
            if len(digits.name) < 19:
                return sign * int(digits.name)
        # SQLite may round a longer number differently from Python.
        elif len(digits.name) < 16 and digits.name.replace(".", "", 1).isdecimal():
            return math.copysign(float(digits.name), sign)
    raise _Untranslatable


def _count(node: exp.Expr) -> Slot | int:
    return Slot(node.name) if isinstance(node, exp.Placeholder) else int(node.name)
