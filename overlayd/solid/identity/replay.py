"""The memory of which proofs have been used.

When it is full it forgets the oldest proofs, and from then on refuses any as old as those. So a
replay never passes, and a flood only shortens the time in which a proof is good: first for the
flooding WebID alone, and for others only if many WebIDs flood together.
"""

import hashlib
import heapq
from dataclasses import dataclass, field
from pathlib import Path

from overlayd.solid.identity.journal import Journal
from overlayd.solid.identity.jwts import BadProof

# About 50 MB when full. Shutting out fresh proofs takes this many within the allowed clock skew,
# each with a good signature, which is more than a node's HTTP server can take in.
MAX_PROOFS = 200_000
# Several seconds of one reader's queries at the highest rate that a node can answer.
MAX_PROOFS_PER_READER = 4096
SWEEP_INTERVAL = 10.0


@dataclass(slots=True)
class _Reader:
    used_for: dict[bytes, bytes | None] = field(default_factory=dict)
    by_age: list[tuple[float, bytes]] = field(default_factory=list)
    forgotten: float = float("-inf")

    def forget_oldest(self) -> None:
        self.forgotten, proof = heapq.heappop(self.by_age)
        del self.used_for[proof]


class ReplayMemory:
    """Remembers recent DPoP proofs, so that a stolen one cannot be used again.

    The caller must itself refuse proofs that are older than `max_age`.
    """

    def __init__(
        self, max_age: float, *, size: int = MAX_PROOFS, per_reader: int = MAX_PROOFS_PER_READER
    ) -> None:
        self._max_age = max_age
        self._size = size
        self._per_reader = per_reader
        self._readers: dict[bytes, _Reader] = {}
        self._count = 0
        self._forgotten = self._swept = self._started = float("-inf")
        self._journal: Journal | None = None

    def keep_in(self, path: Path, now: float) -> None:
        """Take in the proofs that earlier runs left in a file, and leave this run's there too."""
        self._journal = Journal(path, self._size, self._max_age, now)
        self._forgotten = max(self._forgotten, self._journal.forgotten)
        self._started = now

    def close(self) -> None:
        if self._journal:
            self._journal.close()

    def __len__(self) -> int:
        return self._count

    def admit(
        self, webid: str, proof_id: str, issued: float, once: bytes | None, now: float
    ) -> None:
        """Raises BadProof unless the proof is new, or was first used with this same `once`."""
        if abs(now - self._swept) > SWEEP_INTERVAL:
            self._swept = now
            self._forget_until(now - self._max_age - 1)
            # Some were dated ahead, by less than their lifetime.
            if self._journal and now > self._started + 2 * self._max_age:
                self._journal.earlier.clear()
        name, proof = _digest(webid.encode()), _digest(proof_id.encode())
        use = None if once is None else _digest(once)
        reader = self._readers.get(name) or _Reader()
        known = reader.used_for
        if self._journal and proof in self._journal.earlier:
            known = self._journal.earlier
        if proof in known:
            if use is None or use != known[proof]:
                raise BadProof("The DPoP proof has been used before. Sign each request anew.")
            return
        if issued <= max(reader.forgotten, self._forgotten):
            raise BadProof(
                "The DPoP proof is too old to tell from a replay at this rate of requests. "
                "Slow down, and sign the request anew."
            )
        if self._journal:
            self._journal.note(proof, use, issued, now)
        self._readers[name] = reader
        reader.used_for[proof] = use
        heapq.heappush(reader.by_age, (issued, proof))
        if len(reader.by_age) > self._per_reader:
            reader.forget_oldest()
        else:
            self._count += 1
        if self._count > self._size:
            # A tenth at a time, so that the sort is paid for by many proofs.
            times = sorted(time for each in self._readers.values() for time, _ in each.by_age)
            self._forgotten = max(self._forgotten, times[len(times) // 10])
            self._forget_until(self._forgotten)

    def _forget_until(self, time: float) -> None:
        for name, reader in list(self._readers.items()):
            while reader.by_age and reader.by_age[0][0] <= time:
                reader.forget_oldest()
                self._count -= 1
            if not reader.by_age:
                del self._readers[name]


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=16).digest()
