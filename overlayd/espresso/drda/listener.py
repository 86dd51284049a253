"""Serving sessions over TCP, and running their queries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import structlog
import trio

from overlayd.env import Env
from overlayd.errors import BadInput, Malformed, OverlaydError, Refused
from overlayd.espresso.drda import metadata, overflow
from overlayd.espresso.drda.account import Account
from overlayd.espresso.drda.encoding import encode_rows
from overlayd.espresso.drda.framing import Framer, Request
from overlayd.espresso.drda.rows import Rows
from overlayd.espresso.drda.session import Event, Session, SignIn
from overlayd.espresso.drda.statements import Browse, Describe, Execute
from overlayd.espresso.results import ResultSet, Sql, SqlError
from overlayd.tasks import Holding
from overlayd.wire.answer import Failure

log = structlog.get_logger()

# A few milliseconds of encoding. Larger results are encoded on a thread.
_INLINE_VALUES = 32_768


@dataclass(frozen=True)
class Limits:
    # Several apps' pools. One that has not signed in gives way to a new one.
    connections: int = 128
    sign_in_seconds: float = 10.0
    # Apps written for GaianDB keep a connection for a working day, and do not reconnect.
    idle_seconds: float = 8 * 3600.0
    # For a client to take one reply.
    send_seconds: float = 60.0
    # Encoded rows of open result sets. A million rows of LTSOLID fit on one connection.
    connection_bytes: int = 192 * 2**20
    total_bytes: int = 512 * 2**20


@dataclass(frozen=True)
class Database:
    name: str
    sql: Sql
    account: Account
    allow_partial: bool = False
    limits: Limits = Limits()


class Listener:
    """The JDBC port. It gives each connection a session, and runs what the session asks for."""

    def __init__(self, database: Database, env: Env) -> None:
        self._database = database
        self._limits = database.limits
        self._env = env
        self._sessions: dict[Session, trio.CancelScope] = {}
        # One at a time, so that two results cannot both be given the same room.
        self._encoding = trio.Lock()

    async def serve(self, listeners: list[trio.SocketListener]) -> None:
        await trio.serve_listeners(self.converse, listeners)

    async def converse(self, stream: trio.abc.Stream) -> None:
        if not self._make_room():
            log.warning("a JDBC client was turned away", limit=self._limits.connections)
            return
        session = Session(self._database.name)
        send, receive = trio.open_memory_channel[list[Request]](0)
        try:
            async with trio.open_nursery() as nursery:
                scope = self._sessions[session] = nursery.cancel_scope
                scope.deadline = trio.current_time() + self._limits.sign_in_seconds
                nursery.start_soon(self._reply, stream, session, receive, scope)
                # Reading goes on during a query, so that hanging up cancels it.
                framer = Framer()
                async for data in stream:
                    for chain in framer.feed(bytes(data), session.request_limit):
                        await send.send(chain)
                scope.cancel()
        except* Malformed as group:
            log.info("a JDBC connection was dropped", reason=str(group.exceptions[0]))
        except* trio.BrokenResourceError:
            pass
        except* Exception as group:
            # The error's own words could quote a query.
            log.error("a JDBC connection failed", error=type(group.exceptions[0]).__name__)
        finally:
            self._sessions.pop(session, None)

    def _make_room(self) -> bool:
        if len(self._sessions) < self._limits.connections:
            return True
        stranger = next((session for session in self._sessions if not session.signed_in), None)
        if stranger:
            self._sessions.pop(stranger).cancel()
        return stranger is not None

    async def _reply(
        self,
        stream: trio.abc.Stream,
        session: Session,
        chains: trio.MemoryReceiveChannel[list[Request]],
        scope: trio.CancelScope,
    ) -> None:
        limits = self._limits
        while not session.over:
            chain = await chains.receive()
            if session.signed_in:
                scope.deadline = math.inf
            reply = await self._answer(session, chain)
            now = trio.current_time()
            scope.deadline = min(scope.deadline, now + limits.send_seconds)
            await stream.send_all(reply)
            if session.signed_in:
                scope.deadline = now + limits.idle_seconds
        scope.cancel()

    async def _answer(self, session: Session, chain: list[Request]) -> bytes:
        steps = session.answer(chain)
        resume = partial(steps.send, None)
        while True:
            try:
                event = resume()
            except StopIteration as done:
                reply: bytes = done.value
                return reply
            try:
                resume = partial(steps.send, await self._perform(session, event))
            except OverlaydError as error:
                resume = partial(steps.throw, _as_sql_error(error))

    async def _perform(self, session: Session, event: Event) -> object:
        match event:
            case SignIn():
                admitted = await self._database.account.admits(event.user, event.password)
                if not admitted:
                    log.warning("a JDBC client gave a wrong user or password")
                return admitted
            case Describe():
                return await self._database.sql.describe(event.statement)
            case Execute(timeout=0):
                return await self._execute(session, event)
            case Execute():
                with trio.move_on_after(event.timeout):
                    return await self._execute(session, event)
                raise SqlError(f"The query passed its timeout of {event.timeout} s.", "XCL52")
            case Browse():
                return await self._browse(session, event)

    async def _execute(self, session: Session, query: Execute) -> tuple[Rows, str | None]:
        sql, statement, parameters = self._database.sql, query.statement, query.parameters
        try:
            result, error = await sql.execute(statement, parameters), None
        except SqlError as over:
            if over.state != "54000":
                raise
            result, error = await overflow.first_rows(sql, statement, parameters, over)
        if result.failed and not self._database.allow_partial:
            error = SqlError(
                f"{_missing(result.failed)} Try again, or set jdbc.allow_partial = true "
                "to get the other nodes' rows with a warning.",
                "OV001",
            )
            if not overflow.too_large(result):
                raise error
            result, error = await overflow.first_rows(sql, statement, parameters, error)
        rows = replace(await self._encode(session, result), overflow=error)
        return rows, _missing(result.failed) if result.failed else None

    async def _browse(self, session: Session, call: Browse) -> tuple[Rows, str | None]:
        answer = partial(metadata.answer, call, connections=self._limits.connections)
        if not metadata.needs_tables(call):
            return await self._encode(session, answer(())), None
        listing = await self._database.sql.tables()
        rows = await self._encode(session, await self._env.offload(partial(answer, listing.tables)))
        # Never an error, or one member that is down would keep every tool from connecting.
        warning = f"The list is partial: tables of {', '.join(listing.silent)} may be missing."
        return rows, warning if listing.silent else None

    async def _encode(self, session: Session, result: ResultSet) -> Rows:
        async with Holding(self._encoding):
            room = min(
                self._limits.connection_bytes - session.buffered,
                self._limits.total_bytes - sum(other.buffered for other in self._sessions),
            )
            encode = partial(encode_rows, result, max(room, 0))
            small = sum(map(len, result.values)) <= _INLINE_VALUES
            return encode() if small else await self._env.offload(encode)


def _missing(failed: Sequence[Failure]) -> str:
    # Names come first, so that a message that is cut short loses only reasons.
    names = ", ".join(failure.node for failure in failed)
    reasons = "; ".join(f"{failure.node}: {failure.reason}" for failure in failed[:5])
    return f"The result is partial: rows from {names} are missing ({reasons})."


def _as_sql_error(error: OverlaydError) -> SqlError:
    if isinstance(error, SqlError):
        return error
    if isinstance(error, Refused):
        return SqlError(str(error), "42502")
    return SqlError(str(error), "22023" if isinstance(error, BadInput) else "OV002")
