"""Answers to DatabaseMetaData's calls: the schemas, tables, columns and types that a node has."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from overlayd.espresso.drda import shapes
from overlayd.espresso.drda.capabilities import capabilities
from overlayd.espresso.drda.formats import TYPES, SqlType, type_of
from overlayd.espresso.drda.statements import Browse
from overlayd.espresso.results import Column, Listed, ResultSet, SqlError, Value
from overlayd.espresso.tables.definitions import DUMMY, split_view

# Every column of 1,000 tables of 18 columns, with their views.
MAX_ROWS = 100_000
# A name has at most 128 characters, each of which may be escaped.
MAX_PATTERN_CHARACTERS = 1000

_SYSTEM_SCHEMA = "SYSIBM"
_SYSTEM_TABLE, _TABLE, _VIEW = "SYSTEM TABLE", "TABLE", "VIEW"
_VIEWS = {
    "_P": "{} with the node and file of each row",
    "_X": "The count of {} on each member",
    "_0": "{} on this node",
    "_1": "{} on this node and its neighbours",
}
_NULLABLE, _SEARCHABLE_BUT_FOR_LIKE, _SEARCHABLE = 1, 2, 3
# JDBC gives a DOUBLE's size in binary digits.
_DOUBLE_BITS = 52

# A column that is left out is null.
Row = Mapping[str, Value]


def needs_tables(call: Browse) -> bool:
    """Listing the tables asks every member, so the other calls do without."""
    if call.procedure == "SQLTABLES":
        return _option(call) is None
    return call.procedure in ("SQLCOLUMNS", "SQLTABLEPRIVILEGES")


def answer(call: Browse, tables: Sequence[Listed], connections: int) -> ResultSet:
    match call.procedure, _option(call):
        case "METADATA", _:
            return capabilities(connections)
        case "SQLTABLES", "CATALOGS":
            return _result(shapes.CATALOGS, [])
        case "SQLTABLES", "SCHEMAS":
            return _result(shapes.SCHEMAS, _schemas(call))
        case "SQLTABLES", "TABLETYPES":
            types = (_SYSTEM_TABLE, _TABLE, _VIEW)
            return _result(shapes.TABLE_TYPES, [{"TABLE_TYPE": name} for name in types])
        case "SQLTABLES", _:
            return _result(shapes.TABLES, _tables(call, tables))
        case "SQLCOLUMNS", _:
            return _result(shapes.COLUMNS, _columns(call, tables))
        case "SQLTABLEPRIVILEGES", _:
            grant = {"GRANTEE": call.schema, "PRIVILEGE": "SELECT", "IS_GRANTABLE": "NO"}
            rows = [{**name, **grant} for name, _ in _matching(call, tables)]
            return _result(shapes.TABLE_PRIVILEGES, rows)
        case "SQLGETTYPEINFO", _:
            return _result(shapes.TYPE_INFO, _types())
    return _result(shapes.ALWAYS_EMPTY[call.procedure], [])


def _option(call: Browse) -> str | None:
    """One procedure lists tables, schemas, catalogs or types of table, as its options say."""
    options = call.arguments[-1] if call.arguments else None
    found = re.search(r"GET(CATALOGS|SCHEMAS|TABLETYPES)=[12]", options or "")
    return found[1] if found else None


def _schemas(call: Browse) -> list[Row]:
    filtered = "GETSCHEMAS=2" in str(call.arguments[-1])
    schema = _pattern(call.arguments[1] if filtered else None)
    names = sorted({call.schema, _SYSTEM_SCHEMA})
    return [{"TABLE_SCHEM": name} for name in names if schema(name)]


def _matching(call: Browse, tables: Sequence[Listed]) -> Iterator[tuple[Row, Listed]]:
    """By schema and then by name. As in Derby, the catalog that is asked for is ignored."""
    schema, name = map(_pattern, call.arguments[1:3])

    def place(table: Listed) -> tuple[str, str]:
        return _SYSTEM_SCHEMA if table.name == DUMMY.name else call.schema, table.name

    for table in sorted(tables, key=place):
        owner = place(table)[0]
        if schema(owner) and name(table.name):
            yield {"TABLE_CAT": "", "TABLE_SCHEM": owner, "TABLE_NAME": table.name}, table


def _tables(call: Browse, tables: Sequence[Listed]) -> list[Row]:
    wanted = call.arguments[3]  # As in "'TABLE','VIEW'".
    every = wanted is None or wanted.strip() in ("", "%")
    types = {name.strip(" '") for name in (wanted or "").split(",")}
    rows: list[Row] = []
    for name, table in _matching(call, tables):
        base, view = split_view(table.name)
        kind = _VIEW if view else _SYSTEM_TABLE if base == DUMMY.name else _TABLE
        remarks = [f"Needs {' and '.join(table.needs)}"] if table.needs else []
        remarks += [_VIEWS[view].format(base)] if view else []
        if every or kind in types:
            rows.append({**name, "TABLE_TYPE": kind, "REMARKS": ". ".join(remarks)})
    return sorted(rows, key=lambda row: str(row["TABLE_TYPE"]))


def _columns(call: Browse, tables: Sequence[Listed]) -> Iterator[Row]:
    wanted = _pattern(call.arguments[3])
    for name, table in _matching(call, tables):
        for position, column in enumerate(table.columns, 1):
            if not wanted(column.name):
                continue
            sql_type = type_of(column)
            yield {
                **name,
                **_type_facts(sql_type),
                "COLUMN_NAME": column.name,
                "COLUMN_SIZE": _size(sql_type),
                "DECIMAL_DIGITS": 0 if sql_type.name == "BIGINT" else None,
                "REMARKS": "WHERE must give its value" if column.name in table.needs else "",
                # Derby counts two bytes for a character.
                "CHAR_OCTET_LENGTH": 2 * sql_type.length if sql_type.name == "VARCHAR" else None,
                "ORDINAL_POSITION": position,
                "IS_NULLABLE": "YES",
                "IS_AUTOINCREMENT": "NO",
                "IS_GENERATEDCOLUMN": "NO",
            }


def _types() -> Iterator[Row]:
    """Those of tables' columns, in the order of their JDBC codes."""
    for name in ("BIGINT", "DOUBLE", "VARCHAR"):
        text = name == "VARCHAR"
        quote, scale = "'" if text else None, 0 if name == "BIGINT" else None
        yield {
            **_type_facts(TYPES[name]),
            "PRECISION": _size(TYPES[name]),
            "LITERAL_PREFIX": quote,
            "LITERAL_SUFFIX": quote,
            "CREATE_PARAMS": "length" if text else None,
            "CASE_SENSITIVE": text,
            "SEARCHABLE": _SEARCHABLE if text else _SEARCHABLE_BUT_FOR_LIKE,
            "UNSIGNED_ATTRIBUTE": text,
            "FIXED_PREC_SCALE": False,
            "AUTO_INCREMENT": False,
            "LOCAL_TYPE_NAME": name,
            "MINIMUM_SCALE": scale,
            "MAXIMUM_SCALE": scale,
        }


