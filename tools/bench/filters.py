"""What filters spare a reader who searches now and then, and what keeping them costs.

The figures are counts and bytes, so they need no quiet machine.
"""

import random
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import trio

from bench import measure, upkeep
from bench.measure import Figures, checked, say
from bench.notes import Notes
from bench.signed import signed_in
from overlayd import Answer, Client
from overlayd.catalog.bloom import Bloom
from overlayd.lab.cluster.demo_users import stand_in
from overlayd.lab.cluster.local import Blueprint, Cluster
from overlayd.lab.data.corpus import Corpus, Document
from overlayd.lab.data.oracle import may_read

PAUSE_SECONDS = 90
_FILES_PER_POD = 2
_DOCTORS = ("doctor0", "doctor1", "doctor2")
# These two sign in, and have no documents of their own.
_VISITORS = ("visitor0", "visitor1")
_PEOPLE = {name: f"https://{name}.example/#me" for name in (*_DOCTORS, *_VISITORS)}
# Of every hundred files, how many each audience may read. The rest are their owners' alone.
_SHARES = {"public": 25, "authenticated": 50, **{_PEOPLE[name]: 2 for name in _DOCTORS}}
_BLUEPRINT = Blueprint(analyzer="english/1", people=_PEOPLE, config=measure.NO_CACHE)
# In the full scenario: its servers, its doctors, and the files on one server.
_SERVERS, _ALL_DOCTORS, _FILES = 50, 250, 56_000
_TIMEOUT = 120


def run(work: Path, notes: Notes) -> Figures:
    return {
        "after_a_pause": after_a_pause(work, notes),
        "second_reader": second_reader(work, notes),
        "full_size": full_size(notes),
        "simulated": upkeep.run(),
    }


def after_a_pause(work: Path, notes: Notes) -> Figures:
    with _network(work, notes, nodes=8, pods=50) as network:
        figures = {when: network.search(_DOCTORS[0]) for when in ("first", "warm")}
        say(f"Waiting {PAUSE_SECONDS} s")
        time.sleep(PAUSE_SECONDS)
        return figures | {f"after_{PAUSE_SECONDS}_s": network.search(_DOCTORS[0])}


def second_reader(work: Path, notes: Notes) -> Figures:
    """Each of these is its reader's first query. A visitor's needs no filter of its own."""
    with _network(work, notes, nodes=20, pods=200) as network:
        return {
            "first_doctor": network.search(_DOCTORS[0]),
            "second_doctor": network.search(_DOCTORS[1]),
            "visitor": network.search(_VISITORS[0]),
            "third_doctor_direct": network.search(_DOCTORS[2], "direct"),
            "visitor_direct": network.search(_VISITORS[1], "direct"),
        }


def full_size(notes: Notes) -> Figures:
    """The filters of the full scenario's views, from the vocabulary of so many notes."""
    dice = random.Random("full size")

    def on_all_servers(files: int) -> int:
        views = (dice.choices(notes.texts, k=files) for _ in range(_SERVERS))
        sizes = (len(set().union(*(notes.counts[text] for text in view))) for view in views)
        return sum(Bloom.of(range(size)).size for size in sizes)

    doctor = on_all_servers(_FILES // _ALL_DOCTORS)
    return {
        "doctor_bytes": doctor,
        "all_doctors_bytes": doctor * _ALL_DOCTORS,
        "researcher_bytes": on_all_servers(_FILES // 10),
    }


@dataclass(frozen=True)
class _Network:
    cluster: Cluster
    notes: Notes
    documents: dict[str, Document]
    word: str

    def search(self, person: str, route: str = "guided") -> Figures:
        """At the first node, signed in over HTTP, and checked against the oracle."""
        before, answer = self._table_bytes(), trio.run(self._signed_search, person, route)
        view = {url: d for url, d in self.documents.items() if may_read(d, _PEOPLE[person])}
        checked(answer, self.notes.truth(view, [self.word]), 10)
        return {
            "hits": answer.total,
            "asked": len(answer.nodes.answered),
            "skipped": len(answer.nodes.skipped),
            "messages": answer.cost.messages,
            "bytes": answer.cost.bytes,
            "table_growth_bytes": self._table_bytes() - before,
        }

    def build_filters(self) -> None:
        """Through another node. A busy server lends nothing until it has built a filter."""
        with Client(self.cluster.nodes[-1].dir) as client:
            for person in _PEOPLE:
                deadline = time.monotonic() + _TIMEOUT
                while client.status()["filters"]["rows"] < self._rows_up_to(person):
                    if time.monotonic() > deadline:
                        raise SystemExit("Some server lends no filter.")
                    client.search(self.word, reader=self._webid(person), timeout=_TIMEOUT)

    def _rows_up_to(self, person: str) -> int:
        return (list(_PEOPLE).index(person) + 1) * (len(self.cluster.nodes) - 1)

    def _webid(self, person: str) -> str:
        return stand_in(self.cluster.nodes[0].solid, person)

    def _table_bytes(self) -> int:
        with Client(self.cluster.nodes[0].dir) as client:
            return int(client.status()["filters"]["bytes"])

    async def _signed_search(self, person: str, route: str) -> Answer:
        credentials = self.cluster.credentials(self._webid(person))
        async with signed_in(credentials, self.cluster.nodes[0].http) as reader:
            return (await reader.search(query=self.word, route=route, timeout=_TIMEOUT))[1]


@contextmanager
def _network(work: Path, notes: Notes, *, nodes: int, pods: int) -> Iterator[_Network]:
    dice = random.Random("filters")
    audiences: list[tuple[str, ...]] = [(a,) for a, share in _SHARES.items() for _ in range(share)]
    audiences += [()] * (100 - len(audiences))
    documents = [
        Document(server, f"p{pod}", f"f{n}.txt", dice.choice(notes.texts), dice.choice(audiences))
        for server in range(nodes)
        for pod in range(pods)
        for n in range(_FILES_PER_POD)
    ]
    # A word that one file holds, which is public and not on the entry node.
    public = {d.content for d in documents if d.server and d.readers == ("public",)}
    rarest = notes.words(documents, 1 / len(documents), 500)
    word = next(w for w in rarest if any(w in notes.counts[text] for text in public))
    say(f"Starting {nodes} nodes of {pods} pods")
    folder, corpus = work / f"filters-{nodes}-{pods}", Corpus(tuple(documents), nodes)
    with measure.running(folder, corpus, _BLUEPRINT) as cluster:
        network = _Network(cluster, notes, measure.view_of(cluster, documents), word)
        network.build_filters()
        yield network
