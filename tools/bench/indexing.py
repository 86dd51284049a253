"""A daemon's first run over small pods, in turns with Tantivy on the same text."""

import os
import shutil
import statistics
import time
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from bench import footprint, measure
from bench.measure import NO_CACHE, Figures, say
from bench.notes import Notes, NotesVersion2
from overlayd import Client, Unavailable
from overlayd.lab.cluster import processes
from overlayd.lab.cluster.local import Blueprint, Cluster, build_cluster
from overlayd.lab.data.corpus import Corpus, Document

# What Tantivy records for each summary: counts alone, or positions too.
RECORDED = {"counts": "freq", "full": "position"}
ROUNDS = 2
_POLL_SECONDS = 0.1


def run(work: Path, notes: Notes, pods: int) -> Figures:
    _, corpus = footprint.server_corpus(work, notes, pods)
    oracle, documents = NotesVersion2(notes), corpus.documents
    figures: Figures = {
        "pods": pods,
        "files": len(documents),
        "text_mb": round(sum(len(document.content) for document in documents) / 1e6, 1),
        "no_pods": _first_run(work / "indexing", Corpus((), 1), "counts", oracle),
    }
    for summary, recorded in RECORDED.items():
        # Each of the node's runs is compared with the mean of the runs just before and after it.
        central, ours = [_tantivy(work / "tantivy", documents, recorded)], []
        for turn in range(ROUNDS):
            say(f"{pods:,} pods with the summary {summary}, run {turn + 1} of {ROUNDS}")
            ours.append(_first_run(work / "indexing", corpus, summary, oracle))
            central.append(_tantivy(work / "tantivy", documents, recorded))
        figures[summary] = {"overlayd": _medians(ours), "tantivy": _medians(central)} | {
            f"{clock}_ratios": [
                round(2 * own[f"{clock}_s"] / (before[f"{clock}_s"] + after[f"{clock}_s"]), 2)
                for own, before, after in zip(ours, central, central[1:], strict=False)
            ]
            for clock in ("cpu", "wall")
        }
    return figures | {"reference_ms": measure.reference()}


def _medians(runs: list[Figures]) -> Figures:
    return {name: round(statistics.median(run[name] for run in runs), 2) for name in runs[0]}


def _first_run(folder: Path, corpus: Corpus, summary: str, oracle: NotesVersion2) -> Figures:
    """From starting the daemon's process until every pod is searchable."""
    shutil.rmtree(folder, ignore_errors=True)
    cluster = build_cluster(folder, corpus, Blueprint(summary=summary, config=NO_CACHE))
    node, logs = cluster.nodes[0], folder / "logs"
    try:
        config = [str(folder / "podhost.json")]
        host = processes.spawn(folder, "overlayd.lab.podhost", config, logs / "podhost.log").pid
        time.sleep(1.5)  # The host starts, and the files cease to be newly written.
        hosted, start = measure.cpu_seconds(host), time.perf_counter()
        pid = processes.spawn(folder, "overlayd", ["run", "--node", node.dir], logs / "n0.log").pid
        with _when_indexed(cluster, pid) as client:
            figures = {
                "wall_s": round(time.perf_counter() - start, 2),
                "cpu_s": round(_family_cpu_seconds(pid), 2),
                "main_process_cpu_s": measure.cpu_seconds(pid),
                "pod_host_cpu_s": round(measure.cpu_seconds(host) - hosted, 2),
            }
            if corpus.documents:
                _check(client, cluster, corpus, oracle)
        return figures
    finally:
        processes.stop_all(folder)


def _when_indexed(cluster: Cluster, pid: int) -> Client:
    while not os.waitpid(pid, os.WNOHANG)[0]:
        time.sleep(_POLL_SECONDS)
        with suppress(Unavailable), Client(cluster.nodes[0].dir) as client:
            status = client.status()
            if status["catalog"]["loaded"] and not status["indexer"]["waiting"]:
                if status["catalog"]["pods"] != cluster.pods:
                    raise SystemExit("Some pods were not indexed.")
                return Client(cluster.nodes[0].dir)
    raise SystemExit("The node has stopped. See its log in the work folder.")


def _family_cpu_seconds(pid: int) -> float:
    """Of a process and all that it has started, whether they still run or have been collected."""

    def collected() -> list[str]:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[13:15]

    before, family = collected(), {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            family[int(path.parent.name)] = int(fields[1]), sum(map(int, fields[11:15]))

    def ticks(member: int) -> int:
        children = (child for child, (parent, _) in family.items() if parent == member)
        return family[member][1] + sum(map(ticks, children))

    if collected() != before:  # A child that ended during the listing may have been missed.
        return _family_cpu_seconds(pid)
    return ticks(pid) / os.sysconf("SC_CLK_TCK")


def _check(client: Client, cluster: Cluster, corpus: Corpus, oracle: NotesVersion2) -> None:
    if client.status()["catalog"]["documents"] != len(corpus.documents):
        raise SystemExit("Some documents were not indexed.")
    view = measure.view_of(cluster, corpus.documents)
    common = oracle.words(view.values(), 0.2, 8)
    for words in (*zip(common), *pairwise(common)):
        measure.search(client, words, oracle.truth(view, words))


def _tantivy(folder: Path, documents: Sequence[Document], recorded: str) -> Figures:
    """One index on disk, by one thread of this process, from text that is in memory already."""
    import tantivy

    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    cpu, start = time.process_time(), time.perf_counter()
    schema = tantivy.SchemaBuilder()
    schema.add_text_field("text", tokenizer_name="en_stem", index_option=recorded)
    schema.add_bytes_field("name", stored=True)
    index = tantivy.Index(schema.build(), str(folder))
    writer = index.writer(heap_size=1_000_000_000, num_threads=1)  # So that it merges nothing.
    for document in documents:
        name = f"{document.pod}/{document.path}".encode()
        writer.add_document(tantivy.Document(text=document.content.decode(), name=name))
    writer.commit()
    writer.wait_merging_threads()
    figures = {"wall_s": time.perf_counter() - start, "cpu_s": time.process_time() - cpu}
    index.reload()
    if index.searcher().num_docs != len(documents):
        raise SystemExit("Tantivy has lost documents.")
    return figures
