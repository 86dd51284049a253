"""Telling an owner what the summary `full` reveals, and asking whether they want it."""

import os
import sys

import trio

from overlayd.cli.output import say
from overlayd.cli.terminal import at_terminal

# A script that runs at a terminal looks like a person, and must not wait for ever.
ANSWER_SECONDS = 60.0

ABOUT_FULL = (
    "The summary full lets readers search this pod by phrase, prefix, type and date, but the node "
    "then stores each document's words in order, with its name, title, type, date and links, so "
    "its operator or anyone who copies its disk could rebuild most of the text."
)


async def wants_full() -> bool:
    """Only a yes, typed at a terminal, is consent. Call it after signing in, which reads first."""
    if not at_terminal():
        return False
    say(ABOUT_FULL)
    say("It is recommended if you trust the operator. Otherwise the summary is counts.")
    print("Use the summary full? [y/N] ", end="", file=sys.stderr, flush=True)
    line = b""
    with trio.move_on_after(ANSWER_SECONDS):
        await trio.lowlevel.wait_readable(sys.stdin.fileno())
        line = os.read(sys.stdin.fileno(), 4096)  # A terminal gives one line at a time.
    if not line.endswith(b"\n"):
        say("")
    if line.strip().lower() in (b"y", b"yes", b"full"):
        return True
    say("Using counts. To change that later, run this again with --summary full.")
    return False
