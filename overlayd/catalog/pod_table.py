"""The pods of a view, each once, whichever segments hold their documents."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from overlayd.catalog.segment import (
    UNKNOWN_LENGTH,
    WHOLE_POD,
    NamesFile,
    OnDemand,
    Segment,
    SegmentDetails,
)
from overlayd.wire import arrays
from overlayd.wire.arrays import Integers


@dataclass(frozen=True, eq=False)
class PodTable:
    """A pod is known by its handle, and its place here is that of its handle in `handles`."""

    segments: Sequence[Segment]
    handles: Integers  # Ascending. Only of pods that have documents in the segments.
    lengths: Integers  # Of all of each one's documents in the view.
    count: int  # With the pods whose indexes were not read.
    place_of: Integers  # For each index of each segment in turn, its pod's place.
    first_of: Integers  # For each pod, one of those indexes.

    @classmethod
    def of(cls, segments: Sequence[Segment], unread: Iterable[tuple[int, int]] = ()) -> "PodTable":
        """`unread` has the pod's handle and the length of each index that is in no segment."""
        handles, first_of, place_of = np.unique(
            _joined(segments, "pods"), return_index=True, return_inverse=True
        )
        lengths = np.bincount(place_of, _joined(segments, "lengths"), len(handles)).astype(np.int64)
        others: Counter[int] = Counter()
        for handle, length in unread:
            others[handle] += length
        if others:
            lengths += np.array([others.pop(one, 0) for one in handles.tolist()], np.int64)
        return cls(segments, handles, lengths, len(handles) + len(others), place_of, first_of)

    @cached_property
    def of_row(self) -> Integers:
        """For each document of each segment in turn, its pod's place."""
        sizes = _joined(self.segments, "documents").astype(np.int64)
        return arrays.narrow(self.place_of).repeat(sizes)

    @cached_property
    def listing(self) -> Segment:
        """The pods as the rows of a segment, so that they can be hits."""
        segments, first_of = self.segments, self.first_of
        starts = arrays.starts(np.array([len(one.indexes.pods) for one in segments]))

        def file_of(place: int) -> NamesFile:
            at = first_of.item(place)
            number = int(starts.searchsorted(at, side="right")) - 1
            segment = segments[number]
            first_file = segment.indexes.first_files.item(at - starts.item(number))
            return segment.files[first_file][0], WHOLE_POD

        return Segment.listing(
            OnDemand(len(self.handles), file_of),
            self.handles,
            np.minimum(self.lengths, UNKNOWN_LENGTH - 1).astype(np.uint32),
            self.dated(np.ones(1, bool)),
            file_starts=np.arange(len(self.handles)),
        )

    def dated(self, counted: Integers) -> SegmentDetails:
        """A pod's date is that of the newest of its documents that are counted."""
        dates = (
            one.details.modified if one.details else np.zeros(len(one.lengths), np.int64)
            for one in self.segments
        )
        newest = np.zeros(len(self.handles), np.int64)
        np.maximum.at(newest, self.of_row, np.concatenate(list(dates)) * counted)
        return SegmentDetails(newest)

    def lengths_of(self, handles: Integers) -> Integers:
        """0 for a pod that is not here."""
        at = self.handles.searchsorted(handles)
        known = np.append(self.handles, np.uint64(0))[at] == handles
        return np.where(known, np.append(self.lengths, 0)[at], 0)


def _joined(segments: Sequence[Segment], column: str) -> Integers:
    columns = (getattr(segment.indexes, column) for segment in segments)
    return np.concatenate([np.zeros(0, np.uint64), *columns])
