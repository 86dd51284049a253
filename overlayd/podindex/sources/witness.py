"""Telling that files and folders are as they were when another process read them."""

import os
from collections.abc import Iterable

from overlayd.podindex.sources.source import settling_ms

# For each path, its inode and the time of its last change, which no program can set back.
Witness = dict[bytes, tuple[int, int]]


def witness_of(paths: Iterable[str], since: float) -> Witness | None:
    """None if one may have changed after `since`, or could now change and keep its time."""
    try:
        witness = {path: _mark(path) for path in map(os.fsencode, paths)}
    except OSError:
        return None
    times = (changed // 10**6 for _, changed in witness.values())
    return witness if all(ms + settling_ms(ms) < since * 1000 for ms in times) else None


def is_unchanged(witness: Witness) -> bool:
    try:
        return all(_mark(path) == mark for path, mark in witness.items())
    except OSError:
        return False


def _mark(path: bytes) -> tuple[int, int]:
    status = os.lstat(path.rstrip(b"/") or path)  # With its slash, a link would be followed.
    return status.st_ino, status.st_ctime_ns
