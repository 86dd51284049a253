"""Named documents between nodes: packed by the node that holds them, checked by the entry node."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from operator import getitem

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from overlayd.catalog.matches import Matches
from overlayd.catalog.segment import UNKNOWN_LENGTH
from overlayd.errors import BadInput, Malformed
from overlayd.podindex.details import MAX_DATE
from overlayd.podindex.format import Names
from overlayd.solid import urls
from overlayd.wire import arrays, paths
from overlayd.wire.arrays import Integers
from overlayd.wire.rounds import Rows

# A pod's URL is sent once and then copied into each hit. This is 256 characters for each of the
# most hits that there can be.
MAX_POD_CHARACTERS = 64_000_000


@dataclass(frozen=True, slots=True)
class NodeRows:
    """One node's rows, checked.

    Paths and titles are still lines, because strings made in their final order are quicker to use.
    """

    pods: list[str]
    pod_of: Integers
    paths: str
    titles: str
    handles: Integers
    lengths: Integers
    counts: Integers
    rescored: tuple[float, ...] | None = None
    modified: Integers | None = None
    types: NDArray[np.object_] | None = None  # For each row, or None if none is known.

    def __len__(self) -> int:
        return len(self.handles)

    @property
    def urls(self) -> list[str]:
        return urls_in_order([self], np.arange(len(self))) if self else []


def pack_rows(
    matches: Matches,
    contents: Sequence[Names],
    *,
    titles: bool = True,
    unnamed: Collection[int] = (),
) -> Rows:
    """`contents` are those of the matches' names files, in turn.

    The handles in `unnamed` get empty names even if theirs are at hand, or the rows would show
    what is in the cache.
    """
    files, file_of, lines = matches.located
    held, at = file_of.tolist(), lines.tolist()

    def column(by_file: list[list[str]]) -> str:
        texts: Iterable[str] = map(getitem, map(by_file.__getitem__, held), at)
        if unnamed:
            pairs = zip(texts, matches.handles.tolist(), strict=True)
            texts = ["" if handle in unnamed else text for text, handle in pairs]
        return "\n".join(texts)

    # The first release writes an unknown length as 0, and has no documents without text.
    lengths, empty = matches.lengths, _has_zero(matches.lengths)
    if not empty and lengths.itemsize >= 4:
        lengths = np.where(lengths == UNKNOWN_LENGTH, 0, lengths)
    rows = Rows(
        count=len(matches),
        pods="\n".join([pod.url for pod, _ in files]),
        pod_of=arrays.pack(file_of),
        paths=column([file.paths for file in contents]),
        titles=column([file.titles for file in contents]) if titles else "\n" * (len(at) - 1),
        handles=arrays.pack(matches.handles),
        lengths=arrays.pack(lengths),
        counts=arrays.pack(matches.counts),
        empty=empty,
    )
    if not any(segment.details for segment in matches.segments):
        return rows
    types, type_of = matches.types()
    modified = arrays.pack(matches.dates)
    return structs.replace(
        rows, modified=modified, types=tuple(types), type_of=arrays.pack(type_of)
    )


def unpack_rows(rows: Rows, server: str | None, terms: int) -> NodeRows:
    """One node's rows, all of which must lie on the Solid server that the roster gives it."""
    count = rows.count
    pod_of = arrays.unpack(rows.pod_of, count=count)
    pods = rows.pods.split("\n", count) if rows.pods else []
    if len(pods) > count or (count and arrays.largest(pod_of) >= len(pods)):
        raise Malformed("its hits and their pods do not match")
    if pods and not (server and _on_server(rows.pods, pods, server)):
        raise Malformed("a hit lies outside the Solid server that it was admitted with")
    longest = max(map(len, pods), default=0)
    if longest > urls.MAX_URL_LENGTH or (
        count * longest > MAX_POD_CHARACTERS
        and np.array([len(pod) for pod in pods])[pod_of].sum() > MAX_POD_CHARACTERS
    ):
        raise Malformed("its hits' URLs are too long")
    paths.check_paths(rows.paths, count)
    paths.check_lines(rows.titles, count)
    lengths = arrays.unpack(rows.lengths, count=count)
    if not rows.empty and _has_zero(lengths):
        lengths = np.where(lengths, lengths, np.uint32(UNKNOWN_LENGTH))
    return NodeRows(
        pods,
        pod_of,
        rows.paths,
        rows.titles,
        arrays.unpack(rows.handles, count=count, widest=8).astype(np.uint64, copy=False),
        lengths,
        arrays.unpack(rows.counts, count=count * terms).reshape(terms, count),
        rows.rescored,
        *_details(rows),
    )


def _has_zero(lengths: Integers) -> bool:
    return bool(len(lengths)) and not lengths[lengths.argmin()]


def _details(rows: Rows) -> tuple[Integers | None, NDArray[np.object_] | None]:
    if rows.modified is None or rows.type_of is None or not rows.count:
        return None, None
    modified = arrays.unpack(rows.modified, count=rows.count, widest=8)
    type_of = arrays.unpack(rows.type_of, count=rows.count)
    if modified.max() > MAX_DATE or type_of.max() >= len(rows.types):
        raise Malformed("a hit has an impossible date or type")
    return modified.astype(np.int64), np.array([one or None for one in rows.types], object)[type_of]


def _on_server(column: str, pods: list[str], server: str) -> bool:
    lines = f"\n{column}\n"
    if lines.count("/\n") != len(pods):
        return False
    within = lines.replace("\n" + server, "\n")
    if len(lines) - len(within) == len(server) * len(pods):
        paths.check_paths(within[1:-1], len(pods))
        return True
    try:
        return all(urls.container(pod) == pod and urls.on_server(pod, server) for pod in pods)
    except BadInput:
        return False


def urls_in_order(parts: list[NodeRows], order: Integers) -> list[str]:
    pods: list[str] = []
    numbers = []
    for part in parts:
        numbers.append(part.pod_of + np.int64(len(pods)))
        pods += part.pods
    joined = np.array(pods, object)[np.concatenate(numbers)[order]]
    joined += lines_in_order([part.paths for part in parts], order)
    found: list[str] = joined.tolist()
    return found


def lines_in_order(columns: list[str], order: Integers) -> NDArray[np.object_]:
    lines = "\n".join(columns).split("\n")
    return np.fromiter(lines, np.object_, len(lines))[order]
