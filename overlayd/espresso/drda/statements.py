"""A session's statements and cursors, and the statements that Derby's client sends unasked."""

import re
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from overlayd.espresso.drda import formats
from overlayd.espresso.drda.calls import Call, empty_select, parse_call
from overlayd.espresso.drda.codes import ERROR, INFO, TRUE, Code
from overlayd.espresso.drda.encoding import encode_rows
from overlayd.espresso.drda.framing import Reply, Request, item, message, short
from overlayd.espresso.drda.rows import REPLY_BYTES, Cursor, Rows
from overlayd.espresso.results import Column, Description, ResultSet, SqlError, Value

# The client never says that a statement is closed, but reuses its place for the next.
MAX_STATEMENTS = 4096
MAX_STATEMENT_CHARACTERS = 8 * 2**20
# Derby's own limit on columns.
MAX_COLUMNS = 1012
MAX_PARAMETERS = 32_767

# Places kept for the call that fetches an error's text, which must work when the rest are taken.
_SPARE = 8
_MESSAGE_CALL = "CALL SYSIBM.SQLCAMESSAGE(" + ",".join("?" * 16) + ")"
_MESSAGE_PARAMETERS = tuple(
    Column("", "text" if at in (2, 3, 10, 11, 12, 13, 14) else "integer") for at in range(16)
)
_SET_ISOLATION = re.compile(r"SET (?:CURRENT )?ISOLATION ?(?:= ?|TO )?(UR|CS|RS|RR)")
_JDBC_ISOLATION = {"UR": 1, "CS": 2, "RS": 4, "RR": 8}
# The client's own statements ask for cursors that outlive a commit only by this name of a package.
_HOLDING_PACKAGE = b"SYSLH"
_NO_OUTCOME = Reply(Code.SQLCARD, formats.NULL)
_DONE = Reply(Code.SQLCARD, formats.outcome())
# Its locator, its cursor's name and its count of rows are left blank.
_ONE_RESULT_SET = Reply(Code.SQLRSLRD, (1).to_bytes(2) + bytes(12))


@dataclass(frozen=True, slots=True)
class Describe:
    """Answered with a Description, or by throwing SqlError."""

    statement: str


@dataclass(frozen=True, slots=True)
class Execute:
    """Answered with Rows and a warning or None, or by throwing SqlError."""

    statement: str
    parameters: Sequence[Value]
    timeout: int  # seconds, or 0 for none


@dataclass(frozen=True, slots=True)
class Browse:
    """A call behind DatabaseMetaData. Answered like Execute."""

    procedure: str
    arguments: Sequence[str | None]
    schema: str


Steps = Generator[Describe | Execute | Browse, Any, list[Reply]]


@dataclass(frozen=True, slots=True)
class _Statement:
    text: str
    shape: Description
    holds: bool
    scrolls: bool
    call: Call | None
    timeout: int = 0


