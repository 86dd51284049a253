"""Extraction in a child process, so that a hostile document costs bounded time and memory."""

import json
import os
import resource
import subprocess
import sys
from contextlib import suppress
from dataclasses import astuple

from overlayd.errors import Malformed, Unavailable
from overlayd.podindex.extract import formats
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

    request = json.dumps([media_type, charset, url, seconds]).encode() + b"\n" + data
    with trio.move_on_after(seconds * _WALL_SECONDS_PER_CPU_SECOND):
        try:
            child = await trio.run_process(
                [sys.executable, "-P", "-m", __name__],
                stdin=request,
                capture_stdout=True,
                stderr=subprocess.DEVNULL,  # Parsers' warnings quote the document.
                check=False,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
        except OSError as error:
            raise Unavailable(f"Cannot start a process to read a document: {error}.") from None
        if not child.stdout.startswith(_STARTED):
            raise Unavailable(f"Cannot run `python -m {__name__}`. Reinstall overlayd.")
        if child.returncode == 0:
            problem, fields = json.loads(child.stdout.removeprefix(_STARTED))
            if problem:
                raise Malformed(problem)
            title, body, note, kind, links, classes = fields
            return Text(title, body, note, kind, tuple(links), tuple(classes))
    raise Malformed(_TOO_COSTLY)


def _serve() -> None:
    output = sys.stdout.buffer
    output.write(_STARTED)
    output.flush()
    media_type, charset, url, seconds = json.loads(sys.stdin.buffer.readline())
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
        text = formats.extract(sys.stdin.buffer.read(), media_type, charset, url)
        if len(text.body) > MAX_TEXT_LENGTH:
            raise Malformed(f"it holds more than {MAX_TEXT_LENGTH:,} characters")
        reply = ["", astuple(text)]
    except Malformed as error:
        reply = [str(error), ()]
    output.write(json.dumps(reply, ensure_ascii=False).encode(errors="replace"))


if __name__ == "__main__":
    _serve()
