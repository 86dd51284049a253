"""Rows from the answering nodes: checked, scored by the entry node itself, and put in order."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from overlayd.errors import BadInput, Malformed
from overlayd.ranking.registry import Candidates
from overlayd.ranking.scoring import Scores, best_first
from overlayd.search.compiler import Question
from overlayd.solid import urls
from overlayd.wire import arrays, paths
from overlayd.wire.answer import Hits
from overlayd.wire.arrays import Integers
from overlayd.wire.rounds import Candidate, Counts, Rows

# A pod's URL is sent once and then copied into each hit. This is 256 characters for each of the
# most hits that there can be.
MAX_POD_CHARACTERS = 64_000_000


@dataclass(frozen=True, slots=True)
class Table:
    """Paths and titles are still lines. Strings made in their final order are quicker to use."""

    pods: list[str]
    pod_of: Integers
    paths: str
    titles: str
    handles: Integers
    lengths: Integers
    counts: Integers
    rescored: tuple[float, ...] | None = None

    def __len__(self) -> int:
        return len(self.handles)

    @property
    def urls(self) -> list[str]:
        return _urls([self], np.arange(len(self))) if self else []


def unpack(rows: Rows, server: str | None, terms: int) -> Table:
    """One node's rows, all of which must lie on the Solid server that the roster gives it."""
    count = rows.count
    pod_of = arrays.unpack(rows.pod_of, count=count)
    pods = rows.pods.split("\n", count) if rows.pods else []
    if len(pods) > count or (count and pod_of.max() >= len(pods)):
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
    return Table(
        pods,
        pod_of,
        rows.paths,
        rows.titles,
        arrays.unpack(rows.handles, count=count, widest=8).astype(np.uint64, copy=False),
        arrays.unpack(rows.lengths, count=count),
        arrays.unpack(rows.counts, count=count * terms).reshape(terms, count),
        rows.rescored,
    )


def _on_server(column: str, pods: list[str], server: str) -> bool:
    lines = f"\n{column}\n"
    if lines.count("/\n") != len(pods):
        return False
    if lines.count("\n" + server) == len(pods):
        paths.check_paths(lines.replace("\n" + server, "\n")[1:-1], len(pods))
        return True
    try:
        return all(urls.container(pod) == pod and urls.on_server(pod, server) for pod in pods)
    except BadInput:
        return False


def assemble(
    tables: Mapping[str, Table], question: Question, totals: Counts
) -> tuple[Hits, Candidate | None]:
    """The best hits and, if they fill the query's top, the last of them: the cut."""
    nodes = sorted(node for node in tables if tables[node])
    if not nodes:
        return Hits(), None
    parts = [tables[node] for node in nodes]
    counts = np.concatenate([part.counts for part in parts], axis=1)
    handles = np.concatenate([part.handles for part in parts])
    scores = question.score(counts, np.concatenate([part.lengths for part in parts]), totals)
    frequencies = counts.sum(axis=0)
    order = best_first(scores, handles, question.request.top)
    if question.by_frequency:
        shortfall = arrays.narrow(frequencies.max() - frequencies)
        order = order[shortfall[order].argsort(kind="stable")]

    hits = Hits(
        url=_urls(parts, order),
        score=scores[order].tolist(),
        frequency=frequencies[order].tolist(),
        node=np.array(nodes, object).repeat(list(map(len, parts)))[order].tolist(),
        title=_lines([part.titles for part in parts], order).tolist()
        if question.request.titles or question.request.top
        else [""] * len(order),
    )
    if len(hits) != question.request.top:
        return hits, None
    return hits, Candidate(hits.score[-1], int(handles[order[-1]]), hits.node[-1])


def _urls(parts: list[Table], order: Integers) -> list[str]:
    pods: list[str] = []
    numbers = []
    for part in parts:
        numbers.append(part.pod_of + np.int64(len(pods)))
        pods += part.pods
    joined = np.array(pods, object)[np.concatenate(numbers)[order]]
    joined += _lines([part.paths for part in parts], order)
    found: list[str] = joined.tolist()
    return found


def _lines(columns: list[str], order: Integers) -> NDArray[np.object_]:
    lines = "\n".join(columns).split("\n")
    return np.fromiter(lines, np.object_, len(lines))[order]


def rerank(tables: Mapping[str, Table], question: Question, totals: Counts) -> Hits:
    """The best candidates by the entry node's own model. Equal scores keep BM25's order."""
    assert question.model.rerank
    hits, _ = assemble(tables, question, totals)
    counts: Integers = np.zeros((len(question.terms), 0), np.int64)
    lengths: Integers = np.zeros(0, np.int64)
    if hits:
        rows = ((node, url) for node, table in tables.items() for url in table.urls)
        columns = {row: column for column, row in enumerate(rows)}
        at = [columns[row] for row in zip(hits.node, hits.url, strict=True)]
        counts = np.concatenate([table.counts for table in tables.values()], axis=1)[:, at]
        lengths = np.concatenate([table.lengths for table in tables.values()])[at]
    lengths, view = question.measured(lengths, totals)
    candidates = Candidates(
        question.terms, question.repeats, view, counts, lengths, np.array(hits.score), hits.title
    )
    return reordered(hits, question.model.rerank(candidates), question.top)


def rescored(hits: Hits, tables: Mapping[str, Table], top: int | None) -> Hits:
    """The best candidates by their own servers' scores. Equal scores keep BM25's order."""
    scores = {
        (node, url): score
        for node, table in tables.items()
        for url, score in zip(table.urls, table.rescored or (), strict=True)
    }
    return reordered(hits, np.array([scores[hit.node, hit.url] for hit in hits]), top)


def reordered(hits: Hits, scores: Scores, top: int | None) -> Hits:
    order = best_first(scores, np.arange(len(hits)), top).tolist()
    columns = hits.columns() | {"score": scores.tolist()}
    return Hits(**{name: [column[at] for at in order] for name, column in columns.items()})
