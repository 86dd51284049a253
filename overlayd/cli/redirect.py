"""Catching the address that a browser is sent to after signing in.

A browser on this machine asks our loopback port for it (RFC 8252). One on another machine shows an
error, and the person pastes the address instead. Whichever comes first is taken.
"""

import os
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from urllib.parse import parse_qsl

import h11
import trio

from overlayd.cli.output import say
from overlayd.cli.terminal import in_foreground
from overlayd.errors import Unavailable

# An issuer's code lasts about as long.
WAIT_SECONDS = 600.0
# A browser sends its request at once, though it may open spare connections that stay silent.
_REQUEST_SECONDS = 10.0
# Far more than a redirect with a browser's headers, which may hold other local apps' cookies.
_MAX_BYTES = 64 * 1024

_CAUGHT = b"overlayd has your provider's answer. You can close this tab, and go back to it.\n"
_STRAY = b"This is not the sign-in that overlayd is waiting for.\n"
_PASTE_AGAIN = (
    "That is not the address that this sign-in ends at. Finish signing in, then paste all that "
    "is in the browser's address bar. It starts with {}"
)


class Redirect:
    """One sign-in's way back from the browser."""

    def __init__(self, listener: trio.SocketListener) -> None:
        self.uri = f"http://127.0.0.1:{listener.socket.getsockname()[1]}/callback"
        self._listener = listener

    async def wait(self, state: str) -> dict[str, str]:
        """The query of the first redirect that has this `state`. Any other changes nothing."""
        answer: dict[str, str] = {}

        def ours(address: str) -> dict[str, str] | None:
            query = dict(parse_qsl(address.partition("?")[2].partition("#")[0]))
            return query if query.get("state") == state else None

        async def serve(stream: trio.SocketStream) -> None:
            query = None
            with (
                trio.move_on_after(_REQUEST_SECONDS),
                suppress(h11.ProtocolError, trio.BrokenResourceError),
            ):
                connection = h11.Connection(h11.SERVER, _MAX_BYTES)
                query = ours(await _target(connection, stream))
                await _reply(connection, stream, *((200, _CAUGHT) if query else (400, _STRAY)))
            if query:
                take(query)

        def pasted(line: str) -> None:
            if query := ours(line.strip("'\"<>")):
                take(query)
            elif line:
                say(_PASTE_AGAIN.format(self.uri))

        def take(query: dict[str, str]) -> None:
            nonlocal answer
            answer = answer or query
            nursery.cancel_scope.cancel()

        with trio.move_on_after(WAIT_SECONDS):
            async with trio.open_nursery() as nursery:
                nursery.start_soon(trio.serve_listeners, serve, [self._listener])
                nursery.start_soon(_read_lines, pasted)
        if not answer:
            raise Unavailable(f"Nobody signed in within {WAIT_SECONDS / 60:g} minutes. Try again.")
        return answer


@asynccontextmanager
async def open_redirect() -> AsyncIterator[Redirect]:
    [listener] = await trio.open_tcp_listeners(0, host="127.0.0.1")
    async with listener:
        yield Redirect(listener)


async def _target(connection: h11.Connection, stream: trio.SocketStream) -> str:
    while (event := connection.next_event()) is h11.NEED_DATA:
        connection.receive_data(await stream.receive_some())
    return event.target.decode() if isinstance(event, h11.Request) else ""


async def _reply(
    connection: h11.Connection, stream: trio.SocketStream, status: int, text: bytes
) -> None:
    headers = [
        ("content-type", "text/plain; charset=utf-8"),
        ("content-length", str(len(text))),
        ("cache-control", "no-store"),
        ("connection", "close"),
    ]
    head = connection.send(h11.Response(status_code=status, headers=headers))
    await stream.send_all(head + connection.send(h11.Data(data=text)))


async def _read_lines(deliver: Callable[[str], None]) -> None:
    """Standard input, until it ends. Nothing, if it is a file or reading would suspend this job."""
    pending = b""
    with suppress(OSError):
        while sys.stdin and in_foreground():
            await trio.lowlevel.wait_readable(sys.stdin.fileno())
            data = os.read(sys.stdin.fileno(), _MAX_BYTES)
            *lines, pending = (pending[-_MAX_BYTES:] + (data or b"\n")).split(b"\n")
            for line in lines:
                deliver(line.decode(errors="replace").strip())
            if not data:
                return
