"""Finding the pods that have opted in, in a server's data folder, and watching it for changes."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import structlog
import trio

from overlayd.errors import BadInput
from overlayd.podindex.format import CONTAINER
from overlayd.podindex.settings import SETTINGS
from overlayd.solid.layout import INTERNAL, Layout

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


class PodMap:
    """Which pods a change in the data folder concerns."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._known: dict[Path, str] = {}
        self._above_pods: set[Path] = set()
        self._needs: dict[str, frozenset[str]] = {}  # Rules and groups outside each pod.
        self._needed_by: dict[str, set[str]] = {}
        self.outside_changes = 0  # How often one of those has changed.

    def find(self) -> set[str]:
        """Every pod that has opted in. Blocks on the disk."""
        return {url for path in find_pods(self._layout.root) if (url := self._url_of(path))}

    def follow(self, pod: str) -> None:
        folder = self._folder(pod)
        self._known[folder] = pod
        if len(folder.parts) > 1:
            self._above_pods.update(folder.parents)

    def forget(self, pod: str) -> None:
        self._known.pop(self._folder(pod), None)
        self.depends(pod, (), self.outside_changes)

    def depends(self, pod: str, urls: Iterable[str], seen: int) -> bool:
        """Note what decides a pod's readers, by a survey that began at `seen` outside changes.

        True if one of those may have changed unnoticed since then.
        """
        needs = frozenset(url for url in urls if not url.startswith(pod))
        before = self._needs.pop(pod, frozenset())
        unwatched = not needs <= self._needed_by.keys()
        for url in before - needs:
            self._needed_by[url].remove(pod)
            if not self._needed_by[url]:
                del self._needed_by[url]
        for url in needs:
            self._needed_by.setdefault(url, set()).add(pod)
        if needs:
            self._needs[pod] = needs
        return unwatched or (seen != self.outside_changes and not needs <= before)

    def affected(self, paths: Iterable[Path]) -> list[str]:
        pods: list[str] = []
        for path in paths:
            folders = [path, *path.parents]
            pod = next(filter(None, map(self._known.get, folders)), None)
            pods += [pod] if pod else self._discover(path, folders)
            if url := self._url_of(path, folder=False):
                for needed, dependants in self._needed_by.items():
                    if needed == url or needed.startswith(url + "/"):
                        self.outside_changes += 1
                        pods += dependants
        return pods

    def _discover(self, path: Path, folders: list[Path]) -> Iterator[str]:
        root = self._layout.root
        shallow = [f for f in reversed(folders) if len(f.parts) <= MAX_POD_DEPTH]
        found = [root / folder for folder in shallow if has_settings(root / folder)][:1]
        for folder in found or find_pods(root / path, MAX_POD_DEPTH - len(path.parts)):
            if pod := self._url_of(folder):
                yield pod
        # A folder that was moved away takes its pods with it, and they get no event of their own.
        if path in self._above_pods and (above := self._url_of(path)):
            yield from (pod for pod in self._known.values() if pod.startswith(above))

    def _folder(self, pod: str) -> Path:
        return Path(self._layout.locate(pod).removeprefix(str(self._layout.root)).lstrip("/"))

    def _url_of(self, path: Path, *, folder: bool = True) -> str | None:
        try:
            return self._layout.url_of(path, folder=folder)
        except BadInput:
            return None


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
            from overlayd.podindex.sources import watch_linux

            await watch_linux.watch(root, [INTERNAL], deliver)
        else:
            from overlayd.podindex.sources import watch_portable

            await watch_portable.watch(root, deliver)
    except (OSError, RuntimeError) as error:
        log.error(
            "the data folder cannot be watched, so changes wait for a sweep",
            reason=getattr(error, "strerror", None) or type(error).__name__,
            fix="see that it is there and, on Linux, that fs.inotify.max_user_watches is above "
            "the number of folders; then restart the node",
        )
    deliver(None if started else set())
