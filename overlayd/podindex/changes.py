"""Finding the pods that have opted in, in a server's data folder, and watching it for changes."""

import os
import re
import threading
from collections.abc import Callable
from pathlib import Path

import structlog
import trio

from overlayd.podindex.format import CONTAINER
from overlayd.podindex.settings import SETTINGS
from overlayd.solid.layout import INTERNAL

log = structlog.get_logger()

# Pods lie at the root, one folder down, or (with subdomains or a shared prefix) a little deeper.
MAX_POD_DEPTH = 3
# Index files are the indexer's own doing, and queries find out if one has gone.
_IGNORED = re.compile(rf"\A{re.escape(INTERNAL)}(/|\Z)|(\A|/){CONTAINER}[^/]*\.gz\Z")
# Changes are gathered until there has been none for one step, and at most for the longest.
# An idle node wakes at each step, which adds up when fifty share a machine.
_STEP_MS, _LONGEST_MS = 200, 400


def has_settings(folder: Path | str) -> bool:
    return os.path.isfile(f"{folder}/{CONTAINER}{SETTINGS}")


def find_pods(folder: Path, depth: int = MAX_POD_DEPTH) -> list[Path]:
    if has_settings(folder):
        return [folder]
    if depth <= 0:
        return []
    try:
        with os.scandir(folder) as entries:
            names = [e.name for e in entries if e.is_dir(follow_symlinks=False)]
    except OSError:
        return []
    below = (find_pods(folder / name, depth - 1) for name in sorted(names) if name != INTERNAL)
    return [pod for pods in below for pod in pods]


async def watch_folder(
    root: Path,
    on_change: Callable[[set[Path]], None],
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    """Reports changed paths, relative to `root`. Returns if the folder cannot be watched."""
    stop = threading.Event()
    prefix = os.path.join(root, "")
    started = False

    def deliver(paths: set[Path]) -> None:
        nonlocal started
        if not started:
            started = True
            task_status.started()
        if paths:
            on_change(paths)

    def watch() -> None:
        # The backend itself, because the wrapper cannot say when the watch has begun.
        from watchfiles._rust_notify import RustNotify

        with RustNotify([str(root)], False, False, _STEP_MS, True, True) as notify:
            trio.from_thread.run_sync(deliver, set())
            while not isinstance(changes := notify.watch(_LONGEST_MS, _STEP_MS, 0, stop), str):
                inside = {p.removeprefix(prefix) for _, p in changes if p.startswith(prefix)}
                if paths := {Path(path) for path in inside if path and not _IGNORED.search(path)}:
                    trio.from_thread.run_sync(deliver, paths)

    async def stop_when_cancelled() -> None:
        try:
            await trio.sleep_forever()
        finally:
            stop.set()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(stop_when_cancelled)
        try:
            await trio.to_thread.run_sync(watch, limiter=trio.CapacityLimiter(1))
        except (OSError, RuntimeError) as error:
            log.error(
                "the data folder cannot be watched, so changes wait for a sweep",
                reason=getattr(error, "strerror", None) or type(error).__name__,
                fix="on Linux, raise fs.inotify.max_user_watches above the number of folders",
            )
        nursery.cancel_scope.cancel()
    deliver(set())
