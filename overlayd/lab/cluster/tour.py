"""What the demo shows for a corpus: two readers, a word that tells them apart, and a rare one."""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from overlayd.errors import BadInput, OverlaydError
from overlayd.lab.data import synthetic
from overlayd.lab.data.corpus import DEFAULT_NODES, MAX_NODES, Corpus, Document, read_corpus
from overlayd.podindex.extract.decoding import decode_text
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid.readers import AUTHENTICATED, PUBLIC, audiences_of

_PATIENTS_PER_NODE = 25
# Words are chosen from this much of each document.
_SAMPLE_BYTES = 20_000


@dataclass(frozen=True)
class Tour:
    about: str
    corpus: Corpus
    readers: dict[str, str | None]  # WebIDs by label, the narrower view first.
    common: str
    rare: str


def plan_tour(path: Path | None, nodes: int | None) -> Tour:
    readers: dict[str, str | None] = {
        "a doctor": synthetic.DOCTOR,
        "a researcher": synthetic.RESEARCHER,
    }
    if path is None:
        count = 2 + DEFAULT_NODES if nodes is None else nodes
        if not 1 <= count <= MAX_NODES:
            raise BadInput(f"Cannot use {count} nodes. Give --nodes of 1 or more.")
        notes = synthetic.clinic_notes(1, nodes=count, patients=_PATIENTS_PER_NODE * count)
        about = (
            f"{len(notes):,} synthetic clinic notes, generated from a seed. No one in them is real."
        )
        corpus = Corpus(tuple(notes), count)
        return Tour(about, corpus, readers, synthetic.COMMON_QUERY, synthetic.RARE_QUERY)

    corpus = read_corpus(path, nodes=nodes)
    about = f"{len(corpus.documents):,} documents from {path.name}."
    if all(document.readers == (PUBLIC,) for document in corpus.documents):
        about += " All are public, so the demo shares them out between two made-up readers."
        corpus = replace(corpus, documents=tuple(_share_out(corpus)))
    else:
        named = Counter(
            r for d in corpus.documents for r in d.readers if r not in (PUBLIC, AUTHENTICATED)
        )
        webids = [webid for webid, _ in reversed(named.most_common(2))] or [synthetic.DOCTOR]
        readers = dict(zip(("one reader", "another reader"), webids, strict=False))
        if len(readers) < 2:
            readers["the anonymous reader"] = None
    return Tour(about, corpus, readers, *_words(corpus, list(readers.values())))


def _share_out(corpus: Corpus) -> list[Document]:
    """A third go to the doctor, most to the researcher, and a tenth stay public."""
    shared = []
    order = sorted(
        corpus.documents, key=lambda d: hashlib.sha256(f"{d.pod}/{d.path}".encode()).digest()
    )
    for at, document in enumerate(order):
        readers = [synthetic.DOCTOR] * (at % 3 == 0) + [synthetic.RESEARCHER] * (
            at % 3 != 0 or at % 2
        )
        shared.append(replace(document, readers=(PUBLIC,) if at % 10 == 9 else tuple(readers)))
    return shared


def _words(corpus: Corpus, readers: list[str | None]) -> tuple[str, str]:
    """A word that both readers find in a fair share of their documents, and one seldom found."""
    counts: list[Counter[str]] = [Counter() for _ in readers]
    sizes = [0 for _ in readers]
    for document in corpus.documents:
        try:
            text = decode_text(document.content)[:_SAMPLE_BYTES]
        except OverlaydError:
            continue
        words = set(re.findall(r"[^\W\d_]{2,}", text.lower()))
        for at, reader in enumerate(readers):
            if not set(audiences_of(reader)).isdisjoint(document.readers):
                counts[at].update(words)
                sizes[at] += 1
    analyzer = Analyzer("english")
    usable = [word for word in sorted(counts[0] or counts[1]) if analyzer.query_terms(word)]
    if not usable:
        raise BadInput("The corpus has no words that a reader may read. Give one with some text.")
    usable = [word for word in usable if 6 <= len(word) <= 12] or usable
    stems = Counter[tuple[str, ...]]()
    for word, documents in counts[0].items():
        stems[tuple(analyzer.query_terms(word))] += documents
    common = min(usable, key=lambda w: (not counts[1][w], abs(counts[0][w] - sizes[0] / 10)))
    rare = min(usable, key=lambda w: (abs(stems[tuple(analyzer.query_terms(w))] - 2), -len(w)))
    return common, rare
