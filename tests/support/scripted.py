"""A loopback HTTP server whose every answer the test writes, misbehaviour included."""

import inspect
import json
import socket
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field

import h11
import trio

from overlayd.env import Env


@dataclass
class Request:
    method: str
    path: str
    headers: dict[str, str]
    body: bytes
    stream: trio.abc.Stream


@dataclass
class Server:
    url: str
    port: int
    requests: list[Request] = field(default_factory=list)
    connections: int = 0

    @property
    def paths(self):
        return [request.path for request in self.requests]


class Clock(Env):
    """The wall clock, stopped where the test puts it."""

    def __init__(self, time=1_800_000_000.0):
        self.time = time

    def now(self):
        return self.time


def reply(status=200, body=b"", **headers):
    if isinstance(body, dict):
        body = json.dumps(body).encode()
    headers = {"content_length": len(body), **headers}
    lines = "".join(f"{k.replace('_', '-')}: {v}\r\n" for k, v in headers.items() if v is not None)
    return f"HTTP/1.1 {status} X\r\n{lines}\r\n".encode() + body


@asynccontextmanager
async def serving(answer, *, tls=None):
    """`answer(request)`, sync or async, gives the bytes to send, or None to hang up."""

    async def converse(stream):
        server.connections += 1
        if tls:
            stream = trio.SSLStream(stream, tls, server_side=True, https_compatible=True)
        with suppress(trio.BrokenResourceError, h11.RemoteProtocolError):
            while request := await _receive(stream):
                server.requests.append(request)
                data = answer(request)
                if (data := await data if inspect.isawaitable(data) else data) is None:
                    return
                await stream.send_all(data)

    listeners = await trio.open_tcp_listeners(0, host="127.0.0.1")
    port = listeners[0].socket.getsockname()[1]
    server = Server(f"{'https' if tls else 'http'}://127.0.0.1:{port}/", port)
    async with trio.open_nursery() as nursery:
        await nursery.start(trio.serve_listeners, converse, listeners)
        yield server
        nursery.cancel_scope.cancel()


async def _receive(stream):
    parser, body = h11.Connection(h11.SERVER), b""
    while True:
        match event := parser.next_event():
            case h11.NEED_DATA:
                parser.receive_data(await stream.receive_some())
            case h11.Request():
                head = event
            case h11.Data():
                body += event.data
            case h11.EndOfMessage():
                headers = {name.decode(): value.decode() for name, value in head.headers}
                return Request(head.method.decode(), head.target.decode(), headers, body, stream)
            case _:
                return None


def forbid_name_lookups():
    """For the rest of this Trio run only `localhost` resolves, so no bug can leave the machine."""

    class Resolver(trio.abc.HostnameResolver):
        async def getaddrinfo(self, host, port, family=0, type=0, proto=0, flags=0):
            if host != b"localhost":
                raise socket.gaierror(socket.EAI_NONAME, "not known")
            return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", ("127.0.0.1", port))]

        async def getnameinfo(self, sockaddr, flags):
            raise NotImplementedError

    trio.socket.set_custom_hostname_resolver(Resolver())


async def until(condition, timeout=30):
    with trio.fail_after(timeout):
        while not condition():
            await trio.sleep(0.01)
