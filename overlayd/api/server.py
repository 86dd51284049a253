"""Serving an application with Hypercorn's Trio worker, under a limit on connections."""

import errno
import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import structlog
import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext

from overlayd.api.accept import serve_connections
from overlayd.errors import BadInput

log = structlog.get_logger()

# Twice the searches that a node runs at once.
MAX_CONNECTIONS = 512
# A token and a proof at their longest, with room to spare.
MAX_HEADER_BYTES = 48 * 1024
# Between requests, and for a TLS handshake or a request's headers.
IDLE_TIMEOUT = 30.0
# A reply that the client does not read for this long is given up.
SEND_TIMEOUT = 30.0

_BUSY = (
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nConnection: close\r\n"
    b"Content-Type: application/json\r\n\r\n"
    b'{"error":{"code":"overloaded","message":"Every connection is in use. Try again soon."}}'
)


def tls_context(certificate: Path, key: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise BadInput(
            f"http.certificate, http.key: cannot load {certificate} and {key} "
            f"({error.strerror}). Give PEM files, with no password on the key."
        ) from None
    return context


async def listen(host: str, port: int, setting: str) -> list[trio.SocketListener]:
    try:
        # As for links, [::] means IPv4 too.
        return await trio.open_tcp_listeners(port, host=None if host == "::" else host)
    except OSError as error:
        fix = "Stop what is using it, or change" if error.errno == errno.EADDRINUSE else "Change"
        raise BadInput(
            f"Cannot listen on {host}:{port}: {error.strerror}. {fix} {setting} in overlayd.toml."
        ) from None


async def serve_http(
    application: Any, listeners: list[trio.SocketListener], tls: ssl.SSLContext | None = None
) -> None:
    config = Config()
    config.accesslog = config.errorlog = None
    config.include_server_header = False
    config.keep_alive_timeout = config.ssl_handshake_timeout = IDLE_TIMEOUT
    config.h11_max_incomplete_size = MAX_HEADER_BYTES
    config.h2_max_concurrent_streams = 8
    context = WorkerContext(None)
    everyone: set[trio.CancelScope] = set()
    # Connections on which it is the client's turn, longest first. They give way to new ones.
    waiting: dict[trio.CancelScope, None] = {}

    async def watched(place: trio.CancelScope, scope: Any, receive: Any, send: Any) -> None:
        async def receiving() -> Any:
            message = await receive()
            if message["type"] == "http.request" and not message.get("more_body"):
                waiting.pop(place, None)
            return message

        async def sending(message: Any) -> None:
            waiting.pop(place, None)
            if place in everyone:
                waiting[place] = None
            await send(message)

        await application(scope, receiving, sending)

    def release(place: trio.CancelScope) -> None:
        place.cancel()
        everyone.discard(place)
        waiting.pop(place, None)

    async def accept(socket: trio.SocketStream) -> None:
        if len(everyone) >= MAX_CONNECTIONS:
            if not waiting:
                return await _turn_away(socket, b"" if tls else _BUSY)
            release(next(iter(waiting)))
        stream: Any = _Impatient(socket.socket)
        if tls:
            stream = trio.SSLStream(stream, tls, server_side=True, https_compatible=True)
        try:
            async with trio.open_nursery() as nursery:
                place = nursery.cancel_scope
                everyone.add(place)
                waiting[place] = None
                nursery.start_soon(_close_when_cancelled, socket)
                server = _Server(ASGIWrapper(partial(watched, place)), config, context, {}, stream)
                server.on_hang_up = place.cancel
                await server.run()
                place.cancel()
        except Exception:
            log.debug("an HTTP connection failed", exc_info=True)
        finally:
            release(place)

    await serve_connections(accept, listeners)


class _Server(TCPServer):
    """Hypercorn would keep a connection that its client has closed until the idle timeout."""

    on_hang_up: Callable[[], None]

    async def _read_data(self) -> None:
        await super()._read_data()
        self.on_hang_up()


async def _turn_away(socket: trio.SocketStream, reply: bytes) -> None:
    with trio.move_on_after(1), suppress(trio.BrokenResourceError):
        await socket.send_all(reply)
        await socket.send_eof()
        # Closing on an unread request would reset the connection, and lose the reply.
        async for _ in socket:
            pass


async def _close_when_cancelled(stream: trio.SocketStream) -> None:
    """Hypercorn shields its writes, which would otherwise hold up the node's stopping."""
    try:
        await trio.sleep_forever()
    finally:
        stream.socket.close()


class _Impatient:
    """A socket stream whose writes fail once they have stalled for too long."""

    def __init__(self, socket: trio.socket.SocketType) -> None:
        self._stream = trio.SocketStream(socket)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    async def send_all(self, data: bytes) -> None:
        with memoryview(data) as view:
            for start in range(0, len(view), 2**18):
                with trio.move_on_after(SEND_TIMEOUT) as stall:
                    await self._stream.send_all(view[start : start + 2**18])
                if stall.cancelled_caught:
                    self._stream.socket.close()
                    raise trio.BrokenResourceError
