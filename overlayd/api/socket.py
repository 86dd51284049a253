"""The node's Unix socket. protocols/socket.md is its specification."""

import os
import select
import socket
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import structlog
import trio

from overlayd.api.accept import serve_connections
from overlayd.errors import BadInput, Cancelled, Malformed, OverlaydError, Overloaded
from overlayd.tasks import Holding
from overlayd.wire import codec
from overlayd.wire.ignored import with_ignored

log = structlog.get_logger()

# Far above the longest query or SQL statement.
MAX_REQUEST_BYTES = 2**20
MAX_CONNECTIONS = 512
# For each connection. Requests past the first limit wait, and past the second are not read yet.
MAX_RUNNING, MAX_WAITING = 32, 1024
_HANG_UP_POLL = 0.1

RequestId = int | str | bytes


@dataclass(frozen=True, slots=True)
class Exchange:
    """One request on the socket, and the means to send parts of its reply early."""

    fields: dict[str, Any]
    # Sends a part of the reply ahead of it. Only for requests that ask for a stream.
    send_part: Callable[[object], Awaitable[None]]


Operation = Callable[[Exchange], Awaitable[object]]


def taking(fields: Iterable[str], operation: Operation) -> Operation:
    """An operation whose result lists, as `ignored`, any other fields that a request has."""
    known = {"id", "op", *fields}

    async def run(exchange: Exchange) -> object:
        return with_ignored(await operation(exchange), exchange.fields, known)

    return run


async def serve_socket(
    path: Path,
    operations: Mapping[str, Operation],
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    """The caller holds the node's lock, so a socket already there is a dead node's."""
    connections = 0

    async def accept(stream: trio.SocketStream) -> None:
        nonlocal connections
        connections += 1
        try:
            connection = _Connection(stream, operations)
            if connections > MAX_CONNECTIONS:
                refusal = Overloaded(f"The socket has its limit of {MAX_CONNECTIONS} connections.")
                await connection.send_error(None, refusal)
            else:
                await connection.run()
        finally:
            connections -= 1

    with trio.socket.socket(socket.AF_UNIX) as listener:
        try:
            path.unlink(missing_ok=True)  # noqa: ASYNC240
            await listener.bind(str(path))
            # Nobody can connect before listen(), so there is no moment with a wider mode.
            os.chmod(path, 0o600)
            listener.listen(MAX_CONNECTIONS)
        except OSError as error:
            raise OverlaydError(f"Cannot make the socket {path}: {error.strerror}.") from None
        task_status.started()
        try:
            await serve_connections(accept, [trio.SocketListener(listener)])
        finally:
            path.unlink(missing_ok=True)  # noqa: ASYNC240


class _Connection:
    def __init__(self, stream: trio.SocketStream, operations: Mapping[str, Operation]) -> None:
        self._stream = stream
        self._operations = operations
        self._sending = trio.StrictFIFOLock()
        self._running = trio.Semaphore(MAX_RUNNING)
        self._scopes: dict[trio.CancelScope, RequestId | None] = {}
        self._whole = trio.CancelScope()
        self._unsent = memoryview(b"")

    async def run(self) -> None:
        with self._whole:
            async with trio.open_nursery() as nursery:
                try:
                    await self._read(nursery)
                    # A client may shut its sending side and still wait for the replies.
                    await self._wait_until_under(1)
                except Malformed as error:
                    await self.send_error(None, error)
                    self._whole.cancel()
                except trio.BrokenResourceError:
                    self._whole.cancel()

    async def send_error(self, number: RequestId | None, error: OverlaydError) -> None:
        await self._send({"id": number, "error": {"code": error.code, "message": str(error)}})

    async def _read(self, nursery: trio.Nursery) -> None:
        frames = codec.FrameBuffer(MAX_REQUEST_BYTES)
        async for data in self._stream:
            frames.feed(data)
            while (payload := frames.next()) is not None:
                fields = codec.decode(payload)
                if not isinstance(fields, dict):
                    raise Malformed("a request must be a CBOR map")
                if type(fields.get("id")) not in (int, str, bytes):
                    await self.send_error(None, BadInput("A request needs an id: give a number."))
                elif fields.get("op") == "cancel":
                    await self._cancel(fields)
                else:
                    await self._wait_until_under(MAX_WAITING)
                    self._scopes[scope := trio.CancelScope()] = fields["id"]
                    nursery.start_soon(self._serve, fields, scope)

    async def _wait_until_under(self, requests: int) -> None:
        while len(self._scopes) >= requests:
            poll = select.poll()
            poll.register(self._stream.socket.fileno(), select.POLLHUP)
            if poll.poll(0):
                raise trio.BrokenResourceError
            await trio.sleep(_HANG_UP_POLL)

    async def _cancel(self, fields: dict[str, Any]) -> None:
        if fields.get("target") is None:
            await self.send_error(fields["id"], BadInput("cancel needs a target: a request's id."))
            return
        scopes = [scope for scope, number in self._scopes.items() if number == fields["target"]]
        for scope in scopes:
            scope.cancel()
        await self._send({"id": fields["id"], "result": {"cancelled": bool(scopes)}})

    async def _serve(self, fields: dict[str, Any], scope: trio.CancelScope) -> None:
        number, name = fields["id"], fields.get("op")

        async def send_part(part: object) -> None:
            await self._send({"id": number, "part": part})

        try:
            if not isinstance(name, str) or name not in self._operations:
                known = ", ".join(sorted([*self._operations, "cancel"]))
                raise BadInput(f"Unknown op {str(name)[:40]!r}. The operations are: {known}.")
            with scope:
                # Held until the reply is out, so a client that does not read stalls only itself.
                async with Holding(self._running):
                    result = await self._operations[name](Exchange(fields, send_part))
                    self._scopes[scope] = None  # Too late to cancel.
                    if not scope.cancel_called:
                        await self._send({"id": number, "result": result})
                        return
            raise Cancelled("The request was cancelled.")
        except OverlaydError as error:
            await self.send_error(number, error)
        except Exception:
            log.exception("a request failed", op=name)
            await self.send_error(number, OverlaydError("The node failed. Its log has the cause."))
        finally:
            del self._scopes[scope]

    async def _send(self, message: object) -> None:
        frame = codec.frame(message)
        async with Holding(self._sending):
            # What a cancelled request left unsent goes first, so that no frame is cut short.
            self._unsent = memoryview(bytes(self._unsent) + frame if self._unsent else frame)
            try:
                while self._unsent:
                    self._unsent = self._unsent[await self._stream.socket.send(self._unsent) :]
            except OSError:
                self._whole.cancel()
