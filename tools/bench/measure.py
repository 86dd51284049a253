"""Clocks, process figures and checked searches."""

import gc
import json
import math
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from bench.notes import READER
from overlayd import Answer, Client
from overlayd.cli.output import progress
from overlayd.lab.cluster import processes
from overlayd.lab.cluster.local import Blueprint, Cluster, start_cluster
from overlayd.lab.cluster.seeding import document_url
from overlayd.lab.data.corpus import Corpus, Document
from overlayd.lab.data.oracle import Truth, difference

T = TypeVar("T")
Figures = dict[str, Any]

# No sweep falls inside a measurement.
NO_CACHE = {"index": {"cache_seconds": 0, "sweep_seconds": 86_400}}


def say(text: str) -> None:
    print(time.strftime("%H:%M:%S"), text, file=sys.stderr, flush=True)


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return 1000 * (time.perf_counter() - start), result


def reference() -> float:
    """CPU milliseconds for a fixed piece of Python, which show how fast the machine is just now."""
    rows, times = {str(number): [number, "x" * 20] for number in range(20_000)}, []
    gc.disable()  # Its cost would depend on what else this process holds.
    for _ in range(15):
        start = time.process_time()
        json.loads(json.dumps(rows))
        times.append(1000 * (time.process_time() - start))
    gc.enable()
    return round(statistics.median(times), 1)


def spread(times: Sequence[float]) -> Figures:
    p95 = sorted(times)[math.ceil(0.95 * len(times)) - 1]
    return {"median": round(statistics.median(times), 2), "p95": round(p95, 2), "runs": len(times)}


def checked(answer: Answer, truth: Truth, top: int | None) -> Answer:
    wrong = difference(answer, truth, top) if answer.complete else str(answer.nodes.failed)
    if wrong:
        raise SystemExit(f"A timed answer is wrong: {wrong}")
    return answer


def search(
    client: Client, words: Sequence[str], truth: Truth, top: int | None = 10, **options: Any
) -> tuple[float, Answer]:
    query = " ".join(words)
    ms, answer = timed(lambda: client.search(query, reader=READER, top=top, timeout=300, **options))
    return ms, checked(answer, truth, top)


def view_of(cluster: Cluster, documents: Sequence[Document]) -> dict[str, Document]:
    return {document_url(cluster.nodes[d.server].solid, d): d for d in documents if d.readers}


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid: int, field: str = "VmRSS") -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return round(
        next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6, 1
    )


@contextmanager
def running(folder: Path, corpus: Corpus, blueprint: Blueprint) -> Iterator[Cluster]:
    """A cluster that is already in the folder starts again, with its indexes."""
    with progress() as show:
        cluster = start_cluster(folder, corpus, blueprint, show)
    try:
        yield cluster
    finally:
        processes.stop_all(folder)


def set_cache(cluster: Cluster, *, on: bool) -> None:
    """For the nodes' next start or reload."""
    for node in cluster.nodes:
        path = Path(node.dir, "overlayd.toml")
        old, new = ("cache_seconds = 0", "cache_seconds = 60")[:: 1 if on else -1]
        path.write_text(path.read_text().replace(old, new))
