"""What goes inside DRDA's objects: outcomes, descriptions, statements and parameters."""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from overlayd.errors import Malformed
from overlayd.espresso.drda.codes import UTF8, Code
from overlayd.espresso.drda.framing import Reader, Request, fields_of
from overlayd.espresso.results import Column, SqlError, Value

PRODUCT = "CSS10100"  # Derby 10.10, as under GaianDB
NULL = b"\xff"
# The most that Derby's own messages hold.
MAX_MESSAGE_CHARACTERS = 2400
# Derby's limit on a name is 128; a column may also be named by its whole expression.
MAX_NAME_CHARACTERS = 1024

# Derby's client reads a negative SQLCODE as a severity. This one leaves the connection open.
FAILED, WARNED, NO_MORE_ROWS = -20001, 10000, 100
IN, OUT = 1, 4


class SqlType(NamedTuple):
    name: str
    jdbc: int  # from java.sql.Types
    packing: str  # for struct, or empty for text
    sql: int
    wire: int
    precision: int
    length: int
    ccsid: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Typed(Column):
    """A column of DatabaseMetaData, whose type JDBC lays down."""

    sql_type: SqlType


TYPES = {
    sql_type.name: sql_type
    for sql_type in (
        SqlType("VARCHAR", 12, "", 449, 0x3F, 32672, 32672, UTF8),
        SqlType("BIGINT", -5, "q", 493, 0x17, 19, 8, 0),
        SqlType("DOUBLE", 8, "d", 481, 0x0B, 15, 8, 0),
        SqlType("INTEGER", 4, "i", 497, 0x03, 10, 4, 0),
        SqlType("SMALLINT", 5, "h", 501, 0x05, 5, 2, 0),
        SqlType("BOOLEAN", 16, "?", 2437, 0xBF, 1, 1, 0),
    )
}
_OF_KIND = {"text": TYPES["VARCHAR"], "integer": TYPES["BIGINT"], "real": TYPES["DOUBLE"]}
_NOTHING = bytes(4)
_GROUP, _GROUP_CONTINUED, _COLUMNS_IN_GROUP = 0x76, 0x7F, 84
_ROWS_OF_OUTCOME_AND_GROUP = bytes.fromhex("0971e0540001d00001 0671f0e00000")

# Parameters' types. Each is odd when the value may be null, and even otherwise.
_NUMBERS = {0x03: ">i", 0x05: ">h", 0x0B: ">d", 0x0D: ">f", 0x17: ">q", 0xBF: ">B"}
_DECIMAL = 0x0F
_DATE, _TIME, _TIMESTAMP = 0x21, 0x23, 0x25
_TEXTS = (0x33, 0x35, 0x3F, 0x41)
_STREAMS = {0xCB: "latin-1", 0xCD: "utf-16-be", 0xCF: "utf-8"}
_STREAM_WHOLE = b"\x7f"


def type_of(column: Column) -> SqlType:
    """What result sets and DatabaseMetaData both say of a column."""
    if column.varchar:
        return TYPES["VARCHAR"]._replace(precision=column.varchar, length=column.varchar)
    return column.sql_type if isinstance(column, Typed) else _OF_KIND[column.kind]


def outcome(code: int = 0, state: str = "00000", text: str = "", rows: int = 0) -> bytes:
    """An SQLCA. Its message is whole, where Derby's has tokens for the server to expand."""
    # Control characters would split the message in the client, or reach a terminal.
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text[:MAX_MESSAGE_CHARACTERS])
    head = struct.pack(">xi5s8sxq16x11s2x", code, state.encode(), PRODUCT.encode(), rows, b" " * 11)
    return head + _string(text) + NULL


def description(columns: Sequence[Column], modes: Sequence[int] = ()) -> bytes:
    """An SQLDA, of result columns or, with their modes, of parameters."""
    return outcome() + column_list(columns, modes)


