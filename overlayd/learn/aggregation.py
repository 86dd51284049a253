"""Making one update of many. `tolerate` is how many of them may be poisoned."""

import numpy as np

from overlayd.errors import BadInput, Malformed
from overlayd.learn.rankers import Floats

# Trained weights stay under about 10. Below this, no score or squared distance overflows.
MAX_WEIGHT = 1e6


def check(vector: Floats, size: int) -> Floats:
    if vector.shape != (size,):
        raise Malformed(f"it has {vector.size} weights, and the ranker has {size}")
    if not (np.abs(vector) <= MAX_WEIGHT).all():
        raise Malformed(f"a weight is not a finite number within {MAX_WEIGHT:,.0f} of zero")
    return vector


def quorum(rule: str, tolerate: int) -> int:
    """The fewest updates for which a rule keeps its promise."""
    if rule == "mean":
        return 1
    return 2 * tolerate + (3 if rule in ("krum", "multi-krum") else 1)


def aggregate(rule: str, updates: Floats, searches: Floats, tolerate: int) -> Floats:
    """Only the mean heeds `searches`, which a poisoned node could overstate."""
    count = len(updates)
    if count < quorum(rule, tolerate):
        raise BadInput(f"{rule} needs {quorum(rule, tolerate)} updates to tolerate {tolerate}.")
    result: Floats
    match rule:
        case "mean":
            result = searches @ updates / searches.sum()
        case "krum":
            result = updates[krum_scores(updates, tolerate).argmin()]
        case "multi-krum":
            central = np.argsort(krum_scores(updates, tolerate), kind="stable")
            result = updates[central[: count - tolerate]].mean(axis=0)
        case "trimmed-mean":
            result = np.sort(updates, axis=0)[tolerate : count - tolerate].mean(axis=0)
        case "median":
            result = np.median(updates, axis=0)
        case _:
            raise BadInput(f"Unknown rule of aggregation {rule[:40]!r}.")
    return result


def krum_scores(updates: Floats, tolerate: int) -> Floats:
    """Each update's squared distances to its n - f - 2 nearest, summed (Blanchard et al.)."""
    # A row at a time: the shortcut through dot products loses small distances beside large ones.
    distances = np.array([((updates - update) ** 2).sum(axis=1) for update in updates])
    scores: Floats = np.sort(distances, axis=1)[:, 1 : len(updates) - tolerate - 1].sum(axis=1)
    return scores


def applied(weights: Floats, update: Floats) -> Floats:
    return np.clip(weights + update, -MAX_WEIGHT, MAX_WEIGHT)
