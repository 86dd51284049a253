"""Simulated poisoned clients, against which the rules of aggregation are measured."""

from statistics import NormalDist

import numpy as np

from overlayd.lab.learn.plan import Plan
from overlayd.learn.aggregation import krum_scores
from overlayd.learn.rankers import Floats

# A negated client sends this multiple of its own model.
_NEGATION = -2.0
# Fang et al. stray up to this factor past the honest range, and halve Krum's step down to this.
_REACH, _SMALLEST_STEP = 2.0, 1e-5


def poisoned(plan: Plan, model: Floats, updates: Floats, random: np.random.Generator) -> Floats:
    """The round's updates, with those of the first `plan.poisoned` clients replaced."""
    count, result = plan.poisoned, updates.copy()
    own = updates[:count]
    known = updates if plan.attack == "fang-full" else own
    match plan.attack:
        case "negate":
            result[:count] = _NEGATION * (model + own) - model
        case "lie":  # "A Little Is Enough", Baruch et al.
            supporters = max(len(updates) // 2 + 1 - count, 1)
            z = NormalDist().inv_cdf(1 - supporters / max(len(updates), 3))
            result[:count] = own.mean(axis=0) - z * own.std(axis=0)
        case "fang" | "fang-full" if "krum" in plan.aggregation:
            result[:count] = _against_krum(known[count:] if len(known) > count else own, count)
        case "fang" | "fang-full":
            result[:count] = _against_trimming(plan, model, known, random)
    return result


def _against_krum(honest: Floats, count: int) -> Floats:
    """The longest step against the honest direction that Krum would still choose."""
    against = -np.sign(honest.mean(axis=0))
    step = 2 * float(np.abs(honest).max())
    while step > _SMALLEST_STEP:
        trial = np.vstack([honest, np.tile(step * against, (count, 1))])
        # With few updates to go on, each is still compared with two others.
        tolerate = max(min(count, len(trial) - 4), 0)
        if krum_scores(trial, tolerate).argmin() >= len(honest):
            break
        step /= 2
    update: Floats = step * against
    return update


def _against_trimming(
    plan: Plan, model: Floats, known: Floats, random: np.random.Generator
) -> Floats:
    """Each weight lies just past the honest ones, on the side that they are moving away from."""
    against = np.where(known.mean(axis=0) > 0, -1, 1)
    draws = random.random((plan.poisoned, len(model)))
    if plan.attack == "fang":
        updates = known.mean(axis=0) + against * (3 + draws) * known.std(axis=0)
    else:
        edge = model + np.where(against > 0, known.max(axis=0), known.min(axis=0))
        far = np.where(edge * against > 0, edge * _REACH, edge / _REACH)
        updates = edge + draws * (far - edge) - model
    return np.asarray(updates)
