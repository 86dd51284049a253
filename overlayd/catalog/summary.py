"""What leaves a pod for the catalog: keyed hashes in place of words and names."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from overlayd.catalog.bloom import Bloom
from overlayd.podindex.format import Postings, Slots, Summary
from overlayd.ranking.tokenizers.base import Memo
from overlayd.wire import arrays, schema
from overlayd.wire.arrays import Integers

Hashes = NDArray[np.uint64]


class Keys:
    """The network's key for terms, and this node's own for handles.

    With `remember`, it keeps common terms beside their hashes. That is for a short-lived process.
    """

    def __init__(self, term_key: bytes, handle_key: bytes, *, remember: bool = False) -> None:
        self._terms = hashlib.blake2b(key=term_key, digest_size=8)
        self._handles = hashlib.blake2b(key=handle_key, digest_size=8)
        self.fingerprint = hashlib.sha256(term_key + handle_key).hexdigest()[:16]
        self._known = (
            Memo(lambda term: _digests(self._terms, [term.encode()])) if remember else None
        )

    def terms(self, terms: Iterable[str]) -> Hashes:
        if self._known is None:
            return np.frombuffer(_digests(self._terms, map(str.encode, terms)), "<u8")
        return np.frombuffer(b"".join(map(self._known.__getitem__, terms)), "<u8")

    def handles(self, pod: str, digests: Iterable[bytes]) -> Hashes:
        # The pod is hashed in here, so that no pod can claim a handle from another.
        keyed = self._handles.copy()
        keyed.update(pod.encode() + b"\n")
        hashes: Hashes = np.frombuffer(_digests(keyed, digests), "<u8")
        return hashes >> np.uint64(1)

    def pods(self, urls: Iterable[str]) -> Hashes:
        """Handles for pods themselves."""
        return self.handles("", map(str.encode, urls))


def _digests(keyed: "hashlib.blake2b", items: Iterable[bytes]) -> bytes:
    found = []
    for item in items:
        state = keyed.copy()
        state.update(item)
        found.append(state.digest())
    return b"".join(found)


@dataclass(frozen=True, slots=True)
class HashedIndex:
    """An index with no words or names: postings by term hash, over anonymous slots."""

    terms: Integers
    frequencies: Integers
    slots: Integers
    counts: Integers
    lengths: Integers
    handles: Integers

    @classmethod
    def of(
        cls, pod: str, slots: Slots, postings: Postings, keys: Keys, *, every_slot: bool = True
    ) -> "HashedIndex":
        """Without `every_slot`, only those that have a posting get a handle, and can be hits."""
        holders = np.flatnonzero(np.bincount(postings.slots))
        used = np.arange(len(slots.lengths)) if every_slot else holders
        handles = np.zeros(len(slots.lengths), np.uint64)
        handles[used] = keys.handles(pod, map(slots.digest, used.tolist()))
        terms = keys.terms(postings.terms)
        return cls(
            terms, postings.frequencies, postings.slots, postings.counts, slots.lengths, handles
        )

    def by_hash(self) -> "HashedIndex":
        """The same postings out of alphabetical order, which would give the words away."""
        order = np.argsort(self.terms)
        frequencies = self.frequencies[order]
        spans = arrays.spans(arrays.starts(self.frequencies)[order], frequencies)
        slots, counts = self.slots[spans], self.counts[spans]
        return HashedIndex(
            self.terms[order], frequencies, slots, counts, self.lengths, self.handles
        )

    def to_bytes(self) -> bytes:
        return schema.dump([arrays.pack(getattr(self, name)) for name in self.__slots__])

    @classmethod
    def from_bytes(cls, data: bytes) -> "HashedIndex":
        return cls(*(arrays.unpack(column, widest=8) for column in schema.load(data, list[bytes])))


def summarise(kind: Summary, pod: str, slots: Slots, postings: Postings, keys: Keys) -> bytes:
    if kind == "bloom":
        return Bloom.of(keys.terms(postings.terms).tolist()).to_bytes()
    return HashedIndex.of(pod, slots, postings, keys).by_hash().to_bytes()
