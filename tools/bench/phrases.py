"""One server whose pods are all readable: phrases beside Tantivy, and words with each summary."""

import gc
import random
import statistics
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from bench import measure, offline
from bench.measure import Figures, say, spread, timed
from bench.notes import READER, Notes
from bench.texts import Texts, plain_text
from overlayd import Client
from overlayd.lab.cluster.local import Blueprint, build_cluster
from overlayd.lab.data.corpus import Corpus, Document
from overlayd.lab.data.oracle import Truth

SUMMARIES = ("full", "counts")
ROUNDS = 25
# The index cache is on, so that the times are the node's own and not its Solid server's.
_CONFIG = {"index": {"sweep_seconds": 86_400}}


def _truth(texts: Texts, view: Mapping[str, Document], terms: Sequence[Sequence[str]]) -> Truth:
    return texts.truth(((url, "n0", [d.content]) for url, d in view.items()), terms)


def corpus_of(notes: Notes, pods: int) -> Corpus:
    plain = {text: plain_text(text) for text in notes.texts}
    documents = notes.pods(0, pods, shared=1.0)
    return Corpus(tuple(replace(d, content=plain[d.content]) for d in documents), 1)


def prepare(work: Path, corpus: Corpus, pods: int) -> dict[str, tuple[Path, Blueprint]]:
    servers = {
        summary: (work / f"phrases-{pods}-{summary}", Blueprint(summary=summary, config=_CONFIG))
        for summary in SUMMARIES
    }
    if missing := [server for server in servers.values() if not server[0].exists()]:
        say(f"Writing and indexing {pods:,} pods")
        nodes = [build_cluster(folder, corpus, blueprint).nodes[0] for folder, blueprint in missing]
        with ProcessPoolExecutor() as pool:
            list(pool.map(offline.index, nodes))
    return servers


def run(work: Path, notes: Notes, pods: int) -> Figures:
    corpus = corpus_of(notes, pods)
    servers, texts = (
        prepare(work, corpus, pods),
        Texts(Counter(d.content for d in corpus.documents)),
    )
    central = _tantivy(corpus.documents)
    words = [word for (word,) in texts.common(1, 8)]
    figures: Figures = {"pods": pods, "files": len(corpus.documents)}
    with ExitStack() as stack:
        clusters = {
            summary: stack.enter_context(measure.running(folder, corpus, blueprint))
            for summary, (folder, blueprint) in servers.items()
        }
        clients = {s: stack.enter_context(Client(c.nodes[0].dir)) for s, c in clusters.items()}
        views = {s: measure.view_of(cluster, corpus.documents) for s, cluster in clusters.items()}

        def ours(summary: str, terms: Sequence[Sequence[str]]) -> Callable[[], float]:
            query = " ".join(f'"{" ".join(term)}"' if len(term) > 1 else term[0] for term in terms)
            truth = _truth(texts, views[summary], terms)
            ask = partial(clients[summary].search, query, syntax="web", reader=READER, timeout=300)

            def search() -> float:
                ms, answer = timed(ask)
                measure.checked(answer, truth, 10)
                return ms

            return search

        figures["first_query_ms"] = {s: round(ours(s, [words[:1]])()) for s in SUMMARIES}
        for name, stop_words in (("phrases", False), ("phrases_of_stop_words", True)):
            phrases = texts.common(2, 8, stop_words=stop_words)
            cases = [{"overlayd": ours("full", [p]), "tantivy": central(p)} for p in phrases]
            figures[name] = _interleaved(cases) | {"queries": list(map(" ".join, phrases))}
        for name, size in (("one_word", 1), ("two_words", 2)):
            queries = [[(word,) for word in words[at : at + size]] for at in range(6)]
            figures[name] = _interleaved([{s: ours(s, q) for s in SUMMARIES} for q in queries])
        figures["cohort"] = _interleaved(
            [{s: partial(_cohort, clients[s], texts, corpus) for s in SUMMARIES}]
        )
        for field in ("VmRSS", "VmHWM"):
            pids = {summary: cluster.nodes[0].pid for summary, cluster in clusters.items()}
            figures[f"{field}_mb"] = {s: measure.megabytes(pid, field) for s, pid in pids.items()}
    return figures | {"reference_ms": measure.reference()}


def _cohort(client: Client, texts: Texts, corpus: Corpus) -> float:
    """The time for the researcher's question. Its count is checked."""
    query = "diabetes metformin -insulin"
    ms, answer = timed(partial(client.search, query, syntax="web", by="pod", reader=READER))
    stems = texts.stem(["diabetes", "metformin", "insulin"])
    held = [{text for text, own in texts.stems.items() if stem in own} for stem in stems]
    pods = [{d.pod for d in corpus.documents if d.content in holders} for holders in held]
    if answer.total != len((pods[0] & pods[1]) - pods[2]) or answer.cost.pod_requests:
        raise SystemExit("A timed cohort is wrong.")
    return ms


def _interleaved(cases: list[dict[str, Callable[[], float]]]) -> Figures:
    """The first side's median is also given as a multiple of the second's, for each query."""
    gc.freeze()  # The client should not pay for collections that walk the oracle.
    dice, times = random.Random(0), [{side: [] for side in case} for case in cases]
    for _ in range(1 + ROUNDS):
        for case, own in zip(cases, times, strict=True):
            for side in dice.sample(list(case), len(case)):
                own[side].append(case[side]())
    medians = [[statistics.median(runs[1:]) for runs in own.values()] for own in times]
    figures: Figures = {
        side: spread([ms for own in times for ms in own[side][1:]]) for side in cases[0]
    }
    return figures | {"ratios": [round(first / second, 2) for first, second in medians]}


def _tantivy(documents: Sequence[Document]) -> Callable[[Sequence[str]], Callable[[], float]]:
    """One index in this process. A search gives the top 10 and the total, with no names."""
    import tantivy

    builder = tantivy.SchemaBuilder()
    builder.add_text_field("text", tokenizer_name="en_stem")
    index = tantivy.Index(builder.build())
    writer = index.writer(heap_size=1_000_000_000, num_threads=1)  # So that it makes one segment.
    for document in documents:
        writer.add_document(tantivy.Document(text=document.content.decode()))
    writer.commit()
    writer.wait_merging_threads()
    index.reload()
    searcher = index.searcher()

    def search(words: Sequence[str]) -> None:
        query = index.parse_query('"' + " ".join(words) + '"', ["text"])
        if len(searcher.search(query, 10, count=True).hits) != 10:
            raise SystemExit("Tantivy found too few hits.")

    return lambda words: lambda: timed(partial(search, words))[0]
