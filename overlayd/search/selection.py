"""Matching documents on one node, as columns, before they have names."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from overlayd.catalog.segment import Segment
from overlayd.podindex.format import Names, NamesEntry
from overlayd.podindex.reader import Pod
from overlayd.search.question import Question
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers
from overlayd.wire.rounds import Rows

NamesFile = tuple[Pod, NamesEntry]


@dataclass(frozen=True, slots=True)
class Selection:
    segments: Sequence[Segment]
    places: Integers  # The segment's number in the high half, and the row in the low.
    counts: Integers
    lengths: Integers
    handles: Integers

    @classmethod
    def matching(
        cls, segments: Sequence[Segment], question: Question, *, every: bool = True
    ) -> "Selection":
        """Without `every`, any term will do, whatever the query says."""
        columns = []
        for number, segment in enumerate(segments):
            found = segment.match(question.hashes, every=every and question.request.match == "all")
            rows = found.rows
            places = rows + (number << 32)
            columns.append((places, found.counts, segment.lengths[rows], segment.handles[rows]))
        if not columns:
            nothing = np.zeros(0, np.uint64)
            counts = np.zeros((len(question.terms), 0), np.uint8)
            return cls(segments, nothing.astype(np.int64), counts, nothing, nothing)
        if len(columns) == 1:
            return cls(segments, *columns[0])
        return cls(segments, *(np.concatenate(c, axis=-1) for c in zip(*columns, strict=True)))

    def __len__(self) -> int:
        return len(self.places)

    def take(self, at: Integers) -> "Selection":
        counts = self.counts.take(at, axis=1)
        return Selection(self.segments, self.places[at], counts, self.lengths[at], self.handles[at])

    def locate(self) -> tuple[list[NamesFile], Integers, Integers]:
        """The names files that are needed and, for each document, its file and its line there."""
        needed: list[NamesFile] = []
        file_of, lines = np.zeros(len(self), np.int64), np.zeros(len(self), np.int64)
        numbers = self.places >> 32
        for number in sorted(set(numbers.tolist())):
            segment, here = self.segments[number], numbers == number
            files, lines[here] = segment.locate(self.places[here] & 0xFFFFFFFF)
            distinct, position = np.unique(files, return_inverse=True)
            file_of[here] = position + len(needed)
            needed += map(segment.files.__getitem__, distinct.tolist())
        return needed, file_of, lines

    def without(self, pods: Collection[str]) -> "Selection":
        if not pods:
            return self
        files, file_of, _ = self.locate()
        kept = np.array([pod.url not in pods for pod, _ in files], bool)
        return self.take(np.flatnonzero(kept[file_of]))

    def named(self, names: Mapping[tuple[str, str], Names], *, titles: bool = True) -> Rows:
        files, file_of, lines = self.locate()
        contents = [names[pod.url, entry.file] for pod, entry in files]
        pods: dict[str, int] = {}
        pod_of = np.array([pods.setdefault(pod.url, len(pods)) for pod, _ in files], np.int64)
        # Two lists, because a pair kept for each hit would set off the garbage collector.
        held, at = [contents[file] for file in file_of.tolist()], lines.tolist()
        return Rows(
            count=len(self),
            pods=tuple(pods),
            pod_of=arrays.pack(pod_of[file_of]),
            paths="\n".join([file.paths[line] for file, line in zip(held, at, strict=True)]),
            titles="\n".join(
                [file.titles[line] for file, line in zip(held, at, strict=True)]
                if titles
                else [""] * len(at)
            ),
            handles=arrays.pack(self.handles),
            lengths=arrays.pack(self.lengths),
            counts=arrays.pack(self.counts),
        )
