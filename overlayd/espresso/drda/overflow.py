"""A result that is over a limit, for a client that may want only its first rows.

Derby's client applies setMaxRows itself, and never tells the server. So the first rows are sent,
and the error waits until the client asks for more.
"""

from collections.abc import Sequence
from contextlib import suppress

import trio

from overlayd.errors import OverlaydError
from overlayd.espresso.results import ResultSet, Sql, SqlError, Value

# The row limits that are served, tried in turn. SQL tools set 100 to 1,000 by default, and the
# smaller one fits when rows are very wide or come from very many members.
FIRST_ROWS = (10_000, 1000)
# The most by which looking for the first rows delays the error.
FIRST_ROWS_SECONDS = 10.0
# How a member ends its reason when its part of a table is too large to send.
_PART_TOO_LARGE = "add a filter or a limit"


async def first_rows(
    sql: Sql, statement: str, parameters: Sequence[Value], error: SqlError
) -> tuple[ResultSet, SqlError | None]:
    """The first rows, and the error that follows them unless they turn out to be all."""
    with trio.move_on_after(FIRST_ROWS_SECONDS):
        for count in FIRST_ROWS:
            with suppress(OverlaydError):
                # The client reads one row beyond its limit.
                result = await sql.execute(statement, parameters, first=count + 1)
                if not result.failed:
                    ended = len(result.values[0]) <= count
                    hint = f"Only the first rows can be read. {error}"
                    return result, None if ended else SqlError(hint, error.state)
    raise error


def too_large(result: ResultSet) -> bool:
    """Whether its rows are missing only because members had too many of them."""
    return all(_PART_TOO_LARGE in failure.reason for failure in result.failed)
