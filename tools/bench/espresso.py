"""One server on Community Solid Server: overlayd beside ESPRESSO's method, and beside its floor."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from anyio.from_thread import start_blocking_portal

from bench import footprint, measure
from bench.measure import Figures, say, search, spread, timed
from bench.notes import READER, Notes
from overlayd import Answer, Client
from overlayd.lab.cluster import processes
from overlayd.lab.cluster.local import Blueprint, Cluster, launch
from overlayd.lab.data.corpus import Corpus
from overlayd.lab.podhost import config as podhost
from overlayd.podindex import format
from overlayd.solid.http.client import SolidClient
from overlayd.solid.identity.credentials import load_credentials
from overlayd.tasks import each

Get = Callable[[Sequence[str]], list[bytes | None]]

PARALLEL = 8  # The node's default.
# Beside the profile, which overlayd does not index. Its rules are as near as those of our index.
_FOLDER = "profile/espressoindex"
_READER_FILE = "".join(filter(str.isalnum, READER)) + ".webid"


def run(work: Path, notes: Notes, pods: int, baselines: int) -> Figures:
    folder, corpus = footprint.server_corpus(work, notes, pods)
    if not folder.exists():
        with measure.running(folder, corpus, footprint.BLUEPRINT):
            say("Indexed")
    cluster = Cluster.load(folder)
    view = measure.view_of(cluster, corpus.documents)
    top = footprint.queries(notes, list(view.values()))
    rare = [w for w in notes.words(corpus.documents, 0.001, 12) if notes.truth(view, [w])][:4]
    cases: dict[str, tuple[list[list[str]], int | None]] = {
        "top 10, one word": ([q for q in top if len(q) == 1], 10),
        "top 10, two words": ([q for q in top if len(q) == 2], 10),
        "top 10, three words": ([q for q in top if len(q) == 3], 10),
        "all hits, word in 10% of files": ([q for q in top if len(q) == 1], None),
        "all hits, word in 0.1% of files": ([[word] for word in rare], None),
    }
    truths = {tuple(q): notes.truth(view, q) for queries, _ in cases.values() for q in queries}
    _write_espresso_indexes(cluster, corpus, notes, {word for q in truths for word in q})
    names = sorted({document.pod for document in corpus.documents})

    figures: dict[str, Figures] = {}
    with _on_css(folder, cluster), _bare(cluster) as get, Client(cluster.nodes[0].dir) as client:
        warm_up = top[0], truths[tuple(top[0])], None
        for _ in range(3):
            search(client, *warm_up)
        # A pass over every pod takes minutes, so one that several queries share is timed once.
        ask = cache(lambda urls: timed(partial(get, urls)))
        for name, (queries, size) in cases.items():
            say(name)
            ours, floor, reads = [], [], []
            for words in queries * (
                2 if size is None and len(truths[tuple(queries[0])]) > 100 else 10
            ):
                ms, answer = search(client, words, truths[tuple(words)], size)
                urls = _files_read(cluster, answer)
                ours.append(ms)
                reads.append(len(urls))
                floor.append(timed(partial(get, urls))[0])
            theirs = []
            for key in map(tuple, queries[:baselines]):
                ms, found = _espresso(ask, cluster.nodes[0].solid, names, key)
                if found != {url: sum(match.counts) for url, match in truths[key].items()}:
                    raise SystemExit("The baseline's answer is wrong.")
                theirs.append(ms)
            figures[name] = {
                "hits": spread([len(truths[tuple(words)]) for words in queries])["median"],
                "reads": spread(reads)["median"],
                "overlayd_ms": spread(ours),
                "floor_ms": spread(floor),
                "espresso_ms": spread(theirs),
            }
            say(str(figures[name]))

        measure.set_cache(cluster, on=True)
        try:
            client.request({"op": "reload"})
            for name, (queries, size) in cases.items():
                times = [search(client, q, truths[tuple(q)], size)[0] for q in queries * 11]
                figures[name]["cached_ms"] = spread(times[len(queries) :])
            for name, (queries, size) in cases.items():
                again = partial(footprint.restart, folder, cluster, top=size)
                cold = [again(q, truths[tuple(q)])[1] for q in queries[:2]]
                figures[name]["cold_ms"] = spread(cold)
        finally:
            measure.set_cache(cluster, on=False)
    return {"pods": pods, "files": len(corpus.documents), "cases": figures}


@contextmanager
def _on_css(folder: Path, cluster: Cluster) -> Iterator[None]:
    """The same folder and port, with Community Solid Server in the embedded host's place."""
    path = folder / "podhost.json"
    host = podhost.read_config(path)
    podhost.write_config(path, replace(host, servers=host.servers[:1]))
    try:
        say("Starting Community Solid Server")
        launch(folder, cluster, Blueprint(solid="css"))
        yield
    finally:
        processes.stop_all(folder)
        podhost.write_config(path, host)


