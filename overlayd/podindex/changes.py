"""Finding the pods that have opted in, in a server's data folder, and watching it for changes."""

import os
import re
import sys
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
_HAS_INOTIFY = sys.platform == "linux"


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
    on_loss: Callable[[], None],
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    """Reports changed paths, relative to `root`. Returns if the folder cannot be watched.

    `on_loss` is called when changes may have been missed.
    """
    started = False

    def deliver(changed: set[str] | None) -> None:
        nonlocal started
        if not started:
            started = True
            task_status.started()
        if changed is None:
            on_loss()
        elif paths := {Path(path) for path in changed if not _IGNORED.search(path)}:
            on_change(paths)

    try:
        if _HAS_INOTIFY:
            from overlayd.podindex import watch_linux

            await watch_linux.watch(root, [INTERNAL], deliver)
        else:
            from overlayd.podindex import watch_portable

            await watch_portable.watch(root, deliver)
    except (OSError, RuntimeError) as error:
        log.error(
            "the data folder cannot be watched, so changes wait for a sweep",
            reason=getattr(error, "strerror", None) or type(error).__name__,
            fix="see that it is there and, on Linux, that fs.inotify.max_user_watches is above "
            "the number of folders; then restart the node",
        )
    deliver(None if started else set())
