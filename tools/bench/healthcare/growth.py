"""One of the scenario's servers, and one with ten times its pods."""

import gc
import os
from contextlib import ExitStack
from pathlib import Path

import trio

from bench import measure
from bench.healthcare import build, network
from bench.healthcare.scenario import FIRST_QUERIES, Trial, prepared
from bench.measure import Figures
from bench.notes import Notes

# The two servers take turns, so that the machine's drift falls on both.
_TURNS, _QUERIES = 5, 12


def run(work: Path, notes: Notes, pods: int) -> Figures:
    servers = {size: prepared(work, notes, 1, size) for size in (pods, 10 * pods)}
    gc.freeze()
    figures: dict[int, Figures] = {}
    with ExitStack() as stack:
        trials = {}
        for size, (folder, questions) in servers.items():
            cluster = stack.enter_context(network.running(folder))
            trials[size] = Trial(cluster, questions)
            figures[size] = {"start_cpu_seconds": measure.cpu_seconds(cluster.nodes[0].pid)}
            trio.run(trials[size].after_start)
        for _ in range(_TURNS):
            for trial in trials.values():
                trio.run(trial.later_queries, _QUERIES)
        for size, trial in trials.items():
            trio.run(trial.first_queries, FIRST_QUERIES)
            (node,) = trial.cluster.nodes
            figures[size] |= {
                "files": trial.questions.files,
                "memory_mb": measure.megabytes(node.pid),
                "peak_memory_mb": measure.megabytes(node.pid, "VmHWM"),
                "packing_cpu_seconds": build.packing_seconds(node),
            }
    for size, trial in trials.items():
        (node,) = trial.cluster.nodes
        disk = {"node_disk_mb": _megabytes(node.dir), "indexes_disk_mb": _megabytes(node.pods_dir)}
        times = {k: v["median"] for k, v in trial.figures().items() if "median" in v}
        figures[size] |= disk | {f"{label} ms": ms for label, ms in times.items()}
    small, large = figures.values()
    return {
        name: {"small": small[name], "large": large[name], "times": round(large[name] / value, 1)}
        for name, value in small.items()
    }


def _megabytes(folder: str) -> int:
    paths = (os.path.join(place, name) for place, _, names in os.walk(folder) for name in names)
    return round(sum(os.lstat(path).st_size for path in paths) / 1e6)
