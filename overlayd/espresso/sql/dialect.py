"""Derby's SQL as a tree that holds only what we can run, with every name in capitals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sqlglot import exp
from sqlglot.dialects.dialect import Dialect, NormalizationStrategy
from sqlglot.errors import ParseError, SqlglotError

from overlayd.espresso.results import SqlError
from overlayd.espresso.sql.kinds import KNOWN, cast_kind
from overlayd.espresso.sql.text import MAX_TABLE_MENTIONS

# The name of a result column that has none starts with this.
UNNAMED = "\1"

_CASTS = {
    **dict.fromkeys(("INT", "INTEGER", "SMALLINT", "BIGINT"), "BIGINT"),
    **dict.fromkeys(("CHAR", "VARCHAR"), "TEXT"),
    "DOUBLE": "DOUBLE",
}
_VERBS = re.compile(
    "INSERT|UPDATE|DELETE|MERGE|CREATE|DROP|ALTER|TRUNCATE|RENAME|GRANT|REVOKE|LOCK|SET|DECLARE"
    "|CALL|SHOW|DESCRIBE|EXPLAIN|PRAGMA|ATTACH|DETACH|VACUUM|REPLACE|BEGIN|COMMIT|ROLLBACK"
)
# The parts that these nodes may have. sqlglot reads many more, from other dialects.
_CLAUSES: dict[type[exp.Expr], str] = {
    exp.Select: "expressions distinct from_ joins where group having order limit offset with_",
    exp.Table: "this db alias",
    exp.Join: "this on side kind using method",
    exp.Group: "expressions",
    exp.Distinct: "expressions",
    exp.With: "expressions",
    exp.Star: "",
    exp.LimitOptions: "rows",
    exp.Limit: "expression",
    exp.In: "this expressions query",
    exp.Between: "this low high",
    exp.Subquery: "this alias",
}


class Derby(Dialect):
    NORMALIZATION_STRATEGY = NormalizationStrategy.CASE_SENSITIVE  # They are in capitals already.
    NULL_ORDERING = "nulls_are_large"
    TYPED_DIVISION = True
    SAFE_DIVISION = True


@dataclass(frozen=True, slots=True)
class Parsed:
    tree: exp.Query
    tables: tuple[str, ...]
    # Quoted aliases as they were written, by their form in capitals.
    spellings: dict[str, str]


def parse(shape: str) -> Parsed:
    tree = _tree(shape)
    for values in list(tree.find_all(exp.Values)):
        rows = _rows(values.expressions)
        values.replace(exp.Subquery(this=rows, alias=values.args.get("alias")))
    for node in list(tree.find_all(exp.Anonymous, exp.Chr))[::-1]:
        name = "CHAR" if isinstance(node, exp.Chr) else node.name.upper()
        if name in _CASTS and len(node.expressions) == 1:
            node.replace(exp.Cast(this=node.expressions[0], to=exp.DataType.build(_CASTS[name])))
    for part in tree.walk():
        _check(part)
    for operation in list(tree.find_all(exp.SetOperation)):
        for side in (operation.left, operation.right):
            if isinstance(side, exp.Subquery):  # SQLite takes no brackets here.
                side.replace(outer := exp.select("*"))
                outer.set("from_", exp.From(this=side))

    spellings = {
        alias.alias.upper(): alias.alias
        for alias in tree.find_all(exp.Alias)
        if alias.args["alias"].args.get("quoted")
    }
    for identifier in tree.find_all(exp.Identifier):
        identifier.set("this", identifier.name.upper())
    for named in tree.find_all(exp.Table, exp.Column):
        named.set("db", None)  # Derby's schema is the user's name, so any is accepted.
    projections = [e for select in tree.find_all(exp.Select) for e in select.expressions]
    for number, projection in enumerate(projections):
        if not isinstance(projection, exp.Alias | exp.Column | exp.Star):
            alias = exp.Alias(alias=exp.to_identifier(f"{UNNAMED}{number}", quoted=True))
            projection.replace(alias)
            alias.set("this", projection)

    local = {cte.alias for cte in tree.find_all(exp.CTE)}
    tables = [table.name for table in tree.find_all(exp.Table)]
    if len(tables) > MAX_TABLE_MENTIONS:
        raise SqlError(f"A statement may mention tables {MAX_TABLE_MENTIONS} times.", "42ZA0")
    return Parsed(tree, tuple(sorted(set(tables) - local)), spellings)


def unsupported(what: str) -> SqlError:
    return SqlError(f"{what} is not supported. docs/espresso/sql.md lists what is.", "0A000")


def _tree(shape: str) -> exp.Query:
    found = re.match(r"[\s(]*(\w+|\S?)", shape)
    verb = found[1].upper() if found else ""
    if not shape:
        raise SqlError("The statement is empty. Try SELECT * FROM GDB_TABLES.")
    # Settled here, because sqlglot would log the statement that it cannot read.
    if _VERBS.fullmatch(verb):
        raise SqlError(
            f"{verb} is not supported: tables are read-only, and only SELECT and VALUES run. "
            "GDB_TABLES and GDB_NODES list the tables and nodes.",
            "0A000",
        )
    if verb not in ("SELECT", "VALUES", "WITH"):
        raise SqlError(f'Syntax error at "{verb[:40]}". A statement starts with SELECT or VALUES.')
    if ";" in re.sub('"[^"]*"', "", shape):
        raise unsupported("More than one statement at a time")
    bare_values = shape[:6].upper() == "VALUES"
    try:
        tree = Derby().parse("SELECT " + shape[6:] if bare_values else shape)[0]
    except ParseError as error:
        near = str(error.errors[0].get("highlight") or "") if error.errors else ""
        place = "a value" if re.fullmatch(r":|[sp]\d+", near) else f'"{near[:40]}"'
        raise SqlError(f"Syntax error at or after {place}.") from None
    except (SqlglotError, ValueError, TypeError, AttributeError, IndexError):
        raise SqlError("Syntax error: the statement cannot be read.") from None
    while isinstance(tree, exp.Subquery) and not any(
        v for k, v in tree.args.items() if k != "this"
    ):
        tree = tree.this.pop()
    if bare_values:
        if not isinstance(tree, exp.Select) or [k for k, v in tree.args.items() if v] != [
            "expressions"
        ]:
            raise unsupported("VALUES with anything but a list of rows")
        return _rows(tree.expressions)
    if not isinstance(tree, exp.Select | exp.SetOperation):
        raise unsupported(tree.key.upper() if tree else "This statement")
    return tree


def _rows(rows: Sequence[exp.Expr]) -> exp.Query:
    query: exp.Query | None = None
    for row in rows:
        select = exp.Select(expressions=row.expressions if isinstance(row, exp.Tuple) else [row])
        query = exp.Union(this=query, expression=select, distinct=False) if query else select
    if query is None:
        raise SqlError("Syntax error: VALUES needs a row.")
    return query


def _check(node: exp.Expr) -> None:
    kind = type(node)
    if isinstance(node, exp.Anonymous):
        raise SqlError(f"There is no function called {node.name[:128].upper()}.", "42Y03")
    if kind not in KNOWN:
        raise unsupported(node.sql_name() if isinstance(node, exp.Func) else node.key.upper())
    for part, value in node.args.items():
        if value and kind in _CLAUSES and part not in _CLAUSES[kind].split():
            names = {"locks": "FOR UPDATE", "catalog": "A name in three parts"}
            raise unsupported(names.get(part, part.strip("_").upper()))
    if isinstance(node, exp.Select) and not node.expressions:
        raise SqlError("Syntax error: SELECT needs a list of columns, or *.")
    if isinstance(node, exp.Table) and node.alias_column_names:
        raise unsupported("A list of new names for a table's columns")
    if isinstance(node, exp.Subquery) and not isinstance(node.this, exp.Query):
        raise unsupported("A join in brackets")
    if isinstance(node, exp.Join) and node.kind not in ("", "INNER", "OUTER", "CROSS"):
        raise unsupported(f"{node.kind} JOIN")
    if isinstance(node, exp.Intersect | exp.Except) and not node.args.get("distinct"):
        raise unsupported(f"{node.key.upper()} ALL")
    if isinstance(node, exp.Intersect) and isinstance(node.left, exp.Union | exp.Except):
        # Derby does INTERSECT first, and SQLite works from the left.
        raise unsupported("INTERSECT after UNION or EXCEPT, without brackets,")
    if isinstance(node, exp.Cast):
        cast_kind(node)
    if isinstance(node, exp.Literal) and node.is_string:
        raise unsupported("This kind of string")
