"""The values that a statement gives for the columns from which a table's rows are computed."""

import re
from collections.abc import Sequence

from overlayd.espresso.results import SqlError
from overlayd.espresso.tables.definitions import READERS, SOLID, WORD_INFO, Table
from overlayd.espresso.tables.filters import allowed_values
from overlayd.espresso.tables.messages import Test

_EXAMPLES = {
    SOLID.name: "Search_Parameters = 'word,webid'",
    READERS.name: "webid = '...'",
    WORD_INFO.name: "kwd = '...' AND webid = '...'",
}


def key_values(table: Table, tests: Sequence[Test]) -> dict[str, list[str]]:
    found = {}
    for key in table.keys:
        values = allowed_values(tests, key)
        if values is None and table.name == SOLID.name:
            values = allowed_values([_as_equality(test) for test in tests], key)
        if values is None:
            raise SqlError(
                f"{table.name} needs a value for {key}: add WHERE {_EXAMPLES[table.name]}, or IN "
                "with a list, to the SELECT that names the table.",
                "42X01",
            )
        found[key] = values
    return found


def _as_equality(test: Test) -> Test:
    """ESPRESSO's scripts write `LIKE '%word%'` to search for the word."""
    if test.op != "like" or len(test.values) != 1:
        return test
    # A WebID may hold a % of its own. In a word, it could only be meant as a wildcard.
    found = re.fullmatch(r"%([^%,]+(?:,.*[^%])?)%", str(test.values[0]))
    return Test("=", test.column, (found[1],)) if found else test