@contextmanager
def _bare(cluster: Cluster) -> Iterator[Get]:
    """Parallel GETs as the node, by the node's own HTTP client, on connections that stay open."""
    credentials = load_credentials(Path(cluster.nodes[0].dir, "credentials.json"))
    client = SolidClient(credentials, parallel=PARALLEL, timeout=60)

    async def one(url: str) -> bytes | None:
        response = await client.get(url)
        if response.status not in (200, 404):
            raise SystemExit(f"The server answered {response.status}.")
        return response.content if response.ok else None

    with start_blocking_portal("trio") as portal:
        yield lambda urls: portal.call(each, urls, one, PARALLEL)
        portal.call(client.aclose)


def _files_read(cluster: Cluster, answer: Answer) -> list[str]:
    node, urls = cluster.nodes[0], set()
    for hit in answer.hits:
        pod, path = hit.url.removeprefix(node.solid).split("/", 1)
        folder = Path(node.pods_dir, pod, format.CONTAINER)
        manifest = format.load((folder / format.MANIFEST).read_bytes(), format.Manifest)
        for entry in manifest.indexes[manifest.audiences[READER]].names:
            if path in format.load_names((folder / entry.file).read_bytes(), entry.count).paths:
                urls.add(f"{node.solid}{pod}/{format.CONTAINER}{entry.file}")
    if len(urls) != answer.cost.pod_requests:
        raise SystemExit(f"The node reports {answer.cost.pod_requests} reads, not {len(urls)}.")
    return sorted(urls)


def _write_espresso_indexes(
    cluster: Cluster, corpus: Corpus, notes: Notes, words: set[str]
) -> None:
    """The flat layout, for the words that will be asked only. Fewer files only help the server."""
    files: dict[tuple[str, str], list[str]] = {}
    for document in corpus.documents:
        number, counts = document.path.removesuffix(".txt"), notes.counts[document.content]
        files.setdefault((document.pod, "index.sum"), [])
        for word in words & counts.keys():
            files.setdefault((document.pod, f"{word}.ndx"), []).append(
                f"{number},{counts[word]}\r\n"
            )
        if document.readers:
            files.setdefault((document.pod, _READER_FILE), []).append(
                f"{number},{document.path}\r\n"
            )
    for (pod, name), lines in files.items():
        folder = Path(cluster.nodes[0].pods_dir, pod, _FOLDER)
        if name == "index.sum":
            rules = (folder.parents[1] / format.CONTAINER / ".acl").read_text()
            folder.mkdir(exist_ok=True)
            (folder / ".acl").write_text(rules.replace(format.CONTAINER, _FOLDER + "/"))
        (folder / name).write_text("".join(lines), newline="")


def _espresso(
    ask: Callable[[tuple[str, ...]], tuple[float, list[bytes | None]]],
    server: str,
    pods: Sequence[str],
    words: Sequence[str],
) -> tuple[float, dict[str, int]]:
    """Ask every pod's index. To its benefit, a pod that lacks one word is not asked the next."""
    found: dict[str, dict[str, int]] = {}
    total = 0.0
    for word in words:
        ms, replies = ask(tuple(f"{server}{pod}/{_FOLDER}/{word}.ndx" for pod in pods))
        total += ms
        for pod, reply in zip(pods, replies, strict=True):
            counts = {number: int(count) for number, count in _lines(reply)}
            before = found.get(pod, dict.fromkeys(counts, 0))
            found[pod] = {n: count + counts[n] for n, count in before.items() if n in counts}
        pods = [pod for pod in pods if found[pod]]
    ms, replies = ask(tuple(f"{server}{pod}/{_FOLDER}/{_READER_FILE}" for pod in pods))
    return total + ms, {
        f"{server}{pod}/{path}": found[pod][number]
        for pod, reply in zip(pods, replies, strict=True)
        for number, path in _lines(reply)
        if number in found[pod]
    }


def _lines(content: bytes | None) -> list[list[str]]:
    return [line.split(",", 1) for line in (content or b"").decode().splitlines()]
