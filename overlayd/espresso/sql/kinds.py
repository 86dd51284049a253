"""The expressions that a statement may hold, and the kind of value that each gives."""

from collections.abc import Callable, Iterable

from sqlglot import exp

from overlayd.espresso.results import Kind, SqlError

_TEXT = (
    *(exp.DPipe, exp.Upper, exp.Lower, exp.Substring, exp.Trim, exp.Replace),
    *(exp.CurrentDate, exp.CurrentTime, exp.CurrentTimestamp),
)
_INTEGER = (
    *(exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE, exp.Is, exp.In, exp.Between, exp.Like),
    *(exp.Escape, exp.And, exp.Or, exp.Not, exp.Exists, exp.Boolean),
    *(exp.Count, exp.Length, exp.StrPosition, exp.Mod, exp.RowNumber, exp.Rank, exp.DenseRank),
)
_REAL = (exp.Avg, exp.Round, exp.Floor, exp.Ceil, exp.Sqrt, exp.Ln, exp.Exp)
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.Neg, exp.Abs, exp.Sum)
_AS_ITS_OPERAND = (exp.Alias, exp.Paren, exp.Min, exp.Max, exp.Nullif, exp.Window)
_OTHERS = (
    *(exp.Select, exp.Union, exp.Intersect, exp.Except, exp.Subquery, exp.With, exp.CTE),
    *(exp.From, exp.Join, exp.Table, exp.TableAlias, exp.Where, exp.Group, exp.Having),
    *(exp.Order, exp.Ordered, exp.Limit, exp.Fetch, exp.LimitOptions, exp.Offset, exp.Distinct),
    *(exp.Column, exp.Identifier, exp.Star, exp.Literal, exp.Null, exp.Placeholder),
    *(exp.Cast, exp.DataType, exp.DataTypeParam, exp.Case, exp.If, exp.Coalesce),
)
KNOWN = frozenset((*_TEXT, *_INTEGER, *_REAL, *_ARITHMETIC, *_AS_ITS_OPERAND, *_OTHERS))

_CAST_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("CHAR", "VARCHAR", "TEXT"), "text"),
    **dict.fromkeys(("SMALLINT", "INT", "BIGINT"), "integer"),
    **dict.fromkeys(("FLOAT", "DOUBLE", "DECIMAL"), "real"),
}

# The kind of a column, or the expressions that it is made of.
Origin = Callable[[exp.Column], Kind | list[exp.Expr]]


def cast_kind(cast: exp.Cast) -> Kind:
    name = cast.to.this.name
    if name not in _CAST_KINDS:
        raise SqlError(f"CAST to {name} is not supported. Cast to text or a number.", "0A000")
    return _CAST_KINDS[name]


def branches(query: exp.Expr) -> list[exp.Select]:
    """The SELECTs whose rows a query is made of. The first names its columns."""
    found, waiting = [], [query]
    while waiting:
        node = waiting.pop()
        if isinstance(node, exp.Select):
            found.append(node)
        else:
            waiting += (
                [node.right, node.left] if isinstance(node, exp.SetOperation) else [node.this]
            )
    return found


def common_kind(nodes: Iterable[exp.Expr | None], origin: Origin) -> Kind | None:
    kinds = {kind_of(node, origin) for node in nodes if node}
    order: tuple[Kind, ...] = ("text", "real", "integer")
    return next((kind for kind in order if kind in kinds), None)


def kind_of(node: exp.Expr, origin: Origin) -> Kind | None:
    """None for NULL and for a parameter, which take the kind of what is beside them."""
    if isinstance(node, exp.Column):
        found = origin(node)
        return common_kind(found, origin) if isinstance(found, list) else found
    if isinstance(node, exp.Literal):
        return "integer" if node.name.isdecimal() and len(node.name) < 19 else _big(node.name)
    if isinstance(node, exp.Placeholder):
        return "text" if node.name.startswith("s") else None
    if isinstance(node, exp.Cast):
        return cast_kind(node)
    if isinstance(node, _ARITHMETIC):
        operands = [o for o in (node.this, node.args.get("expression")) if o]
        whole = all(kind_of(operand, origin) == "integer" for operand in operands)
        return "integer" if whole else "real"
    if isinstance(node, _AS_ITS_OPERAND):
        return kind_of(node.this, origin)
    if isinstance(node, exp.Query):
        return common_kind((select.expressions[0] for select in branches(node)), origin)
    if isinstance(node, exp.Case):
        results = [branch.args["true"] for branch in node.args["ifs"]]
        return common_kind([*results, node.args.get("default")], origin)
    if isinstance(node, exp.If):
        return common_kind([node.args["true"], node.args.get("false")], origin)
    if isinstance(node, exp.Coalesce | exp.Distinct):
        return common_kind([node.this, *node.expressions], origin)
    if isinstance(node, _TEXT):
        return "text"
    return "integer" if isinstance(node, _INTEGER) else "real" if isinstance(node, _REAL) else None


def _big(digits: str) -> Kind:
    return "integer" if digits.isdecimal() and len(digits) == 19 and int(digits) < 2**63 else "real"
