"""Schedules whose readers pause for longer than a lease, while views change behind their backs."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace

from overlayd.lab.data import oracle, workload
from overlayd.lab.data.oracle import Search
from overlayd.lab.faults import schedule
from overlayd.lab.faults.schedule import LEASING, NETWORK, PROCESS, Ask, Edit, Fault, Schedule
from overlayd.routing.confirmations import MIN_CONFIRMED_SECONDS
from overlayd.routing.leases import SILENT_LEASES

KINDS = (*PROCESS, *NETWORK, *LEASING, "edit")

_EPISODES = 3
_MUTING = ("lost-notices", "late-notices")
# In leases: how long a fault lasts. The last makes both ends give their subscription up.
_LENGTHS = (0.3, 0.3, 1.5, 1.5, 3, 3, SILENT_LEASES + 1)
# Just over the time that the checker allows a simulated node for indexing.
_INDEXING = 1.6


def draw(seed: int, keys: Mapping[str, object], kinds: Sequence[str] = KINDS) -> Schedule:
    """In each episode the readers search, and pause. One server suffers a fault and an edit. The
    readers search again just as the edit must show, and once more when the fault is over.
    """
    schedule.check_kinds(kinds, KINDS)
    rng = random.Random(f"pauses {seed}")
    # A server with a `none` pod lends nothing.
    base = schedule.draw(seed, {"summary": rng.choice(("counts", "counts", "bloom")), **keys}, ())
    scenario, documents = base.scenario, list(base.documents)
    lease, nodes = max(scenario.lease_seconds, MIN_CONFIRMED_SECONDS), range(scenario.servers)
    words, entry = workload.query_words(scenario), rng.choice(nodes)
    readers = workload.doctor(0), workload.RESEARCHER, None
    servers = [node for node in nodes if node != entry] or [entry]
    muting = [kind for kind in kinds if kind in _MUTING]
    others = [kind for kind in kinds if kind not in (*_MUTING, "edit")]
    faults: list[Fault] = []
    edits: list[Edit] = []
    asks: list[Ask] = []

    def ask(at: float, reader: str | None) -> Ask:
        """Mostly for the rarest word, which lets servers be skipped."""
        word = words[-1] if rng.random() < 0.85 else rng.choice(words)
        route = rng.choice([r for r in scenario.routes if r != "flood"] or scenario.routes)
        return Ask(at, entry, Search(reader, (word,), top=rng.choice((3, None))), route, 4)

    now = 0.0
    for episode in range(_EPISODES):
        asks += [ask(now + rng.random(), reader) for reader in readers]
        server, change = rng.choice(servers), now + lease * rng.uniform(2, 4)
        begun = len(faults)
        if muting and (not others or rng.random() < 0.6):
            seconds = lease * rng.uniform(2.5, 4)
            faults.append(Fault(change - lease, rng.choice(muting), (server,), seconds))
        if others:
            kind, at = rng.choice(others), change + lease * rng.uniform(-0.8, 0.1)
            seconds = 0 if kind in ("restart", "revoke") else lease * rng.choice(_LENGTHS)
            # Node 0 is the founder. Pinned neighbours would leave the graph split for good.
            revocable = server and len(servers) > 1 and scenario.topology == "auto"
            if kind != "revoke" or revocable:
                node = entry if kind in PROCESS + NETWORK and rng.random() < 0.2 else server
                faults.append(Fault(at, kind, (node,), seconds, 0.3 if kind == "loss" else 0))
                if kind == "revoke":
                    servers.remove(server)
            if kind == "overflow":  # A newcomer, for whom the server must make room.
                asks.append(ask(at + 0.01, workload.doctor(episode + 1)))
        seen = [
            d
            for d in documents
            if d.server == server and any(oracle.may_read(d, r) for r in readers)
        ]
        if seen and "edit" in kinds:
            documents.remove(document := rng.choice(seen))
            edits.append(schedule.edit_of(change, document, words[-1:], rng))
        due = change + _INDEXING + lease
        asks += [ask(due, reader) for reader in readers if rng.random() < 0.7]
        now = max([due, *(fault.at + fault.seconds for fault in faults[begun:])])
        now += lease * rng.uniform(1.1, 3)
    return replace(
        base, faults=faults, edits=edits, asks=asks, last_asks=[ask(now, r) for r in readers]
    )
