"""Mutual TLS 1.3 over TCP. A caller with no certificate may only enrol, and never gets a link."""

import contextlib
import errno
import os
import socket
import ssl
from collections.abc import Awaitable, Callable, Iterator

import trio

from overlayd.errors import BadInput, Unavailable
from overlayd.mesh import addresses
from overlayd.mesh.membership.folder import MeshFolder, damaged
from overlayd.mesh.ports import Connection
from overlayd.mesh.transport.tls_stream import TlsStream

# Names in certificates. They are never looked up; only the founder's has the second.
MEMBER_HOST = "member.overlayd.invalid"
FOUNDER_HOST = "founder.overlayd.invalid"

# Connections that have proved nothing yet, enrolments included. Past this the oldest is dropped,
# so holding connections open does not keep members out. A quarter of the usual limit on open files.
MAX_UNAUTHENTICATED = 256
# For the handshake and any enrolment that follows: generous even on a loaded host.
UNAUTHENTICATED_SECONDS = 10.0


class TlsTransport:
    """The Transport of a real node, with the certificates in its folder."""

    def __init__(self, listen: str, files: MeshFolder) -> None:
        self.serve_enrolment: Callable[[trio.abc.Stream], Awaitable[None]] | None = None
        self._listen = listen
        self._files = files
        self._unauthenticated: dict[trio.CancelScope, None] = {}
        self.reload()

    def reload(self) -> None:
        """Use the folder's certificate for connections from now on."""
        files = self._files
        authority = files.certificates().authority
        try:
            server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            server.minimum_version = ssl.TLSVersion.TLSv1_3
            server.verify_mode = ssl.CERT_OPTIONAL
            server.num_tickets = 0
            server.load_verify_locations(cadata=authority)
            client = client_context(authority)
            for context in (server, client):
                context.load_cert_chain(files.certificate_file, files.key_file)
        except OSError as error:
            raise damaged(files.certificate_file, str(error.strerror)) from None
        self._server, self._client = server, client

    async def listen(
        self, accept: Callable[[Connection], Awaitable[None]], *, task_status: trio.TaskStatus[None]
    ) -> None:
        async def handle(tcp: trio.SocketStream) -> None:
            try:
                stream = TlsStream(tcp, self._server, host=None)
            except trio.BrokenResourceError:
                return
            with contextlib.closing(stream):
                if connection := await self._identify(stream):
                    await accept(connection)

        with await bind(self._listen, socket.SOCK_STREAM) as bound:
            listener = trio.SocketListener(trio.socket.from_stdlib_socket(bound))
            task_status.started()
            await trio.serve_listeners(handle, [listener])

    async def dial(self, address: str) -> Connection:
        stream = await connect(address, self._client, MEMBER_HOST)
        return Connection(stream, stream.peer_key() or b"")

    async def _identify(self, stream: TlsStream) -> Connection | None:
        with self._until_authenticated(), contextlib.suppress(trio.BrokenResourceError):
            await stream.handshake()
            if key := stream.peer_key():
                return Connection(stream, key)
            if self.serve_enrolment:
                await self.serve_enrolment(stream)
        return None

    @contextlib.contextmanager
    def _until_authenticated(self) -> Iterator[None]:
        if len(self._unauthenticated) >= MAX_UNAUTHENTICATED:
            oldest = next(iter(self._unauthenticated))
            del self._unauthenticated[oldest]
            oldest.cancel()
        with trio.move_on_after(UNAUTHENTICATED_SECONDS) as scope:
            self._unauthenticated[scope] = None
            try:
                yield
            finally:
                self._unauthenticated.pop(scope, None)


def client_context(authority: bytes | None) -> ssl.SSLContext:
    """Trusts that authority alone. With None it trusts anyone: send nothing secret."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.hostname_checks_common_name = False
    if authority is None:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    else:
        context.load_verify_locations(cadata=authority)
    return context


async def connect(address: str, context: ssl.SSLContext, expected: str) -> TlsStream:
    """Its errors name no address, since they reach readers as the reason that a node failed."""
    try:
        # Trio turns on TCP_NODELAY for every stream.
        tcp = await trio.open_tcp_stream(*addresses.split(address))
    except OSError as error:
        raise Unavailable(_reason(error)) from None
    try:
        with contextlib.ExitStack() as on_failure:
            stream = TlsStream(tcp, context, host=expected)
            on_failure.callback(stream.close)
            await stream.handshake()
            on_failure.pop_all()
    except trio.BrokenResourceError as error:
        cause = error.__cause__
        if not isinstance(cause, ssl.SSLCertVerificationError):
            raise Unavailable("no overlayd node answers at its address") from None
        if expected == FOUNDER_HOST and "mismatch" in cause.verify_message:
            raise Unavailable("the node there is a member, not the founder") from None
        raise Unavailable(f"its certificate is not accepted: {cause.verify_message}") from None
    return stream


async def bind(address: str, kind: socket.SocketKind) -> socket.socket:
    host, port = addresses.split(address)
    try:
        found = await trio.socket.getaddrinfo(host, port, type=kind)
        # IPv4 first, so that a name with both kinds of address gives TCP and UDP the same one.
        family, _, _, _, target = min(found, key=lambda entry: entry[0])
        bound = socket.socket(family, kind)
        try:
            if kind == socket.SOCK_STREAM:
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if family == socket.AF_INET6:
                bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            bound.bind(target)
            if kind == socket.SOCK_STREAM:
                bound.listen(socket.SOMAXCONN)
        except OSError:
            bound.close()
            raise
    except OSError as error:
        protocol = "TCP" if kind == socket.SOCK_STREAM else "UDP"
        fix = (
            "Stop the program that uses it, or set `listen` to another port."
            if error.errno == errno.EADDRINUSE
            else "Set `listen` to an address of this machine and a port above 1023."
        )
        raise BadInput(
            f"Cannot listen on {address} ({protocol}): {_reason(error)}. {fix}"
        ) from None
    return bound


def _reason(error: BaseException) -> str:
    if isinstance(error, socket.gaierror):
        return "no such host"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    inner = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__
    return _reason(inner) if inner else "no connection"
