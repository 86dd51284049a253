"""In simulation: how long filters last, and what idle nodes send to keep them confirmed."""

import statistics

import trio

from bench.measure import Figures, checked, say
from overlayd.lab.data import oracle, workload
from overlayd.lab.data.scenario import Scenario
from overlayd.lab.network import backend
from overlayd.lab.network.sim.network import Simulation, simulate
from overlayd.routing.leases import MAX_LEASE_SECONDS

# A TLS 1.3 record's header, type and tag. An idle link sends one record for each frame.
_TLS_BYTES = 22
# From one confirmation to the next.
_WINDOW_SECONDS = 25
# By then every first confirmation has opened its link.
_SETTLE_SECONDS = 26
# Reading a node's counters builds its graph, which is slow among a thousand.
_SAMPLE = 50
_RARE = oracle.Search(workload.RESEARCHER, ("key0",))


def run() -> Figures:
    return {
        "a_day": a_day(),
        "idle_50_all_hold_rows": idle(50, entries=50),
        "idle_1000_one_holds_rows": idle(1000, entries=1, topology="ring"),
    }


def a_day() -> Figures:
    """One search, and the next just within a day, on three nodes. Then one just after the day."""
    setup = _setup(3)

    async def experiment(network: Simulation) -> Figures:
        truth = oracle.matches(backend.by_url(network, setup.documents), _RARE)
        start, skipped = trio.current_time(), {}
        for second in (0, 1, 86_390, 86_410):
            await trio.sleep_until(start + second)
            answer = checked(await network.search(0, _RARE, "guided", 60), truth, 10)
            skipped[f"skipped_after_{second}_s"] = len(answer.nodes.skipped)
        return skipped

    say("Simulating a day")
    return simulate(setup, experiment)


def idle(servers: int, *, entries: int, topology: str = "auto") -> Figures:
    """The first `entries` nodes each hold a row from every other node.

    A ring is far quicker to simulate, and confirmations take no account of the topology.
    """

    async def experiment(network: Simulation) -> Figures:
        for entry in range(entries):
            await network.search(entry, _RARE, "direct", 60)
        await trio.sleep(_SETTLE_SECONDS)
        before = [node.mesh.statistics() for node in network.nodes[:_SAMPLE]]
        await trio.sleep(_WINDOW_SECONDS)
        after = [node.mesh.statistics() for node in network.nodes[:_SAMPLE]]
        rates = [
            (new.bytes_sent - old.bytes_sent, new.frames_sent - old.frames_sent, new.open_links)
            for old, new in zip(before, after, strict=True)
        ]
        await trio.sleep(MAX_LEASE_SECONDS - _SETTLE_SECONDS - _WINDOW_SECONDS)
        # Silence would be cheap too. These show that the rows were being kept.
        later = await network.search(0, _RARE, "direct", 60)
        figures = {"entry_nodes": _summary(rates[:entries]), "skipped": len(later.nodes.skipped)}
        return figures | ({"other_nodes": _summary(rates[entries:])} if rates[entries:] else {})

    say(f"Simulating {servers:,} idle nodes")
    return simulate(_setup(servers, topology), experiment)


def _summary(rates: list[tuple[int, int, int]]) -> Figures:
    plain = [sent / _WINDOW_SECONDS for sent, _, _ in rates]
    sealed = [(sent + _TLS_BYTES * frames) / _WINDOW_SECONDS for sent, frames, _ in rates]
    return {
        "bytes_a_second": {"mean": round(statistics.mean(plain)), "most": round(max(plain))},
        "with_tls": {"mean": round(statistics.mean(sealed)), "most": round(max(sealed))},
        "frames_a_second": round(statistics.mean(r[1] for r in rates) / _WINDOW_SECONDS, 1),
        "links": round(statistics.mean(links for _, _, links in rates)),
    }


def _setup(servers: int, topology: str = "auto") -> backend.Setup:
    scenario = Scenario(servers=servers, pods=1, files=2, words=8, access=1, frequencies=(1e-6,))
    scenario = scenario.changed({"topology": topology})
    return backend.Setup(scenario, workload.generate(scenario))
