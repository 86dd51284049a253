"""A loopback proxy at each node's advertised address, which applies the model of paths."""

import os
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import trio

from overlayd.errors import BadInput
from overlayd.lab.network.paths import Paths

_HOST = "127.0.0.1"
_CONNECTIONS = Path("/proc/net/tcp")
# Pieces of up to 64 KiB on their way along one path, past which the sender must wait.
_WINDOW = 64
_DATAGRAM_BYTES = 65_536


def require_linux() -> None:
    if not _CONNECTIONS.exists():
        raise BadInput(
            "Shaping traffic between real nodes needs Linux. "
            "Use --backend sim, or give lab routes --delay 0 --bandwidth 0."
        )


class Proxy:
    """`ports` are where the nodes really listen, and `pids` gives their processes."""

    def __init__(
        self, paths: Paths, ports: Sequence[int], pids: Callable[[], Sequence[int]]
    ) -> None:
        self._paths = paths
        self._ports = ports
        self._pids = pids

    async def serve(
        self, node: int, port: int, *, task_status: trio.TaskStatus[trio.CancelScope]
    ) -> None:
        listeners = await trio.open_tcp_listeners(port, host=_HOST)
        with trio.socket.socket(type=socket.SOCK_DGRAM) as front:
            await front.bind((_HOST, port))
            async with trio.open_nursery() as nursery:
                nursery.start_soon(trio.serve_listeners, partial(self._carry, node), listeners)
                task_status.started(nursery.cancel_scope)
                await self._carry_datagrams(node, front, nursery)

    async def _carry(self, node: int, near: trio.SocketStream) -> None:
        with suppress(OSError):
            # In a thread: on a busy machine, the table of connections is slow to read.
            ends = near.socket.getpeername()[1], near.socket.getsockname()[1]
            dialler = await trio.to_thread.run_sync(self._dialler, *ends)
            if dialler is None:
                return
            await self._paths.passage(dialler, node)
            far = await trio.open_tcp_stream(_HOST, self._ports[node])
            async with far, trio.open_nursery() as nursery:
                nursery.start_soon(self._pump, near, far, dialler, node, nursery)
                nursery.start_soon(self._pump, far, near, node, dialler, nursery)

    async def _pump(
        self,
        source: trio.SocketStream,
        sink: trio.SocketStream,
        sender: int,
        receiver: int,
        nursery: trio.Nursery,
    ) -> None:
        post, pieces = trio.open_memory_channel[tuple[float, bytes]](_WINDOW)

        async def read() -> None:
            with suppress(trio.BrokenResourceError):
                async for data in source:
                    await post.send((self._paths.arrival(sender, receiver, len(data)), bytes(data)))
            await post.send((self._paths.arrival(sender, receiver, 0), b""))

        nursery.start_soon(read)
        with suppress(trio.BrokenResourceError):
            async for due, data in pieces:
                await trio.sleep_until(due)
                await self._paths.passage(sender, receiver)
                if not data:
                    break
                await sink.send_all(data)
        nursery.cancel_scope.cancel()

    async def _carry_datagrams(
        self, node: int, front: trio.socket.SocketType, nursery: trio.Nursery
    ) -> None:
        """The DHT's traffic is cut with its path, and is otherwise passed on at once."""
        backs: dict[int, trio.socket.SocketType] = {}

        async def answer(sender: int, back: trio.socket.SocketType) -> None:
            with back:
                while True:
                    with suppress(OSError):
                        data = await back.recv(_DATAGRAM_BYTES)
                        if not self._paths.is_cut(sender, node):
                            await front.sendto(data, (_HOST, self._ports[sender]))

        while True:
            with suppress(OSError):
                data, (_, port) = await front.recvfrom(_DATAGRAM_BYTES)
                sender = self._ports.index(port) if port in self._ports else None
                if sender is not None and not self._paths.is_cut(sender, node):
                    if sender not in backs:
                        backs[sender] = trio.socket.socket(type=socket.SOCK_DGRAM)
                        nursery.start_soon(answer, sender, backs[sender])
                        await backs[sender].connect((_HOST, self._ports[node]))
                    await backs[sender].send(data)

    def _dialler(self, source: int, target: int) -> int | None:
        """TLS hides who is calling, so find which of our daemons holds the other end."""
        ends = f":{source:04X} 0100007F:{target:04X} "
        lines = [line for line in _CONNECTIONS.read_text().splitlines() if ends in line]
        names = {f"socket:[{line.split()[9]}]" for line in lines}
        for node, pid in enumerate(self._pids()):
            with suppress(OSError):
                for descriptor in os.listdir(f"/proc/{pid}/fd"):
                    with suppress(OSError):
                        if os.readlink(f"/proc/{pid}/fd/{descriptor}") in names:
                            return node
        return None
