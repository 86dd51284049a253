"""Watching a tree of folders with watchfiles, on systems that have no inotify."""

import os
import threading
from collections.abc import Callable
from pathlib import Path

import trio

# The backend itself, because the wrapper cannot say when the watch has begun.
from watchfiles._rust_notify import RustNotify

from overlayd.env import Env
from overlayd.threads import stoppable

# Changes are gathered until there has been none for one step, and at most for the longest.
# An idle node wakes at each step, which adds up when fifty share a machine.
_STEP_MS, _LONGEST_MS = 200, 400


async def watch(root: Path, deliver: Callable[[set[str]], None]) -> None:
    """Delivers no paths once it is watching."""
    prefix = os.path.join(root, "")

    def run(stop: threading.Event) -> None:
        with RustNotify([str(root)], False, False, _STEP_MS, True, True) as notify:
            trio.from_thread.run_sync(deliver, set())
            while not isinstance(changes := notify.watch(_LONGEST_MS, _STEP_MS, 0, stop), str):
                inside = {p.removeprefix(prefix) for _, p in changes if p.startswith(prefix)}
                trio.from_thread.run_sync(deliver, inside - {""})

    await stoppable(Env(), run)
