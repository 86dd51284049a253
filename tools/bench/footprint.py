"""One node on the embedded pod host: growth, memory and start-up."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

from bench import measure
from bench.measure import NO_CACHE, Figures, say, search, spread, timed
from bench.notes import READER, Notes
from overlayd import Answer, Client, Unavailable
from overlayd.lab.cluster import processes
from overlayd.lab.cluster.local import Blueprint, Cluster, build_cluster
from overlayd.lab.data.corpus import Corpus, Document
from overlayd.lab.data.oracle import Truth
from overlayd.node.lock import running_pid

# The oracle in `notes.py` splits words as version 1 of the analyser does.
BLUEPRINT = Blueprint(analyzer="english/1", config=NO_CACHE)
SHARED = 0.1


def run(work: Path, notes: Notes, pods: int) -> Figures:
    return {
        "idle_mb": _idle(work / "idle"),
        "small": _server(work, notes, pods // 10),
        "large": _server(work, notes, pods),
        "large_pod": _large_pod(work / "large-pod", notes),
    }


def server_corpus(work: Path, notes: Notes, pods: int) -> tuple[Path, Corpus]:
    return work / f"server-{pods}", Corpus(tuple(notes.pods(0, pods, SHARED)), 1)


def queries(notes: Notes, documents: list[Document]) -> list[list[str]]:
    """Four each of one, two and three words. Every word is in about a tenth of the files."""
    words = notes.words(documents, 0.1, 24)
    found: list[list[str]] = []
    for size in (1, 2, 3):
        choices = ([words[(at + step) % 24] for step in range(size)] for at in range(24))
        full = (
            q
            for q in choices
            if sum(all(w in notes.counts[d.content] for w in q) for d in documents[:20_000]) >= 10
        )
        found += [query for query, _ in zip(full, range(4), strict=False)]
    return found


def restart(
    folder: Path, cluster: Cluster, words: list[str], truth: Truth, top: int | None = 10
) -> tuple[float, float]:
    """Milliseconds from starting the process to the first answer, and for that answer alone."""
    node = cluster.nodes[0]
    if pid := running_pid(Path(node.dir)):
        os.kill(pid, signal.SIGTERM)
        os.waitpid(pid, 0)
    start = time.perf_counter()
    processes.spawn(folder, "overlayd", ["run", "--node", node.dir], folder / "logs" / "n0.log")
    while True:
        with suppress(Unavailable), Client(node.dir) as client:
            ms, _ = search(client, words, truth, top)
            return 1000 * (time.perf_counter() - start), ms
        time.sleep(0.005)


def _idle(folder: Path) -> float:
    shutil.rmtree(folder, ignore_errors=True)
    with measure.running(folder, Corpus((), 2), BLUEPRINT) as cluster:
        time.sleep(3)
        return measure.megabytes(cluster.nodes[0].pid)


def _server(work: Path, notes: Notes, pods: int) -> Figures:
    folder, corpus = server_corpus(work, notes, pods)
    shutil.rmtree(folder, ignore_errors=True)
    say(f"Writing {pods:,} pods")
    cluster = build_cluster(folder, corpus, BLUEPRINT)
    time.sleep(2)  # Files that have only just been written are read twice, in case they change.
    view = measure.view_of(cluster, corpus.documents)
    asked = queries(notes, list(view.values()))
    truths = [notes.truth(view, words) for words in asked]
    home, text = Path(cluster.nodes[0].dir), sum(len(d.content) for d in corpus.documents)

    meanwhile: list[float] = []
    indexed = threading.Event()

    def keep_asking() -> None:
        with Client(home) as client:
            while not indexed.wait(0.5):
                with suppress(Unavailable):
                    meanwhile.append(timed(lambda: client.search(asked[0][0], reader=READER))[0])

    threading.Thread(target=keep_asking, daemon=True).start()
    start = time.perf_counter()
    with measure.running(folder, corpus, BLUEPRINT) as cluster, Client(home) as client:
        indexed.set()
        pid, seconds = cluster.nodes[0].pid, time.perf_counter() - start
        times = [
            search(client, q, t)[0] for _ in range(20) for q, t in zip(asked, truths, strict=True)
        ]
        search(client, asked[0], truths[0], None)
        memory, peak = measure.megabytes(pid), measure.megabytes(pid, "VmHWM")
        commands = [_command(home, asked[0], truths[0]) for _ in range(20)]
        starts = [restart(folder, cluster, asked[0], truths[0])[0] for _ in range(5)]
    index_files = Path(cluster.nodes[0].pods_dir).glob("*/overlayd-index/*.gz")
    return {
        "pods": pods,
        "files": len(corpus.documents),
        "text_mb": round(text / 1e6, 1),
        "indexing_s": round(seconds, 1),
        "search_while_indexing_ms": spread(meanwhile),
        "top10_ms": spread(times),
        "command_ms": spread(commands),
        "start_ms": spread(starts),
        "memory_mb": memory,
        "peak_memory_mb": peak,
        "catalog_mb": round(sum(p.stat().st_size for p in home.glob("catalog*")) / 1e6, 1),
        "pod_indexes_mb": round(sum(path.stat().st_size for path in index_files) / 1e6, 1),
    }


def _command(home: Path, words: list[str], truth: Truth) -> float:
    program = Path(sys.executable).with_name("overlayd")
    command = [program, "search", *words, "--as", READER, "--node", home, "--json"]
    ms, output = timed(lambda: subprocess.check_output(command))
    measure.checked(Answer.from_dict(json.loads(output)), truth, 10)
    return ms


def _large_pod(folder: Path, notes: Notes) -> Figures:
    shutil.rmtree(folder, ignore_errors=True)
    texts = (notes.texts[number % len(notes.texts)] for number in range(10_000))
    documents = [Document(0, "big", f"f{n}.txt", text, (READER,)) for n, text in enumerate(texts)]
    figures = {}
    with measure.running(folder, Corpus(tuple(documents), 1), BLUEPRINT) as cluster:
        node, view = cluster.nodes[0], measure.view_of(cluster, documents)
        cpu = measure.cpu_seconds(node.pid)
        asked = queries(notes, documents)
        settings = Path(node.pods_dir, "big", "overlayd-index", "settings.json")

        def served() -> int:
            with urllib.request.urlopen(node.solid + ".lab/statistics") as reply:
                return int(json.load(reply)["bytes"])

        with Client(node.dir) as client:
            for summary in ("counts", "bloom", "none"):
                settings.write_text(
                    json.dumps(json.loads(settings.read_text()) | {"summary": summary})
                )
                time.sleep(1)
                while client.status()["indexer"]["waiting"]:
                    time.sleep(0.2)
                sizes = []
                for words in asked:
                    truth, before = notes.truth(view, words), served()
                    search(client, words, truth)
                    sizes.append(served() - before)
                figures[summary] = round(max(sizes) / 1e3)
    text = round(sum(len(document.content) for document in documents) / 1e6, 1)
    return {"text_mb": text, "indexing_cpu_s": round(cpu, 1), "most_kb_read": figures}
