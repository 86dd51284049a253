"""Matching documents on one node, as columns, before they have names."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overlayd.catalog.segment import Matches, Segment
from overlayd.podindex.format import Names, NamesEntry
from overlayd.podindex.reader import Pod
from overlayd.search.compiler import Question
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers
from overlayd.wire.rounds import Rows

NamesFile = tuple[Pod, NamesEntry]


@dataclass(frozen=True)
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
        every = every and question.request.match == "all"
        found = [segment.match(question.hashes, every=every) for segment in segments]
        return cls.of(segments, found, len(question.terms))

    @classmethod
    def of(cls, segments: Sequence[Segment], found: Sequence[Matches], terms: int) -> "Selection":
        columns = []
        for number, (segment, matches) in enumerate(zip(segments, found, strict=True)):
            if len(rows := matches.rows):
                places = rows + (number << 32) if number else rows
                columns.append(
                    (places, matches.counts, segment.lengths[rows], segment.handles[rows])
                )
        if not columns:
            nothing = np.zeros(0, np.uint64)
            counts = np.zeros((terms, 0), np.uint8)
            return cls(segments, nothing.astype(np.int64), counts, nothing, nothing)
        if len(columns) == 1:
            return cls(segments, *columns[0])
        return cls(segments, *(np.concatenate(c, axis=-1) for c in zip(*columns, strict=True)))

    def __len__(self) -> int:
        return len(self.places)

    def take(self, at: Integers) -> "Selection":
        counts = self.counts.take(at, axis=1)
        return Selection(self.segments, self.places[at], counts, self.lengths[at], self.handles[at])

    @cached_property
    def located(self) -> tuple[list[NamesFile], Integers, Integers]:
        """The names files that are needed and, for each document, its file and its line there."""
        if len(self.segments) == 1:
            return self.segments[0].locate(self.places)
        needed: list[NamesFile] = []
        file_of, lines = np.zeros(len(self), np.int64), np.zeros(len(self), np.int64)
        numbers = self.places >> 32
        for number in np.bincount(numbers).nonzero()[0].tolist():
            here = numbers == number
            files, at, lines[here] = self.segments[number].locate(self.places[here] & 0xFFFFFFFF)
            file_of[here] = at + len(needed)
            needed += files
        return needed, file_of, lines

    def without(self, pods: Collection[str]) -> "Selection":
        if not pods:
            return self
        files, file_of, _ = self.located
        kept = np.array([pod.url not in pods for pod, _ in files], bool)
        return self.take(np.flatnonzero(kept[file_of]))

    def named(self, contents: Sequence[Names], *, titles: bool = True) -> Rows:
        """`contents` are those of the files that are needed, in turn."""
        files, file_of, lines = self.located
        held, at = file_of.tolist(), lines.tolist()

        def column(by_file: list[list[str]]) -> str:
            return "\n".join([by_file[file][line] for file, line in zip(held, at, strict=True)])

        return Rows(
            count=len(self),
            pods="\n".join([pod.url for pod, _ in files]),
            pod_of=arrays.pack(file_of),
            paths=column([file.paths for file in contents]),
            titles=column([file.titles for file in contents]) if titles else "\n" * (len(at) - 1),
            handles=arrays.pack(self.handles),
            lengths=arrays.pack(self.lengths),
            counts=arrays.pack(self.counts),
        )
