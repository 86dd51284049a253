"""The first query after a node starts, beside a steady one. Both read pods."""

import statistics
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from bench import footprint, measure, offline
from bench.measure import Figures, say, search, spread
from bench.notes import Notes
from bench.texts import Texts, plain_text
from overlayd import Client
from overlayd.lab.cluster.local import Blueprint, build_cluster
from overlayd.lab.data.corpus import Corpus

PODS, STARTS, STEADY = 3000, 3, 20


def run(work: Path, notes: Notes) -> Figures:
    documents = (
        replace(d, content=plain_text(d.content), readers=("public",))
        for d in notes.pods(0, PODS, shared=1.0)
    )
    corpus = Corpus(tuple(documents), 1)
    texts = Texts(Counter(document.content for document in corpus.documents))
    return {summary: _server(work, corpus, texts, summary) for summary in ("counts", "full")}


def _server(work: Path, corpus: Corpus, texts: Texts, summary: str) -> Figures:
    folder, blueprint = (
        work / f"start-{summary}",
        Blueprint(summary=summary, config=measure.NO_CACHE),
    )
    if not folder.exists():
        say(f"Writing and indexing {PODS:,} pods")
        offline.index(build_cluster(folder, corpus, blueprint).nodes[0])
    with measure.running(folder, corpus, blueprint) as cluster:
        view = [
            (url, "n0", [d.content])
            for url, d in measure.view_of(cluster, corpus.documents).items()
        ]
        ready, first, steady = [], [], []
        for word in texts.in_share(0.1, STARTS):
            truth = texts.truth(view, [[word]])
            whole, alone = footprint.restart(folder, cluster, [word], truth)
            with Client(cluster.nodes[0].dir) as client:
                while not client.status()["indexer"]["sweeps"]:
                    time.sleep(0.5)
                times = [search(client, [word], truth)[0] for _ in range(STEADY)]
            ready.append(whole)
            first.append(alone)
            steady.append(statistics.median(times))
    return {
        "first_ms": spread(first),
        "steady_ms": spread(steady),
        "times": sorted(round(one / other, 1) for one, other in zip(first, steady, strict=True)),
        "start_to_answer_ms": spread(ready),
    }
