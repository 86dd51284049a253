"""HTTP/1.1 on a Trio stream. Bare h11, since every read in a benchmark passes through here."""

import json
import traceback
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import parse_qsl

import h11
import trio

# A token and a proof take about 2 KB, and a URL up to 2 KB.
MAX_HEAD_BYTES = 32 << 10
# Bodies are held in memory. The largest are index files.
MAX_BODY_BYTES = 128 << 20
# Forms and JSON requests hold a few URLs.
MAX_FORM_BYTES = 16 << 10
# Longer than clients keep an idle connection, so that they close it and never race with us.
IDLE_SECONDS = 120
# Ample for the largest body on loopback, even on a loaded machine.
TRANSFER_SECONDS = 60
# How long a refused client may go on sending. Closing at once would reset it, losing our reply.
LINGER_SECONDS = 2

_RECEIVE_BYTES = 1 << 16


class HttpError(Exception):
    """Ends a request with a status and a line of plain text."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        plain = {"Content-Type": "text/plain; charset=utf-8", **(headers or {})}
        self.response = Response(status, plain, message.encode(errors="replace") + b"\n")


@dataclass(frozen=True, slots=True)
class Response:
    status: int
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes = b""


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    path: str
    query: str
    headers: dict[str, str]  # Names are in lower case.
    read: Callable[[int], Awaitable[bytes]]  # The body, given a limit on its size. Call once.

    async def form(self) -> dict[str, str]:
        return dict(parse_qsl((await self.read(MAX_FORM_BYTES)).decode(errors="replace")))


Handler = Callable[[Request], Awaitable[Response]]


def json_response(value: object, status: int = 200) -> Response:
    headers = {"Content-Type": "application/json", "Cache-Control": "no-store"}
    return Response(status, headers, json.dumps(value).encode())


def require_method(request: Request, *methods: str) -> None:
    if request.method not in methods:
        allowed = ", ".join(methods)
        raise HttpError(405, f"Use one of these methods: {allowed}.", {"Allow": allowed})


class Connection:
    def __init__(self, stream: trio.SocketStream) -> None:
        self._stream = stream
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=MAX_HEAD_BYTES)

    async def serve(self, handler: Handler) -> None:
        """Answer requests until the client leaves, stalls or breaks the protocol."""
        try:
            while await self._exchange(handler):
                self._http.start_next_cycle()
        except h11.RemoteProtocolError as error:
            await self.refuse(_refusal(error.error_status_hint))
        except (trio.BrokenResourceError, trio.TooSlowError):
            return
        except Exception as error:
            # One process serves a whole cluster, which must outlive a mistake in one request.
            _log_crash(error)
            await self.refuse(HttpError(500, "The pod host failed. See its log.").response)

    async def refuse(self, response: Response) -> None:
        """Give a last response, if one can still be given."""
        if self._http.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            with suppress(trio.BrokenResourceError, trio.TooSlowError, h11.LocalProtocolError):
                await self._send(response, close=True)

    async def _exchange(self, handler: Handler) -> bool:
        with trio.fail_after(IDLE_SECONDS):
            event = await self._next_event()
        if not isinstance(event, h11.Request):
            return False
        headers: dict[str, str] = {}
        size = len(event.target)
        for raw_name, raw_value in event.headers:
            name, value = raw_name.decode(), raw_value.decode("latin-1")
            headers[name] = f"{headers[name]}, {value}" if name in headers else value
            size += len(name) + len(value)
        # h11 applies its limit only to a head that arrives in pieces.
        if size > MAX_HEAD_BYTES:
            raise h11.RemoteProtocolError("head too large", error_status_hint=431)
        path, _, query = event.target.decode("latin-1").partition("?")
        response = await handler(Request(event.method.decode(), path, query, headers, self._read))
        # Skip what has arrived of an unread body. If more is to come, the connection ends.
        while self._http.their_state is h11.SEND_BODY:
            if self._http.next_event() is h11.NEED_DATA:
                break
        unread = self._http.their_state is h11.SEND_BODY
        await self._send(response, head=event.method == b"HEAD", close=unread)
        return self._http.our_state is h11.DONE and self._http.their_state is h11.DONE

    async def _next_event(self) -> object:
        while (event := self._http.next_event()) is h11.NEED_DATA:
            self._http.receive_data(await self._stream.receive_some(_RECEIVE_BYTES))
        return event

    async def _read(self, limit: int) -> bytes:
        body = bytearray()
        with trio.fail_after(TRANSFER_SECONDS):
            if self._http.they_are_waiting_for_100_continue:
                go_on = h11.InformationalResponse(status_code=100, headers=[])
                await self._stream.send_all(self._http.send(go_on))
            while isinstance(event := await self._next_event(), h11.Data):
                body += event.data
                if len(body) > limit:
                    raise HttpError(413, f"The body is larger than {limit:,} bytes.")
        return bytes(body)

    async def _send(self, response: Response, *, head: bool = False, close: bool = False) -> None:
        headers = [(key.encode(), text.encode("latin-1")) for key, text in response.headers.items()]
        if response.status not in (204, 304):
            headers.append((b"Content-Length", b"%d" % len(response.body)))
        if close:
            headers.append((b"Connection", b"close"))
        reason = HTTPStatus(response.status).phrase
        data = self._http.send(
            h11.Response(status_code=response.status, headers=headers, reason=reason)
        )
        if response.body and not head:
            data += self._http.send(h11.Data(response.body))
        data += self._http.send(h11.EndOfMessage())
        with trio.fail_after(TRANSFER_SECONDS):
            await self._stream.send_all(data)
        if close:
            with trio.move_on_after(LINGER_SECONDS):
                await self._stream.send_eof()
                while await self._stream.receive_some(_RECEIVE_BYTES):
                    pass


def _refusal(status: int) -> Response:
    if status == 431:
        return HttpError(431, f"The headers are larger than {MAX_HEAD_BYTES:,} bytes.").response
    return HttpError(status, "The request is not valid HTTP/1.1.").response


def _log_crash(error: Exception) -> None:
    import structlog

    # The place and not the message, which may name a document.
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{frame.filename}:{frame.lineno}"
    structlog.get_logger().error("request_failed", error=type(error).__name__, at=place)
