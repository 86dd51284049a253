"""A question to which only a yes, typed at a terminal, is consent."""

import os
import sys

import trio

from overlayd.cli.output import say

# A script that runs at a terminal looks like a person, and must not wait for ever.
ANSWER_SECONDS = 60.0


async def agrees(question: str, *also_yes: bytes) -> bool:
    """Call it only at a terminal, and after signing in, which reads first."""
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    line = b""
    with trio.move_on_after(ANSWER_SECONDS):
        await trio.lowlevel.wait_readable(sys.stdin.fileno())
        line = os.read(sys.stdin.fileno(), 4096)  # A terminal gives one line at a time.
    if not line.endswith(b"\n"):
        say("")
    return line.strip().lower() in (b"y", b"yes", *also_yes)
