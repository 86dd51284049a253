"""Where the two paths that change a pod's index meet.

A *pass* (`update.py`) reads documents and adds to the index, and may take minutes. A *check*
(`revoke.py`) reads only rules and listings, and takes access away. Two rules keep them apart:

1. A pass holds the lock only to write a few files or to switch manifests. Whatever is slow
   happens without it, so a check never waits for that.
2. Before it switches manifests, a pass gives up every grant that a later check did not find.
"""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

import trio

from overlayd.podindex.sources.source import Survey

# One round of parallel requests, which is as long as a check waits for a pass's writing.
_FILES_AT_ONCE = 8


class WriteGuard:
    """Orders the writes to one pod's index. Its checks share it with one pass at a time."""

    def __init__(self) -> None:
        self.lock = trio.Lock()
        self.checks = 0
        self.survey: Survey | None = None  # The last check's, unless it failed to make one.
        # What has been written since the pass began: a check's manifest, and anyone's files.
        self.manifest: bytes | None = None
        self.files: set[str] = set()

    @asynccontextmanager
    async def check(self) -> AsyncIterator[None]:
        async with self.lock:
            self.checks += 1
            self.survey = None
            yield

    def begin_pass(self) -> int:
        """Call with the lock held. Returns the number of checks so far."""
        self.survey, self.manifest, self.files = None, None, set()
        return self.checks


def rounds(names: Iterable[str]) -> list[list[str]]:
    """Files in groups that are small enough to write or remove with the lock held."""
    ordered = sorted(names)
    return [ordered[at : at + _FILES_AT_ONCE] for at in range(0, len(ordered), _FILES_AT_ONCE)]
