"""Serving an application with Hypercorn's Trio worker, under a limit on connections."""

import errno
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog
import trio
from hypercorn.app_wrappers import ASGIWrapper
from hypercorn.config import Config
from hypercorn.trio.tcp_server import TCPServer
from hypercorn.trio.worker_context import WorkerContext

from overlayd.errors import BadInput

log = structlog.get_logger()

# Twice the searches that a node runs at once.
MAX_CONNECTIONS = 512
# A token and a proof at their longest, with room to spare.
MAX_HEADER_BYTES = 48 * 1024
IDLE_TIMEOUT = 30.0
# A reply that the client does not read for this long is given up.
SEND_TIMEOUT = 30.0

_BUSY = b"HTTP/1.1 503 Too Many Connections\r\nRetry-After: 1\r\nConnection: close\r\n\r\n"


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
        return await trio.open_tcp_listeners(port, host=host)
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
    wrapped, context = ASGIWrapper(application), WorkerContext(None)
    connections = 0

    async def accept(socket: trio.SocketStream) -> None:
        nonlocal connections
        if connections >= MAX_CONNECTIONS:
            with trio.move_on_after(1), suppress(trio.BrokenResourceError):
                await socket.send_all(b"" if tls else _BUSY)
            return
        connections += 1
        stream: Any = _Impatient(socket.socket)
        if tls:
            stream = trio.SSLStream(stream, tls, server_side=True, https_compatible=True)
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(_close_when_cancelled, socket)
                await TCPServer(wrapped, config, context, {}, stream).run()
                nursery.cancel_scope.cancel()
        except Exception:
            log.debug("an HTTP connection failed", exc_info=True)
        finally:
            connections -= 1

    await trio.serve_listeners(accept, listeners)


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
