"""A statement's text, split into its shape and its values.

ESPRESSO's apps write each word and WebID into the statement. With the strings lifted out, all their
statements share one plan, and no plan holds a word or a WebID.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from overlayd.espresso.results import SqlError, Value

# sqlglot takes about a second over this much.
MAX_STATEMENT_LENGTH = 100_000
MAX_VALUES = 2000
# sqlglot and SQLite both recurse for each level.
MAX_NESTING = 24
# Each is a scan of the whole network.
MAX_TABLE_MENTIONS = 16
# Derby's longest VARCHAR.
MAX_PARAMETER_LENGTH = 32_672

_TOKENS = re.compile(
    r"""'(?:[^']|'')*+'|"(?:[^"]|"")*+"|--[^\n\r]*|/\*.*?\*/|/\*|['"?:();]""", re.S
)
_CURSOR_CLAUSES = re.compile(
    r"( FOR (READ|FETCH) ONLY)?( WITH (UR|CS|RS|RR))?\Z", re.IGNORECASE | re.ASCII
)


@dataclass(frozen=True, slots=True)
class Statement:
    # With :sN in place of each string and :pN for each `?`, numbered together from 0.
    shape: str
    strings: tuple[str | None, ...]  # None for a `?`.

    @property
    def parameters(self) -> int:
        return self.strings.count(None)

    def bind(self, parameters: Sequence[object]) -> dict[str, Value]:
        if len(parameters) != self.parameters:
            raise SqlError(
                f"The statement has {self.parameters} parameters (?), "
                f"but {len(parameters)} values were given.",
                "07000",
            )
        given = (_checked(value, at) for at, value in enumerate(parameters, 1))
        return {
            f"{'p' if text is None else 's'}{at}": next(given) if text is None else text
            for at, text in enumerate(self.strings)
        }


def lift(text: str) -> Statement:
    if len(text) > MAX_STATEMENT_LENGTH:
        raise SqlError(f"A statement may have {MAX_STATEMENT_LENGTH:,} characters.", "42ZA0")
    _check_text(text, "The statement")
    strings: list[str | None] = []
    depth = 0

    def replacement(found: re.Match[str]) -> str:
        nonlocal depth
        token = found[0]
        if token in ("'", '"', "/*"):
            raise SqlError(
                f"Syntax error: the {token} at character {found.start() + 1} never ends."
            )
        if token == ":":
            raise SqlError('Syntax error at ":". Write parameters as ?.')
        if token == "?" or token[0] == "'":
            strings.append(None if token == "?" else token[1:-1].replace("''", "'"))
            return f" :{'p' if token == '?' else 's'}{len(strings) - 1} "
        if (depth := depth + (token == "(") - (token == ")")) > MAX_NESTING:
            raise SqlError(f"Brackets may be nested {MAX_NESTING} deep.", "42ZA0")
        return " " if token[:2] in ("--", "/*") else token

    shape = _TOKENS.sub(replacement, text).lstrip("\ufeff").strip().rstrip("; \t\r\n")
    if len(strings) > MAX_VALUES:
        raise SqlError(f"A statement may have {MAX_VALUES:,} strings and parameters.", "42ZA0")
    # Every result is read-only and read once, so these clauses change nothing.
    words = shape.rsplit(None, 5)
    if clauses := _CURSOR_CLAUSES.search(" ".join(["", *words[1:]])):
        shape = shape.rsplit(None, len(clauses[0].split()))[0] if clauses[0] else shape
    return Statement(shape, tuple(strings))


def _checked(value: object, number: int) -> Value:
    if isinstance(value, str):
        if len(value) > MAX_PARAMETER_LENGTH:
            raise SqlError(
                f"Parameter {number} has over {MAX_PARAMETER_LENGTH:,} characters.", "22001"
            )
        _check_text(value, f"Parameter {number}")
        return value
    if isinstance(value, int) and -(2**63) <= value < 2**63:
        return int(value)
    if value is None or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise SqlError(f"Parameter {number} must be text, a 64-bit number or null.", "22003")


def _check_text(text: str, what: str) -> None:
    if re.search("[\0\ud800-\udfff]", text):
        raise SqlError(f"{what} holds a NUL, or text that is not valid Unicode.", "22021")
