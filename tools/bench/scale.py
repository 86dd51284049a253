"""Many daemons on the embedded pod host, with every pod shared with the reader."""

import gc
import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bench import footprint, measure, offline
from bench.measure import Figures, say, search, spread
from bench.notes import Notes
from overlayd import Client
from overlayd.lab.cluster.local import Cluster, build_cluster
from overlayd.lab.data.corpus import Corpus, Document
from overlayd.lab.data.oracle import Truth

_ROUTES = ("guided", "direct")


def run(work: Path, notes: Notes, nodes: int, pods: int) -> Figures:
    documents = [d for server in range(nodes) for d in notes.pods(server, pods, shared=1.0)]
    folder = work / f"scale-{nodes}-{pods}"
    corpus = Corpus(tuple(documents), nodes)
    if not folder.exists():
        say(f"Writing and indexing {nodes * pods:,} pods")
        with ProcessPoolExecutor() as pool:
            list(pool.map(offline.index, build_cluster(folder, corpus, footprint.BLUEPRINT).nodes))
    with measure.running(folder, corpus, footprint.BLUEPRINT) as cluster:
        return _search(cluster, notes, documents)


def _search(cluster: Cluster, notes: Notes, documents: list[Document]) -> Figures:
    view = measure.view_of(cluster, documents)
    asked = [(words, notes.truth(view, words)) for words in footprint.queries(notes, documents)]
    figures: Figures = {"nodes": len(cluster.nodes), "pods": cluster.pods, "files": len(documents)}
    gc.freeze()  # The client should not pay for collections that walk the oracle.
    with Client(cluster.nodes[len(cluster.nodes) // 2].dir) as client:
        say("Searching")
        figures["cold_ms"] = spread([search(client, *asked[0])[0]])
        try:
            for cache in ("cache_off", "cache_on"):
                _switch_cache(cluster, on=cache == "cache_on")
                figures[cache] = {route: _time(client, asked, route) for route in _ROUTES}
        finally:
            _switch_cache(cluster, on=False)
    figures["memory_mb"] = statistics.median(measure.megabytes(n.pid) for n in cluster.nodes)
    return figures


def _time(client: Client, asked: list[tuple[list[str], Truth]], route: str) -> Figures:
    runs = [search(client, *case, route=route) for case in asked * 11][len(asked) :]
    return {
        "ms": spread([ms for ms, _ in runs]),
        "messages": statistics.median(answer.cost.messages for _, answer in runs),
        "reference_ms": measure.reference(),
        "reads": statistics.median(answer.cost.pod_requests for _, answer in runs),
    }


def _switch_cache(cluster: Cluster, *, on: bool) -> None:
    measure.set_cache(cluster, on=on)
    for node in cluster.nodes:
        with Client(node.dir) as client:
            client.request({"op": "reload"})
