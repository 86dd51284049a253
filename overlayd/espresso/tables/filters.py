"""Structured filters: as SQL for the local SQLite, and the values that they allow a column."""

from collections.abc import Mapping, Sequence

from overlayd.errors import Malformed
from overlayd.espresso.results import Value
from overlayd.espresso.tables.messages import MAX_FILTER_VALUES, Test

_ARITY = {"null": (0, 0), "in": (1, MAX_FILTER_VALUES), "like": (1, 2)}


def to_sql(tests: Sequence[Test], columns: Mapping[str, str]) -> tuple[str, list[Value]]:
    """`columns` gives the SQL for each name. Nothing that a peer wrote becomes SQL text."""
    stack: list[str] = []
    values: list[Value] = []
    for test in tests:
        if test.op in ("and", "or", "not"):
            parts = 1 if test.op == "not" else test.parts
            if not 0 < parts <= len(stack):
                raise Malformed("a filter joins tests that it does not have")
            joined = f" {test.op} ".join(stack[-parts:])
            stack[-parts:] = [f"(not {joined})" if test.op == "not" else f"({joined})"]
            continue
        least, most = _ARITY.get(test.op, (1, 1))
        if not test.column or test.column not in columns or not least <= len(test.values) <= most:
            raise Malformed("a filter's test lacks its column or its values")
        forms = {
            "null": "is null",
            "in": f"in ({','.join('?' * len(test.values))})",
            "like": "like ?" + " escape ?" * (len(test.values) - 1),
        }
        stack.append(f"{columns[test.column]} {forms.get(test.op, test.op + ' ?')}")
        values += test.values
    if len(stack) > 1 or len(values) > MAX_FILTER_VALUES:
        raise Malformed("a filter has tests left over, or too many values")
    return stack[0] if stack else "1", values


def allowed_values(tests: Sequence[Test], column: str) -> list[str] | None:
    """Every text that `column` can have in a row that passes, or None if they are endless."""
    stack: list[list[str] | None] = []
    for test in tests:
        if test.op == "not":
            stack[-1] = None
        elif test.op in ("and", "or"):
            known = [part for part in stack[-test.parts :] if part is not None]
            del stack[-test.parts :]
            if test.op == "or" and len(known) == test.parts:
                stack.append([value for part in known for value in part])
            elif test.op == "and" and known:
                common = set(known[0]).intersection(*known)
                stack.append([value for value in known[0] if value in common])
            else:
                stack.append(None)
        elif test.op in ("=", "in") and test.column == column:
            stack.append([str(value) for value in test.values if value is not None])
        else:
            stack.append(None)
    return None if not stack or stack[0] is None else list(dict.fromkeys(stack[0]))
