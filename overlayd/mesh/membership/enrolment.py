"""Enrolment: how a node with no certificate, or an expired one, gets one from the founder.

A connection carries one request and one reply. `registrar.py` has the founder's side.
"""

from typing import Annotated, TypeVar

import msgspec
import trio

from overlayd import errors
from overlayd.errors import Unavailable
from overlayd.mesh.keys import Key, Signed
from overlayd.mesh.membership.folder import Certificates
from overlayd.mesh.transport import handshake, tls
from overlayd.mesh.transport.link import MAX_REQUEST_BYTES, printable
from overlayd.wire import codec, schema
from overlayd.wire.schema import Count, NodeName, Url

T = TypeVar("T")

# The largest request is a join with the longest URL.
MAX_ENROLMENT_BYTES = 4096
# A welcome holds the roster and this many bytes of records.
MAX_SEED_BYTES = 512 * 2**10
# Longer than the founder allows a caller, so that its reply is never abandoned half-way.
_EXCHANGE_SECONDS = tls.UNAUTHENTICATED_SECONDS + 5

# Signed by the caller, over the authority's certificate, to show that it holds its key.
POSSESSION = b"mesh/possession"


class Request(schema.Message, frozen=True):
    format: Count
    op: str


class Renew(Request, frozen=True):
    key: Key
    signature: bytes


class Join(Renew, frozen=True):
    secret: Annotated[bytes, msgspec.Meta(max_length=64)]
    name: NodeName
    solid: Url | None = None


class AuthorityCertificate(schema.Message, frozen=True):
    certificate: bytes


class Welcome(schema.Message, frozen=True):
    certificates: Certificates
    roster: Signed
    authority: Key
    term_key: Key
    records: tuple[Signed, ...]


class Failure(schema.Message, frozen=True):
    error: str
    message: str


async def ask(address: str, authority: bytes | None, request: Request, kind: type[T]) -> T:
    """Ask the founder under that authority's certificate, or with None whoever is there."""
    with trio.move_on_after(_EXCHANGE_SECONDS):
        stream = await tls.connect(address, tls.client_context(authority), tls.FOUNDER_HOST)
        try:
            await handshake.send(stream, request)
            reply = await handshake.receive(stream, codec.FrameBuffer(MAX_REQUEST_BYTES))
        finally:
            await trio.aclose_forcefully(stream)
        if isinstance(reply, dict) and "error" in reply:
            failure = schema.check(reply, Failure)
            raise errors.from_code(failure.error, printable(failure.message))
        return schema.check(reply, kind)
    raise Unavailable(f"nothing answers at {address}")
