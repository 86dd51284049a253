"""Watching a tree of folders with inotify.

watchfiles serves on other systems. On Linux it holds Python's lock while it sets up its watches,
which stops a node with 9,500 pods for seconds, and it wakes for every file that anyone opens.
"""

import errno
import os
from collections.abc import Callable, Collection
from pathlib import Path

import trio
from inotify_simple import Event, INotify, flags

_EVENTS = flags.CREATE | flags.MODIFY | flags.ATTRIB | flags.DELETE
_MOVES = flags.MOVED_FROM | flags.MOVED_TO | flags.MOVE_SELF
_MASK = _EVENTS | _MOVES | flags.ONLYDIR | flags.DONT_FOLLOW | flags.EXCL_UNLINK
# Whatever is in such a folder cannot be indexed either.
_PASSED_OVER = (errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.ELOOP, errno.ENAMETOOLONG)
# About 10 ms of work, which is how long a cancellation waits.
_FOLDERS_AT_ONCE = 256
# Changes are gathered until there has been none for one step, and at most for so many steps.
_STEP, _MAX_STEPS = 0.08, 5


async def watch(
    root: Path, unwatched: Collection[str], deliver: Callable[[set[str] | None], None]
) -> None:
    """Delivers no paths once it is watching, and None whenever it may have missed some."""
    with INotify(nonblocking=True) as source:
        tree = _Tree(source, root, unwatched)
        await tree.add([""])
        deliver(set())
        while tree.has_root:
            await trio.lowlevel.wait_readable(source)
            events = source.read(0)
            for _ in range(_MAX_STEPS):
                await trio.sleep(_STEP)
                if not (more := source.read(0)):
                    break
                events += more
            deliver(await tree.follow(events))
    raise OSError(0, "it has been removed")


class _Tree:
    """Folders are named from the root, with their last slash. The root itself is ""."""

    def __init__(self, source: INotify, root: Path, unwatched: Collection[str]) -> None:
        self._source = source
        self._root = os.path.join(root, "")
        self._unwatched = unwatched
        self._folders: dict[int, str] = {}
        self._top: int | None = None

    @property
    def has_root(self) -> bool:
        return self._top in self._folders

    async def add(self, pending: list[str]) -> None:
        while pending:
            await trio.to_thread.run_sync(self._add_some, pending)

    async def follow(self, events: list[Event]) -> set[str] | None:
        """The paths that changed. New folders are watched first, so a reader misses nothing."""
        changed: set[str] = set()
        arrived, departed, lost = [], [], False
        for number, mask, _, name in events:
            lost |= number < 0
            if mask & flags.IGNORED:
                self._folders.pop(number, None)
            elif mask & flags.MOVE_SELF:
                if number == self._top:  # Another folder may have taken its place.
                    departed.append("")
                    lost = True
            elif (folder := self._folders.get(number)) is not None:
                changed.add((folder + name).removesuffix("/"))
                if mask & flags.ISDIR and name:
                    if mask & flags.MOVED_FROM:
                        departed.append(f"{folder}{name}/")
                    elif not mask & flags.DELETE:  # A change of mode may have let us in.
                        arrived.append(f"{folder}{name}/")
        if departed:
            self._drop(tuple(departed))
        await self.add([""] if lost else arrived)
        return None if lost else changed - {""}

    def _drop(self, under: tuple[str, ...]) -> None:
        for number in [n for n, folder in self._folders.items() if folder.startswith(under)]:
            del self._folders[number]
            try:
                self._source.rm_watch(number)
            except OSError:
                continue  # It was deleted after it was moved.

    def _add_some(self, pending: list[str]) -> None:
        for _ in range(_FOLDERS_AT_ONCE):
            if not pending:
                return
            if (folder := pending.pop()).removesuffix("/") in self._unwatched:
                continue
            # With its last slash, a symbolic link would be followed.
            path = self._root + folder.removesuffix("/")
            try:
                number = self._source.add_watch(path, _MASK)
                self._folders[number] = folder
                if not folder:
                    self._top = number
                with os.scandir(path) as entries:
                    pending += [
                        f"{folder}{e.name}/" for e in entries if e.is_dir(follow_symlinks=False)
                    ]
            except OSError as error:
                if not folder or error.errno not in _PASSED_OVER:
                    raise
