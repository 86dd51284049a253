"""Many daemons on the embedded pod host, with every pod shared with the reader."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from bench import footprint, measure, offline
from bench.measure import Figures, say, search, spread
from bench.notes import Notes
from overlayd import Client
from overlayd.lab.cluster import build_cluster
from overlayd.lab.corpus import Corpus


def run(work: Path, notes: Notes, nodes: int, pods: int) -> Figures:
    documents = [d for server in range(nodes) for d in notes.pods(server, pods, shared=1.0)]
    folder = work / f"scale-{nodes}-{pods}"
    corpus = Corpus(tuple(documents), nodes)
    if not folder.exists():
        say(f"Writing and indexing {nodes * pods:,} pods")
        with ProcessPoolExecutor() as pool:
            list(pool.map(offline.index, build_cluster(folder, corpus, footprint.BLUEPRINT).nodes))
    with measure.running(folder, corpus, footprint.BLUEPRINT) as cluster:
        view = measure.view_of(cluster, documents)
        asked = [(words, notes.truth(view, words)) for words in footprint.queries(notes, documents)]
        figures: Figures = {"nodes": nodes, "pods": nodes * pods, "files": len(documents)}
        with Client(cluster.nodes[nodes // 2].dir) as client:
            say("Searching")
            figures["cold_ms"] = spread([search(client, *asked[0])[0]])
            for route in ("guided", "direct", "flood"):
                runs = [search(client, *case, route=route) for case in asked * 11][len(asked) :]
                figures[route] = {
                    "ms": spread([ms for ms, _ in runs]),
                    "messages": statistics.median(answer.cost.messages for _, answer in runs),
                    "reads": statistics.median(answer.cost.pod_requests for _, answer in runs),
                }
        figures["memory_mb"] = statistics.median(measure.megabytes(n.pid) for n in cluster.nodes)
    return figures
