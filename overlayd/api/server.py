"""Serving an application with Hypercorn's Trio worker, under a limit on connections."""

import errno
import ssl
from functools import partial
from pathlib import Path
from typing import Any

import structlog
import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.events import Event, Updated
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext

from overlayd.api.accept import serve_connections
from overlayd.api.places import Caller, ConnectionLimiter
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

_OTHER_LOOPBACK = {"127.0.0.1": "::1", "0.0.0.0": "::1", "::1": "127.0.0.1"}
_REFUSAL = (
    b'{"error":{"code":"overloaded","message":"Every connection is in use. Try again soon."}}'
)
_BUSY = (
    b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nConnection: close\r\n"
    b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%b" % (len(_REFUSAL), _REFUSAL)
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


async def listen_on_other_loopback(host: str, port: int) -> list[trio.SocketListener] | None:
    """Take the other address that `localhost` may mean. None if another program holds it."""
    if host not in _OTHER_LOOPBACK:
        return []
    try:
        return await trio.open_tcp_listeners(port, host=_OTHER_LOOPBACK[host])
    except OSError as error:  # Any other error means that the machine has no such address.
        return None if error.errno == errno.EADDRINUSE else []


async def serve_http(
    application: Any, listeners: list[trio.SocketListener], tls: ssl.SSLContext | None = None
) -> None:
    config = Config()
    config.accesslog = config.errorlog = None
    config.include_server_header = False
    config.keep_alive_timeout = IDLE_TIMEOUT
    config.h11_max_incomplete_size = MAX_HEADER_BYTES
    config.h2_max_concurrent_streams = 8
    context = WorkerContext(None)
    places = ConnectionLimiter(MAX_CONNECTIONS)

    async def watched(caller: Caller, scope: Any, receive: Any, send: Any) -> None:
        async def receiving() -> Any:
            message = await receive()
            if message["type"] == "http.request" and not message.get("more_body"):
                places.working(caller)
            return message

        async def sending(message: Any) -> None:
            places.replying(caller)
            await send(message)

        await application(scope, receiving, sending)

    async def converse(caller: Caller, stream: Any) -> None:
        if tls:
            # Outside the caller's place, since even a refusal needs the handshake.
            stream = trio.SSLStream(stream, tls, server_side=True, https_compatible=True)
            with trio.fail_after(IDLE_TIMEOUT):
                await stream.do_handshake()
        if not caller.turned_away:
            with caller.place:
                app = ASGIWrapper(partial(watched, caller))
                await _Server(places, caller, app, config, context, {}, stream).run()
        if caller.turned_away:
            await stream.send_all(_BUSY)
            if not tls:
                await stream.send_eof()
            # Closing on an unread request would reset the connection, and lose the reply.
            while await stream.receive_some():
                pass

    async def accept(socket: trio.SocketStream) -> None:
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(_close_when_cancelled, socket)
                with places.enter(nursery.cancel_scope) as caller:
                    await converse(caller, _Impatient(socket.socket))
                nursery.cancel_scope.cancel()
        except* Exception:  # It may come in one group with the node's stopping.
            log.debug("an HTTP connection failed", exc_info=True)

    await serve_connections(accept, listeners)


class _Server(TCPServer):
    """Hypercorn on one connection, which it leaves untouched once the caller is turned away."""

    def __init__(self, places: ConnectionLimiter, caller: Caller, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._places = places
        self._caller = caller

    async def protocol_send(self, event: Event) -> None:
        if isinstance(event, Updated) and event.idle:
            self._places.idle(self._caller)
        if not self._caller.turned_away:
            await super().protocol_send(event)

    async def _read_data(self) -> None:
        await super()._read_data()
        # Hypercorn would keep a connection that its client has closed until the idle timeout.
        self._caller.connection.cancel()

    async def _close(self) -> None:
        if not self._caller.turned_away:
            await super()._close()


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
