"""What the SQL engine and the listeners in front of it share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from overlayd.errors import BadInput
from overlayd.wire.answer import Failure

Value = str | int | float | None
Kind = Literal["text", "integer", "real"]


class SqlError(BadInput):
    """A statement that cannot be run. `state` is its SQLSTATE, as Derby would give it."""

    def __init__(self, message: str, state: str = "42X01") -> None:
        super().__init__(message)
        self.state = state


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    kind: Kind
    # If set, JDBC shows the column as a VARCHAR of this length, whatever its kind. No value is cut.
    varchar: int | None = None


@dataclass(frozen=True, slots=True)
class ResultSet:
    columns: tuple[Column, ...]
    # One list for each column, all equally long. A value is None or of its column's kind.
    values: tuple[list[Value], ...]
    # The members whose rows may be missing.
    failed: tuple[Failure, ...] = ()


@dataclass(frozen=True, slots=True)
class Description:
    """A statement's shape, known before it runs. Its result has exactly these columns."""

    columns: tuple[Column, ...]
    parameters: int


@dataclass(frozen=True, slots=True)
class Listed:
    """A table or view that a statement can name."""

    name: str
    # As `SELECT *` gives them.
    columns: tuple[Column, ...]
    # The columns whose values a statement must give.
    needs: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Listing:
    tables: tuple[Listed, ...]
    # The members whose tables may be missing.
    silent: tuple[str, ...] = ()


class Sql(Protocol):
    async def describe(self, statement: str) -> Description: ...

    async def execute(
        self, statement: str, parameters: Sequence[Value] = (), *, first: int | None = None
    ) -> ResultSet:
        """With `first`, at most that many of the result's rows."""

    async def tables(self) -> Listing: ...
