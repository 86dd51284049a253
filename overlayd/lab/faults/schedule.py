"""A schedule: the network, faults, edits and queries that one seed stands for."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from overlayd.errors import BadInput
from overlayd.lab.data import workload
from overlayd.lab.data.corpus import Document
from overlayd.lab.data.oracle import Search
from overlayd.lab.data.scenario import Scenario

# A kill closes the node's connections; a crash, like a power cut, leaves them silent.
PROCESS = ("kill", "crash", "restart", "move", "pause")
NETWORK = ("partition", "loss")
SOLID = ("slow", "failing")
KINDS = (*PROCESS, *NETWORK, *SOLID, "edit")
# Only in simulated schedules with pauses.
LEASING = ("lost-notices", "late-notices", "overflow", "distrust", "revoke")

# Faults begin within this many seconds, and last at most as long.
_ACTIVE = 6.0
_QUERIES = 10
# Each edit that may not have been indexed yet doubles the answers that the checker must try.
_MAX_EDITS = 3


@dataclass(frozen=True, slots=True)
class Fault:
    at: float
    kind: str
    nodes: tuple[int, ...]
    seconds: float
    amount: float = 0  # The share of packets lost, or the seconds that a slow server adds.

    def __str__(self) -> str:
        nodes = ",".join(f"n{node}" for node in self.nodes)
        amount = f" ({self.amount:g})" if self.amount else ""
        return f"{self.kind} {nodes}{amount} for {self.seconds:.2f} s"


@dataclass(frozen=True, slots=True)
class Edit:
    at: float
    old: Document | None
    new: Document | None

    @property
    def document(self) -> Document:
        return next(filter(None, (self.new, self.old)))

    def __str__(self) -> str:
        kind = "add" if not self.old else "delete" if not self.new else "rewrite"
        if self.old and self.new and self.old.readers != self.new.readers:
            kind = "change the readers of"
        return f"{kind} n{self.document.server}/{self.document.pod}/{self.document.path}"


@dataclass(frozen=True, slots=True)
class Ask:
    at: float
    entry: int
    search: Search
    route: str
    timeout: float

    def __str__(self) -> str:
        search = self.search
        reader = search.reader.split("/")[2].split(".")[0] if search.reader else "anonymous"
        words = (" and " if search.match == "all" else " or ").join(search.words)
        words = " ".join([words, *search.constraints]) + " by pod" * (search.by == "pod")
        return f"{reader} asks n{self.entry} for {words}, top {search.top or 'all'}, {self.route}"


@dataclass(frozen=True)
class Schedule:
    scenario: Scenario
    documents: Sequence[Document]
    faults: Sequence[Fault]
    edits: Sequence[Edit]
    asks: Sequence[Ask]
    # Asked once every fault has ended and the network has had its time to recover.
    last_asks: Sequence[Ask]


def check_kinds(kinds: Sequence[str], known: Sequence[str]) -> None:
    for kind in kinds:
        if kind in LEASING and kind not in known:
            raise BadInput(f"The fault {kind} needs --pauses, and the back end sim.")
        if kind not in known:
            raise BadInput(f"Unknown fault {kind[:60]!r}. Choose from: {', '.join(known)}.")


def draw(seed: int, keys: Mapping[str, object], kinds: Sequence[str] = KINDS) -> Schedule:
    """`keys` fix parts of the scenario, which the seed would otherwise choose."""
    check_kinds(kinds, KINDS)
    rng = random.Random(f"schedule {seed}")
    scenario = Scenario(
        servers=rng.randint(4, 8),
        pods=2,
        files=3,
        words=8,
        access=0.6,
        public=0.2,
        doctors=3,
        frequencies=(0.6, 0.2, 0.04),
        topology=rng.choice(("auto", "auto", "ring", "line", "star")),
        summary=rng.choice(("counts", "counts", "bloom", "none")),
        delay=rng.choice((1, 5, 20)),
        # Short, so that a schedule outlasts the lag that a lost notice may cause.
        lease_seconds=6,
        cache_seconds=rng.choice((0, 60)),
    ).changed({**keys, "seed": seed})
    documents = workload.generate(scenario)
    words, nodes = workload.query_words(scenario), range(scenario.servers)
    # Few entry nodes and readers, so that most queries find leases.
    askers = [
        (rng.choice(nodes), reader)
        for reader in (workload.doctor(0), rng.choice((workload.RESEARCHER, None)))
    ]

    def ask(at: float) -> Ask:
        entry, reader = rng.choice(askers)
        chosen = tuple(rng.sample(words, min(len(words), rng.choice((1, 1, 2)))))
        search = Search(reader, chosen, rng.choice(("all", "any")), rng.choice((1, 3, 10, None)))
        if scenario.summary == "full":  # Only flags choose it, so other seeds draw as they did.
            search = _with_operators(search, words, nodes, rng)
        return Ask(at, entry, search, rng.choice(scenario.routes), rng.choice((4, 10)))

    asks = [ask(at) for at in sorted(rng.uniform(0, 1.5 * _ACTIVE) for _ in range(_QUERIES))]

    def moment() -> float:
        """Mostly while a query is under way."""
        near = [ask.at for ask in asks if ask.at < _ACTIVE]
        if near and rng.random() < 0.7:
            return max(0, rng.choice(near) + rng.uniform(-2, 12) * (scenario.delay + 1) / 1000)
        return rng.uniform(0, _ACTIVE)

    faults = []
    lasting = [kind for kind in kinds if kind != "edit"]
    for node in rng.sample(nodes, min(len(nodes), rng.randint(1, 4))) if lasting else ():
        kind = rng.choice(lasting)
        side = rng.sample(nodes, max(1, len(nodes) // 2)) if kind == "partition" else [node]
        seconds = 0 if kind == "restart" else rng.uniform(0.1, _ACTIVE)
        amounts = {"loss": (0.05, 0.3), "slow": (0.3, 2, 8)}.get(kind, (0,))
        faults.append(Fault(moment(), kind, tuple(sorted(side)), seconds, rng.choice(amounts)))

    count = rng.randint(0 if lasting else 1, _MAX_EDITS) if "edit" in kinds else 0
    targets = rng.sample(documents, min(count, len(documents)))
    edits = [edit_of(moment(), document, words, rng) for document in targets]
    return Schedule(scenario, documents, faults, edits, asks, [ask(0) for _ in range(3)])


def _with_operators(
    search: Search, words: Sequence[str], nodes: Sequence[int], rng: random.Random
) -> Search:
    def varied(word: str) -> str:
        phrases = (f'"{word} {other}"' for other in (word, rng.choice(words)))
        return rng.choice((word, word, word[: rng.randint(3, 4)] + "*", *phrases))

    return replace(
        search,
        words=tuple(dict.fromkeys(map(varied, search.words))),
        excluded=rng.choice(((), (varied(rng.choice(words)),), ("w2",))),
        server=rng.choice(nodes) if rng.random() < 0.15 else None,
        by=rng.choice(("document", "document", "pod")),
        facets=rng.random() < 0.5,
    )


def edit_of(at: float, document: Document, words: Sequence[str], rng: random.Random) -> Edit:
    content = " ".join([*rng.choices(words, k=3), "edited"]).encode()
    added = replace(document, path="new-" + document.path, content=content, readers=("public",))
    return rng.choice(
        (
            Edit(at, document, None),
            Edit(at, None, added),
            Edit(at, document, replace(document, content=content)),
            Edit(at, document, replace(document, readers=())),
            Edit(at, document, replace(document, readers=("authenticated",))),
        )
    )
