"""One connection's conversation, with no I/O: chains of requests in, events and bytes out."""

import re
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

from overlayd.errors import Malformed
from overlayd.espresso.drda.codes import ERROR, INFO, SEVERE, UTF8, Code
from overlayd.espresso.drda.formats import PRODUCT, decoded
from overlayd.espresso.drda.framing import Reader, Reply, Request, frame, item, message, short
from overlayd.espresso.drda.statements import Browse, Describe, Execute, Statements

# Derby's client signs in with under 1 KB. After that, there is room for a very long IN list.
MAX_SIGN_IN_BYTES = 4096
MAX_REQUEST_BYTES = 2**20
# Room for any one query. Only a client that chains many, as Derby's does not, can pass it.
MAX_CHAINED_REPLY_BYTES = 8 * 2**20

_EBCDIC = "cp500"
_USER_AND_PASSWORD, _USER_ONLY = 3, 4
_ACCEPTED, _NO_SUCH_MECHANISM, _NO_PASSWORD, _WRONG = b"\x00", b"\x01", b"\x10", b"\x13"
_LEVELS: dict[int, int] = {
    Code.AGENT: 7,
    Code.SQLAM: 7,
    Code.RDB: 7,
    Code.SECMGR: 7,
    Code.UNICODEMGR: UTF8,
}


@dataclass(frozen=True, slots=True)
class SignIn:
    """Answered with whether these are right."""

    user: str
    password: str = field(repr=False)


Event = SignIn | Describe | Execute | Browse


class Session:
    def __init__(self, database: str) -> None:
        self._database = database
        self._expected = Code.EXCSAT
        self._statements: Statements | None = None
        self._user = ""
        self._agreed = self._encoding = _EBCDIC
        self.over = False

    @property
    def signed_in(self) -> bool:
        return self._statements is not None

    @property
    def request_limit(self) -> int:
        return MAX_REQUEST_BYTES if self.signed_in else MAX_SIGN_IN_BYTES

    @property
    def buffered(self) -> int:
        """The bytes held for open result sets."""
        return self._statements.buffered if self._statements else 0

    def answer(self, chain: list[Request]) -> Generator[Event, Any, bytes]:
        """Yields what it needs done, and returns what to send. Hang up after that if `over`."""
        replies: list[tuple[int, Reply]] = []
        size = 0
        for request in chain:
            if size > MAX_CHAINED_REPLY_BYTES:
                raise Malformed("a chain asks for too much at once")
            # A pool greets again, and signs in again, each time it lends its connection out.
            if self._statements and request.command != Code.EXCSAT:
                answered = yield from self._statements.answer(request)
            else:
                answered = [(yield from self._handshake(request))]
            if not answered:
                answered = [self._refuse(Code.CMDNSPRM, ERROR, short(Code.CODPNT, request.command))]
            replies += [(request.correlator, reply) for reply in answered]
            size += sum(len(reply.content) for reply in answered)
            if self.over:
                break
        if self._statements:
            self._statements.end_chain()
        return frame(replies)

    def _handshake(self, request: Request) -> Generator[SignIn, bool, Reply]:
        if request.command != self._expected:
            raise Malformed("a command came before signing in was complete")
        match request.command:
            case Code.EXCSAT:
                self._statements, self._expected = None, Code.ACCSEC
                return self._greet(request)
            case Code.ACCSEC:
                self._expected, self._encoding = Code.SECCHK, self._agreed
                return self._choose_mechanism(request)
            case Code.SECCHK:
                self._expected = Code.ACCRDB
                return (yield from self._sign_in(request))
        self._expected = Code.EXCSAT
        return self._open_database(request)

    def _greet(self, request: Request) -> Reply:
        asked, levels = Reader(request.fields.get(Code.MGRLVLLS, b"")), {}
        while asked.left:
            manager, level = asked.number(2), asked.number(2)
            levels[manager] = min(level, _LEVELS.get(manager, 0))
        self._agreed = "utf-8" if levels.get(Code.UNICODEMGR) == UTF8 else _EBCDIC
        names = {
            Code.EXTNAM: "overlayd",
            Code.SRVNAM: "overlayd",
            # Apps choose their dialect by this name, and the client its features by this release.
            Code.SRVCLSNM: "Apache Derby",
            Code.SRVRLSLV: f"{PRODUCT}/10.10.0.0 - (overlayd)",
        }
        fields = [item(code, name.encode(self._encoding)) for code, name in names.items()]
        agreed = b"".join(struct.pack(">HH", *pair) for pair in levels.items())
        return Reply(Code.EXCSATRD, b"".join(fields) + item(Code.MGRLVLLS, agreed))

    def _choose_mechanism(self, request: Request) -> Reply:
        mechanism = request.number(Code.SECMEC, 0)
        # A client with no password gets as far as being told that it needs one.
        if mechanism in (_USER_AND_PASSWORD, _USER_ONLY):
            return Reply(Code.ACCSECRD, short(Code.SECMEC, mechanism))
        self.over = True
        offer = short(Code.SECMEC, _USER_AND_PASSWORD)
        return Reply(Code.ACCSECRD, offer + item(Code.SECCHKCD, _NO_SUCH_MECHANISM))

    def _sign_in(self, request: Request) -> Generator[SignIn, bool, Reply]:
        if Code.PASSWORD not in request.fields:
            return self._refuse(Code.SECCHKRM, SEVERE, item(Code.SECCHKCD, _NO_PASSWORD))
        self._user = decoded(request.field(Code.USRID), self._encoding)
        if not (yield SignIn(self._user, decoded(request.field(Code.PASSWORD), self._encoding))):
            return self._refuse(Code.SECCHKRM, SEVERE, item(Code.SECCHKCD, _WRONG))
        return message(Code.SECCHKRM, INFO, item(Code.SECCHKCD, _ACCEPTED))

    def _open_database(self, request: Request) -> Reply:
        # The URL's attributes, such as create=false, follow the name.
        asked = decoded(request.field(Code.RDBNAM), self._encoding).partition(";")[0].strip()
        name = asked.encode(self._encoding, "replace").ljust(18, " ".encode(self._encoding))[:255]
        # On any port but 6414, GaianDB's tools add the port to the default name.
        if self._database not in (asked, re.sub(r"\Agaiandb[0-9]{4,5}\Z", "gaiandb", asked)):
            return self._refuse(Code.RDBNFNRM, ERROR, item(Code.RDBNAM, name))
        self._statements = Statements(name, self._user.upper())
        return message(
            Code.ACCRDBRM,
            INFO,
            item(Code.PRDID, PRODUCT.encode(self._encoding)),
            item(Code.TYPDEFNAM, "QTDSQLASC".encode(self._encoding)),  # big-endian numbers
            item(Code.TYPDEFOVR, short(Code.CCSIDSBC, UTF8) + short(Code.CCSIDMBC, UTF8)),
        )

    def _refuse(self, code: Code, severity: int, reason: bytes) -> Reply:
        self.over = True
        return message(code, severity, reason)