def column_list(columns: Sequence[Column], modes: Sequence[int] = ()) -> bytes:
    parts = [bytes(19), len(columns).to_bytes(2)]
    for at, column in enumerate(columns):
        kind, name = type_of(column), _string(column.name[:MAX_NAME_CHARACTERS])
        parts += [
            struct.pack(">H2xqHH3x", kind.precision, kind.length, kind.sql, kind.ccsid),
            name + _NOTHING * 2 + NULL,  # no label, comment or user-defined type
            struct.pack(">7xH2x", modes[at] if modes else 0),
            _NOTHING * 3 + name,  # no alias, table or schema
        ]
    return b"".join(parts)


def row_layout(columns: Sequence[Column]) -> bytes:
    # The client sizes its buffers by this, so it is never a declared length, which values may pass.
    kinds = [TYPES["VARCHAR"] if column.varchar else type_of(column) for column in columns]
    types = [struct.pack(">BH", kind.wire, kind.length) for kind in kinds]
    parts = []
    for start in range(0, len(types), _COLUMNS_IN_GROUP):
        group = b"".join(types[start : start + _COLUMNS_IN_GROUP])
        role = (_GROUP_CONTINUED, 0) if start else (_GROUP, 0xD0)
        parts.append(bytes((len(group) + 3, *role)) + group)
    return b"".join(parts) + _ROWS_OF_OUTCOME_AND_GROUP


def text_of(request: Request, code: Code) -> str:
    """A statement or its attributes, or "" if the request has none."""
    for content in request.objects(code):
        reader = Reader(content)
        for _ in ("mixed-byte", "single-byte"):
            if reader.take(1) != NULL:
                return decoded(reader.take(reader.number(4)))
    return ""


def parameters_of(request: Request) -> list[Value]:
    found = request.objects(Code.SQLDTA)
    if not found:
        return []
    fields = fields_of(found[0])
    layout, data = Reader(fields.get(Code.FDODSC, b"")), Reader(fields.get(Code.FDODTA, b""))
    streams = iter(request.objects(Code.EXTDTA))
    data.take(1)
    values: list[Value] = []
    while layout.left:
        triplet = Reader(layout.take(layout.number(1) - 1))
        if triplet.take(2)[0] not in (_GROUP, _GROUP_CONTINUED):
            continue
        while triplet.left:
            kind, length = triplet.number(1), triplet.number(2)
            null = kind & 1 and data.number(1) & 0x80
            values.append(None if null else _parameter(kind, length, data, streams))
    return values


def decoded(content: bytes, encoding: str = "utf-8") -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        raise Malformed(f"text is not in {encoding}") from None


def _string(text: str) -> bytes:
    content = text.encode(errors="replace")
    return len(content).to_bytes(2) + content + bytes(2)


def _parameter(wire: int, length: int, data: Reader, streams: Iterator[bytes]) -> Value:
    kind = wire | 1
    if kind in _TEXTS:
        return decoded(data.take(data.number(2)))
    if form := _NUMBERS.get(kind):
        number: int | float = struct.unpack(form, data.take(struct.calcsize(form)))[0]
        return number
    if kind == _DECIMAL:
        return _decimal(data.take((length >> 8) // 2 + 1).hex(), scale=length & 0xFF)
    if kind in (_DATE, _TIME):
        return decoded(data.take(length))
    if kind == _TIMESTAMP:
        text = decoded(data.take(length))  # 2024-01-31-09.30.00.000000000
        return f"{text[:10]} {text[11:19].replace('.', ':')}{text[19:].rstrip('0').rstrip('.')}"
    if encoding := _STREAMS.get(kind):
        if not data.number(length & 0x7FFF):
            return ""
        stream = next(streams, b"")
        if not stream.endswith(_STREAM_WHOLE):
            raise SqlError("A parameter's stream ended early or could not be read.", "XN015")
        return decoded(stream[wire & 1 : -1], encoding)
    raise SqlError("A parameter must be text, a number, a boolean, a date or a time.", "22005")


def _decimal(packed: str, scale: int) -> int | float:
    if not packed[:-1].isdigit():
        raise Malformed("a decimal holds something other than digits")
    digits = -int(packed[:-1]) if packed[-1] in "bd" else int(packed[:-1])
    unit: int = 10**scale
    whole, fraction = divmod(digits, unit)
    return whole if not fraction and -(2**63) <= whole < 2**63 else digits / unit