class Statements:
    def __init__(self, database: bytes, schema: str) -> None:
        self._database = database
        self._schema = schema
        self._isolation = "CS"
        self._prepared: dict[bytes, _Statement] = {}
        self._characters = 0
        self._cursors: dict[bytes, Cursor] = {}
        self._opened = 0
        self._timeout: int | None = None
        self._unprepared: bytes | None = None

    @property
    def buffered(self) -> int:
        return sum(cursor.rows.size for cursor in self._cursors.values())

    def end_chain(self) -> None:
        self._timeout = self._unprepared = None

    def answer(self, request: Request) -> Steps:
        """No replies means that the command is not one of ours."""
        try:
            match request.command:
                case Code.PRPSQLSTT:
                    return (yield from self._prepare(request))
                case Code.OPNQRY:
                    return (yield from self._open(request))
                case Code.DSCSQLSTT:
                    return self._describe(request)
                case Code.CNTQRY:
                    return self._fetch(request)
                case Code.CLSQRY:
                    self._cursors.pop(_place(request), None)
                    return [_DONE]
                case Code.EXCSQLIMM:
                    self._forget(_place(request))
                    return self._run(formats.text_of(request, Code.SQLSTT), request)
                case Code.EXCSQLSTT:
                    statement = self._statement(request)
                    if statement and statement.call:
                        return (yield from self._call(request, statement.call))
                    return self._run(statement.text, request) if statement else [_NO_OUTCOME]
                case Code.EXCSQLSET:
                    return self._set_timeout(formats.text_of(request, Code.SQLSTT))
                case Code.RDBCMM | Code.RDBRLLBCK:
                    return self._end_transaction(commit=request.command == Code.RDBCMM)
            return []
        except SqlError as error:
            failure = Reply(Code.SQLCARD, formats.outcome(formats.FAILED, error.state, str(error)))
            return [self._not_opened(), failure] if request.command == Code.OPNQRY else [failure]

    def _prepare(self, request: Request) -> Steps:
        place = self._unprepared = _place(request)
        self._forget(place)
        text = formats.text_of(request, Code.SQLSTT)
        plain, call = _plain(text), parse_call(text)
        if not self._has_room_for(text):
            self._forget_calls()
        if not self._has_room_for(text):
            raise SqlError(
                f"A connection holds at most {MAX_STATEMENTS:,} statements, with "
                f"{MAX_STATEMENT_CHARACTERS:,} characters in all. Close those that are done with.",
                "54000",
            )
        if plain == _MESSAGE_CALL:
            shape = Description((), len(_MESSAGE_PARAMETERS))
        elif _SET_ISOLATION.fullmatch(plain):
            shape = Description((), 0)
        elif call:
            shape = Description((), call.parameters)
        elif constant := self._constant(text):
            shape = Description(constant.columns, 0)
        elif re.match(r"\s*CALL\b", text, re.IGNORECASE):
            raise _unsupported(text)
        else:
            shape = yield Describe(text)
        if len(shape.columns) > MAX_COLUMNS or shape.parameters > MAX_PARAMETERS:
            raise SqlError(
                f"JDBC carries at most {MAX_COLUMNS:,} columns and {MAX_PARAMETERS:,} parameters.",
                "54004",
            )
        wishes = formats.text_of(request, Code.SQLATTR)
        holds = "WITH HOLD" in wishes or place.startswith(_HOLDING_PACKAGE)
        scrolls = "SCROLL" in wishes and not call
        self._prepared[place] = _Statement(text, shape, holds, scrolls, call)
        self._characters += len(text)
        self._unprepared = None
        if request.fields.get(Code.RTNSQLDA) != TRUE:
            return [_DONE]
        return self._describe(request)

    def _has_room_for(self, text: str) -> bool:
        held = len(self._prepared)
        if _plain(text) == _MESSAGE_CALL:
            return held < MAX_STATEMENTS + _SPARE
        if held >= MAX_STATEMENTS:
            held -= sum(_plain(other.text) == _MESSAGE_CALL for other in self._prepared.values())
        fits = self._characters + len(text) <= MAX_STATEMENT_CHARACTERS
        return fits and held < MAX_STATEMENTS and len(self._prepared) < MAX_STATEMENTS + _SPARE

    def _describe(self, request: Request) -> list[Reply]:
        statement = self._statement(request)
        if statement is None:
            return [_NO_OUTCOME]
        count = statement.shape.parameters
        if request.number(Code.TYPSQLDA, 0) % 2 == 0:
            content = formats.description(statement.shape.columns)
        elif _plain(statement.text) == _MESSAGE_CALL:
            modes = [formats.IN] * (count - 2) + [formats.OUT] * 2
            content = formats.description(_MESSAGE_PARAMETERS, modes)
        else:
            # The client lets any setter fill a VARCHAR, and sends the value in the setter's type.
            content = formats.description([Column("", "text")] * count, [formats.IN] * count)
        return [Reply(Code.SQLDARD, content)]

    def _open(self, request: Request) -> Steps:
        place, statement = _place(request), self._statement(request)
        self._cursors.pop(place, None)
        if statement is None:
            return [self._not_opened(), _NO_OUTCOME]
        if self._timeout is not None:
            # The client sends a prepared statement's timeout only when it changes.
            statement = self._prepared[place] = replace(statement, timeout=self._timeout)
        if not statement.shape.columns:
            raise SqlError("This statement returns no rows. Run it with execute().", "X0Y78")
        if constant := self._constant(statement.text):
            rows, warning = encode_rows(constant, REPLY_BYTES), None
        else:
            parameters = formats.parameters_of(request)
            rows, warning = yield Execute(statement.text, parameters, statement.timeout)
        return self._start(request, rows, warning)

    def _call(self, request: Request, call: Call) -> Steps:
        self._cursors.pop(_place(request), None)
        arguments = call.bind(formats.parameters_of(request))
        rows, warning = yield Browse(call.procedure, arguments, self._schema)
        # The result set takes the statement's own place.
        place = item(Code.PKGNAMCSN, request.field(Code.PKGNAMCSN))
        columns = Reply(Code.SQLCINRD, formats.column_list(rows.columns))
        return [
            message(Code.RSLSETRM, INFO, item(Code.PKGSNLST, place)),
            _NO_OUTCOME,
            _ONE_RESULT_SET,
            *self._start(request, rows, warning, columns),
        ]

    def _start(
        self, request: Request, rows: Rows, warning: str | None, *described: Reply
    ) -> list[Reply]:
        """Opens a cursor, and sends its first rows."""
        statement = self._prepared[_place(request)]
        self._cursors[_place(request)] = Cursor(rows, scrolls=statement.scrolls)
        self._opened += 1
        fields = [
            short(Code.QRYPRCTYP, Code.LMTBLKPRC),
            item(Code.QRYINSID, self._opened.to_bytes(8)),
            item(Code.QRYATTUPD, b"\x01"),  # read-only
        ]
        if statement.holds:
            fields.append(item(Code.SQLCSRHLD, TRUE))
        if statement.scrolls:
            fields += [item(Code.QRYATTSCR, TRUE), item(Code.QRYATTSNS, b"\x01")]  # insensitive
        replies = [message(Code.OPNQRYRM, INFO, *fields)]
        if warning:
            replies.append(Reply(Code.SQLCARD, formats.outcome(formats.WARNED, "01OV1", warning)))
        return [
            *replies,
            *described,
            Reply(Code.QRYDSC, formats.row_layout(rows.columns)),
            *self._fetch(request),
        ]

    def _fetch(self, request: Request) -> list[Reply]:
        place = _place(request)
        if (cursor := self._cursors.get(place)) is None:
            raise SqlError("The result set is closed. Run the query again.", "XCL16")
        replies = cursor.fetch(request)
        if cursor.spent:
            del self._cursors[place]
        return replies

    def _run(self, text: str, request: Request) -> list[Reply]:
        plain = _plain(text)
        if level := _SET_ISOLATION.fullmatch(plain):
            self._isolation = level[1]
            cached = item(Code.PBSD_ISO, bytes([_JDBC_ISOLATION[level[1]]]))
            return [_DONE, Reply(Code.PBSD, cached)]
        if plain != _MESSAGE_CALL:
            raise _unsupported(text)
        # The third parameter is the error's tokens, which here are the message already.
        tokens = "".join(str(value or "") for value in formats.parameters_of(request)[2:3])
        values: list[Value] = [*[None] * 14, tokens[: formats.MAX_MESSAGE_CHARACTERS], 0]
        row = encode_rows(ResultSet(_MESSAGE_PARAMETERS, tuple([v] for v in values)), REPLY_BYTES)
        layout = item(Code.FDODSC, formats.row_layout(row.columns))
        return [Reply(Code.SQLDTARD, layout + item(Code.FDODTA, bytes(row.data)))]

    def _set_timeout(self, text: str) -> list[Reply]:
        seconds = re.fullmatch(r"SET STATEMENT_TIMEOUT ([0-9]{1,10})", text)
        if seconds is None:
            raise _unsupported(text)
        self._timeout = int(seconds[1])
        return [_DONE]

    def _end_transaction(self, *, commit: bool) -> list[Reply]:
        for place in list(self._cursors):
            if not (commit and self._prepared[place].holds):
                del self._cursors[place]
        return [message(Code.ENDUOWRM, 4, item(Code.UOWDSP, b"\x01" if commit else b"\x02")), _DONE]

    def _constant(self, text: str) -> ResultSet | None:
        """What the client asks for isValid, getTransactionIsolation, getSchema and their like."""
        if columns := empty_select(text):
            return ResultSet(columns, tuple([] for _ in columns))
        plain = _plain(text)
        if plain in ("VALUES (1)", "VALUES(1)", "VALUES 1"):
            return ResultSet((Column("1", "integer"),), ([1],))
        texts = {"VALUES CURRENT ISOLATION": self._isolation, "VALUES CURRENT SCHEMA": self._schema}
        return ResultSet((Column("1", "text"),), ([texts[plain]],)) if plain in texts else None

    def _statement(self, request: Request) -> _Statement | None:
        """None if preparing it failed earlier in this chain, where the error is reported once."""
        place = _place(request)
        if place not in self._prepared and place != self._unprepared:
            raise SqlError("The statement is not prepared. Prepare it again.", "26501")
        return self._prepared.get(place)

    def _forget(self, place: bytes) -> None:
        self._cursors.pop(place, None)
        if old := self._prepared.pop(place, None):
            self._characters -= len(old.text)

    def _forget_calls(self) -> None:
        """The client runs a metadata call once, but keeps its place until Java collects it."""
        for place, statement in list(self._prepared.items()):
            if place not in self._cursors and (statement.call or empty_select(statement.text)):
                self._forget(place)

    def _not_opened(self) -> Reply:
        return message(Code.OPNQFLRM, ERROR, item(Code.RDBNAM, self._database))


def _place(request: Request) -> bytes:
    """The package's name, its token and a section number, without the database before them."""
    return request.field(Code.PKGNAMCSN)[-28:]


def _plain(text: str) -> str:
    return " ".join(text.upper().split()) if len(text) < 100 else ""


def _unsupported(text: str) -> SqlError:
    words = re.findall(r"[\w.]{1,60}", text[:200])
    first = words[0].upper() if words else "An empty statement"
    if first == "CALL":
        return SqlError(
            f"CALL {''.join(words[1:2])} is not supported: overlayd has no procedures but "
            "those behind DatabaseMetaData. Use SELECT.",
            "0A000",
        )
    if first in ("SELECT", "WITH"):
        return SqlError(f"Run a statement that starts with {first} by executeQuery().", "X0Y79")
    return SqlError(f"{first} is not supported: the tables are read-only. Use SELECT.", "0A000")
