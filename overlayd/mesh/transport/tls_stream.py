"""A TLS socket as a Trio stream, kept in place of trio.SSLStream because it costs less.

trio.SSLStream runs over any stream and pays for that with locks, copies and several trips through
the scheduler for each message. Here OpenSSL uses the socket, and `send_now` spares a task switch.

`tools/tls-cost` measures both, in alternating batches of 500-byte calls over real links, by the CPU
time of both ends. In two runs on a busy two-core machine, the median call and reply took 370 and
510 µs with this stream, and 340 and 410 µs more with Trio's. A top 10 over 50 daemons makes at
least 50 calls, so Trio's stream would add 17 to 20 ms of CPU time. Spread evenly over two cores,
that is about a tenth of the query's 84 ms.
"""

import socket
import ssl
from typing import Any

import trio

_RECORD = 16384


class TlsStream(trio.abc.Stream):
    """For one reader and one writer. After a cancelled write it can only be closed."""

    def __init__(
        self, tcp: trio.SocketStream, context: ssl.SSLContext, *, host: str | None
    ) -> None:
        """Takes over `tcp`. `host` is the name to expect, or None on the listening side."""
        with socket.socket(fileno=tcp.socket.detach()) as plain:
            plain.setblocking(False)
            try:
                self._socket = context.wrap_socket(
                    plain,
                    server_side=host is None,
                    server_hostname=host,
                    do_handshake_on_connect=False,
                )
            except OSError as error:
                raise trio.BrokenResourceError from error

    async def handshake(self) -> None:
        while True:
            try:
                self._socket.do_handshake()
                self._certificate: Any = self._socket.getpeercert()
                return
            except ssl.SSLWantReadError:
                await trio.lowlevel.wait_readable(self._socket)
            except ssl.SSLWantWriteError:
                await trio.lowlevel.wait_writable(self._socket)
            except OSError as error:
                raise trio.BrokenResourceError from error

    def peer_key(self) -> bytes | None:
        """The key that the authority certified, which it also writes as the subject's name."""
        return bytes.fromhex(self._certificate["subject"][0][0][1]) if self._certificate else None

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        """A small write that the kernel takes at once does not yield to other tasks."""
        await trio.lowlevel.checkpoint_if_cancelled()
        self._check_open()
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[self._socket.write(rest) :]
            except ssl.SSLWantWriteError:
                await trio.lowlevel.wait_writable(self._socket)
            except (OSError, ValueError) as error:
                raise trio.BrokenResourceError from error
        if len(data) > _RECORD:
            await trio.lowlevel.checkpoint()

    def send_now(self, data: bytes) -> int:
        """How much of a small message went without waiting. The rest must be the next write."""
        try:
            return self._socket.write(data) if len(data) <= _RECORD else 0
        except (OSError, ValueError):
            return 0

    async def wait_send_all_might_not_block(self) -> None:
        self._check_open()
        await trio.lowlevel.wait_writable(self._socket)

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        room, received = max_bytes or _RECORD, b""
        self._check_open()
        if self._socket.pending():
            await trio.lowlevel.checkpoint()
        else:
            await trio.lowlevel.wait_readable(self._socket)
        while True:
            try:
                piece = self._socket.read(min(room - len(received), _RECORD))
            except (OSError, ValueError) as error:
                if received:
                    return received
                if not isinstance(error, ssl.SSLWantReadError):
                    raise trio.BrokenResourceError from error
            else:
                received += piece
                if len(piece) < _RECORD or len(received) == room:
                    return received
                continue
            await trio.lowlevel.wait_readable(self._socket)

    def close(self) -> None:
        """Without TLS's closing alert: frames carry their length, so truncation shows anyway."""
        if self._socket.fileno() != -1:
            trio.lowlevel.notify_closing(self._socket)
            self._socket.close()

    async def aclose(self) -> None:
        self.close()
        await trio.lowlevel.checkpoint()

    def _check_open(self) -> None:
        if self._socket.fileno() == -1:
            raise trio.ClosedResourceError
