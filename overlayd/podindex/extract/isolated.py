"""Extraction in a child process, so that a hostile document costs bounded time and memory."""

import json
import os
import resource
import socket
import sys
from contextlib import suppress
from dataclasses import astuple
from importlib import import_module

from overlayd.errors import Malformed, Unavailable
from overlayd.podindex.extract import forkserver, formats
from overlayd.podindex.sources.source import MAX_DOCUMENT_BYTES, Text

# Enough for a PDF of several hundred pages.
MAX_CPU_SECONDS = 30
MAX_MEMORY_BYTES = 1 << 30
# Compressed formats can hold far more text than their size suggests.
MAX_TEXT_LENGTH = MAX_DOCUMENT_BYTES

# The child gets a third of the usual share of a core, so that queries and revocations go first.
_NICENESS = 5
# A busy machine may give it a small share even of that.
_WALL_SECONDS_PER_CPU_SECOND = 30
_TOO_COSTLY = "reading it takes too much time or memory"
_STARTED = b"started\n"
_SERVER = forkserver.ForkServer(__name__)
# The extractors that always need a child, and what they import late.
_PRELOADED = (
    *(f"{__package__}.{name}" for name in ("office.package", "office.rtf", "pdf.reader", "mail")),
    "selectolax.lexbor",
)


async def extract(
    data: bytes,
    media_type: str | None,
    charset: str | None,
    url: str = "",
    *,
    seconds: int = MAX_CPU_SECONDS,
) -> Text:
    """Like `formats.extract`. Raises Unavailable if no child can be started."""
    import trio  # The child has no use for it.

    request = json.dumps([media_type, charset, url, seconds, len(data)]).encode() + b"\n" + data
    with trio.move_on_after(seconds * _WALL_SECONDS_PER_CPU_SECOND):
        # The first try may meet a server that is ending.
        answer = await _ask(request) or await _ask(request)
        if not answer:
            raise Unavailable(f"Cannot run `python -m {__name__}`. Reinstall overlayd.")
        with suppress(ValueError):  # A child that passed a limit left no whole answer.
            problem, fields = json.loads(answer.removeprefix(_STARTED))
            if problem:
                raise Malformed(problem)
            title, body, note, kind, links, classes = fields
            return Text(title, body, note, kind, tuple(links), tuple(classes))
    raise Malformed(_TOO_COSTLY)


async def _ask(request: bytes) -> bytearray:
    """All that a new child says before it ends."""
    import trio

    try:
        connection = _SERVER.connect()
    except OSError as error:
        raise Unavailable(f"Cannot start a process to read a document: {error}.") from None
    answer = bytearray()
    async with trio.SocketStream(trio.socket.from_stdlib_socket(connection)) as stream:
        with suppress(trio.BrokenResourceError):
            answer += await stream.receive_some()
            await stream.send_all(request)
            async for chunk in stream:
                answer += chunk
    return answer


def _read(connection: socket.socket) -> None:
    connection.sendall(_STARTED)
    with connection.makefile("rb") as request:
        media_type, charset, url, seconds, size = json.loads(request.readline())
        data = request.read(size)
    forkserver.end_with(connection)
    for kind, limit in (
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_CPU, seconds),
        (resource.RLIMIT_AS, MAX_MEMORY_BYTES),
    ):
        with suppress(ValueError, OSError):  # Already lower, or not offered by this system.
            resource.setrlimit(kind, (limit, limit))
    with suppress(OSError):
        os.nice(_NICENESS)
    try:
        text = formats.extract(data, media_type, charset, url)
        if len(text.body) > MAX_TEXT_LENGTH:
            raise Malformed(f"it holds more than {MAX_TEXT_LENGTH:,} characters")
        reply = ["", astuple(text)]
    except Malformed as error:
        reply = [str(error), ()]
    connection.sendall(json.dumps(reply, ensure_ascii=False).encode(errors="replace"))


if __name__ == "__main__":
    if sys.platform == "linux":  # On macOS, system libraries do not survive a fork.
        for module in _PRELOADED:
            import_module(module)
    forkserver.serve(_read)
