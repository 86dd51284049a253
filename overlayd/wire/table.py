"""The result of a SQL statement, as users see it. Light on imports: the command line loads it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

from overlayd.wire.answer import Failure
from overlayd.wire.columns import unpack

Value = str | int | float | None


@dataclass(frozen=True)
class SqlResult:
    columns: list[str]
    types: list[Literal["text", "integer", "real"]]
    values: list[list[Value]]
    """One list for each column, which is several times faster than rows for large results."""
    complete: bool
    failed: list[Failure]
    """The members whose rows may be missing."""

    @cached_property
    def rows(self) -> list[tuple[Value, ...]]:
        return list(zip(*self.values, strict=True))

    def to_dict(self, *, columns: bool = False) -> dict[str, Any]:
        """The documented JSON shape. With `columns`, it has `values` in place of `rows`."""
        return {
            "columns": self.columns,
            **({"values": self.values} if columns else {"rows": self.rows}),
            "complete": self.complete,
            "failed": [asdict(failure) for failure in self.failed],
            "types": self.types,
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "SqlResult":
        """The reverse of `to_dict`. Fields that a later release adds are passed over."""
        names, values = fields["columns"], fields.get("values")
        if values is None:
            values = [[row[at] for row in fields["rows"]] for at in range(len(names))]
        values = list(map(unpack, values))
        failed = [Failure(failure["node"], failure["reason"]) for failure in fields["failed"]]
        return cls(names, fields["types"], values, fields["complete"], failed)
