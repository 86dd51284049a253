"""Accepting connections in batches.

Trio takes one in each turn of its scheduler. Turns are long on an overloaded node, so callers
would wait in the kernel's backlog when they should be told to come back later.
"""

import socket
from collections.abc import Awaitable, Callable, Sequence

import trio

_BATCH = 128
# When the process is out of files or memory.
_PAUSE = 0.1

Handler = Callable[[trio.SocketStream], Awaitable[None]]


async def serve_connections(handler: Handler, listeners: Sequence[trio.SocketListener]) -> None:
    async def handle(connection: socket.socket) -> None:
        with trio.socket.from_stdlib_socket(connection) as wrapped:
            await handler(trio.SocketStream(wrapped))

    async def accept(listening: trio.socket.SocketType) -> None:
        with (
            listening,
            socket.fromfd(listening.fileno(), listening.family, listening.type) as plain,
        ):
            plain.setblocking(False)
            while True:
                await trio.lowlevel.wait_readable(listening)
                try:
                    for _ in range(_BATCH):
                        nursery.start_soon(handle, plain.accept()[0])
                except (BlockingIOError, ConnectionError):
                    continue
                except OSError:
                    await trio.sleep(_PAUSE)

    async with trio.open_nursery() as nursery:
        for listener in listeners:
            nursery.start_soon(accept, listener.socket)
