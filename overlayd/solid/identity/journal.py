"""Used proofs, kept for the node's next run in a file.

Noting one does not wait for the disk. The system writes the pages out in its own time, and keeps
them however the process ends. Only a failure of the machine loses the last of them.
"""

import os
import struct
from pathlib import Path

import structlog

from overlayd.errors import BadInput

log = structlog.get_logger()

VERSION = 1
_MAGIC = b"overlayd proofs\n"
# Magic, version, the next slot, and the latest date of a proof that was overwritten while good.
_HEADER = struct.Struct("<16sIId")
# A proof's date, its digest, and the digest of its use.
_SLOT = struct.Struct("<d16s16s")
_NO_USE = bytes(16)


class Journal:
    """The file of used proofs, which lets a node refuse a replay after a restart.

    A ring of `size` slots. The file grows to that as proofs are noted.
    """

    def __init__(self, path: Path, size: int, max_age: float, now: float) -> None:
        self._path = path
        self._size = size
        self._max_age = max_age
        self._file: int | None = None
        self._failing = False
        self._next = 0
        self._overwritten = 0.0
        self.earlier: dict[bytes, bytes | None] = {}
        """Proofs of earlier runs that were still good at the start of this one, with their uses."""
        self._found = self._load(now)
        self.forgotten = self._overwritten
        """Earlier runs may have admitted other proofs, up to this date."""

    def note(self, proof: bytes, use: bytes | None, issued: float, now: float) -> None:
        at = _HEADER.size + self._next * _SLOT.size
        try:
            if self._file is None:
                flags = os.O_RDWR | os.O_CREAT | (0 if self._found else os.O_TRUNC)
                self._file, self._found = os.open(self._path, flags, 0o600), True
            old = _SLOT.unpack(os.pread(self._file, _SLOT.size, at).ljust(_SLOT.size, b"\0"))[0]
            if self._is_good(old, now):
                self._overwritten = max(self._overwritten, old)
            following = (self._next + 1) % self._size
            # In this order, a crash in between loses no proof that was admitted.
            os.pwrite(self._file, _HEADER.pack(_MAGIC, VERSION, following, self._overwritten), 0)
            os.pwrite(self._file, _SLOT.pack(issued, proof, use or _NO_USE), at)
            self._next, self._failing = following, False
        except OSError as error:
            # A full disk must not keep a node from answering.
            if not self._failing:
                log.warning("used proofs will be forgotten at a restart", reason=error.strerror)
            self._failing = True

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _is_good(self, issued: float, now: float) -> bool:
        """A date far ahead was noted under a wrong clock, and must not shut out every proof."""
        return abs(now - issued) <= self._max_age

    def _load(self, now: float) -> bool:
        length = _HEADER.size + self._size * _SLOT.size
        try:
            with self._path.open("rb") as file:
                data = file.read(length + 1)
        except FileNotFoundError:
            return False
        except OSError as error:
            raise BadInput(f"Cannot read {self._path}: {error.strerror}.") from None
        magic, version, slot, overwritten = _HEADER.unpack_from(data.ljust(_HEADER.size))
        if magic == _MAGIC and version > VERSION and len(data) >= _HEADER.size:
            raise BadInput(f"{self._path} is from a later release. Upgrade overlayd, or delete it.")
        if magic != _MAGIC or not _HEADER.size <= len(data) <= length or slot >= self._size:
            log.warning("the file of used proofs is damaged, and will be replaced")
            return False
        self._next = slot
        self._overwritten = overwritten if self._is_good(overwritten, now) else 0.0
        end = len(data) - (len(data) - _HEADER.size) % _SLOT.size
        for issued, proof, use in _SLOT.iter_unpack(memoryview(data)[_HEADER.size : end]):
            if self._is_good(issued, now):
                self.earlier[proof] = None if use == _NO_USE else use
        return True