def _type_facts(sql_type: SqlType) -> Row:
    return {
        "DATA_TYPE": sql_type.jdbc,
        "TYPE_NAME": sql_type.name,
        "NUM_PREC_RADIX": {"BIGINT": 10, "DOUBLE": 2}.get(sql_type.name),
        "NULLABLE": _NULLABLE,
    }


def _size(sql_type: SqlType) -> int:
    return _DOUBLE_BITS if sql_type.name == "DOUBLE" else sql_type.precision


def _pattern(text: str | None) -> Callable[[str], object]:
    """JDBC's: `%` is any text, `_` any character, and a backslash makes the next one plain."""
    if text is None:
        return lambda _: True
    if len(text) > MAX_PATTERN_CHARACTERS:
        raise SqlError(f"A name pattern may have {MAX_PATTERN_CHARACTERS:,} characters.", "22001")
    wild = {"%": "*", "_": "?"}
    parts = re.findall(r"\\[%_\\]|.", text, re.DOTALL)
    shell = [wild.get(part) or re.sub(r"[*?[]", r"[\g<0>]", part[-1]) for part in parts]
    # fnmatch writes an expression that does not backtrack, however many `%` there are.
    return re.compile(fnmatch.translate("".join(shell))).match


def _result(columns: tuple[Column, ...], rows: Iterable[Row]) -> ResultSet:
    found = list(islice(rows, MAX_ROWS + 1))
    if len(found) > MAX_ROWS:
        raise SqlError(f"Over {MAX_ROWS:,} names match. Give a narrower pattern.", "54000")
    return ResultSet(columns, tuple([row.get(c.name) for row in found] for c in columns))
