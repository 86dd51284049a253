"""Pairwise Differentiable Gradient Descent (Oosterhuis and de Rijke), over a batch of searches.

A logit of minus infinity marks padding, so that searches of different lengths share an array.
"""

from dataclasses import dataclass

import numpy as np

from overlayd.learn.rankers import Flags, Floats, Positions, Ranker


@dataclass(frozen=True, slots=True)
class Preferences:
    """Pairs of shown documents, by position, each with its correction for position bias."""

    search: Positions
    winner: Positions
    loser: Positions
    weight: Floats


@dataclass(frozen=True, slots=True)
class Lesson:
    """All that learning needs of a batch of searches. It has no words, URLs or readers."""

    features: Floats
    prior: Floats
    preferences: Preferences


def perturbed(logits: Floats, generator: np.random.Generator) -> Floats:
    """Sorting by these samples a ranking from the Plackett-Luce distribution of the logits."""
    return logits + generator.gumbel(size=logits.shape)


def preferences(logits: Floats, clicks: Flags) -> Preferences:
    """`logits` are those that the ranking was sampled from: every candidate's, in sampled order.

    A clicked document beats each unclicked one down to the place after the last click.
    """
    shown = clicks.shape[1]
    places = np.arange(shown)
    last = np.where(clicks, places, -2).max(axis=1, keepdims=True)
    passed_over = ~clicks & (places <= last + 1) & np.isfinite(logits[:, :shown])
    search, winner, loser = np.nonzero(clicks[:, :, None] & passed_over[:, None, :])

    unshown = np.logaddexp.reduce(logits[:, shown:], axis=1, initial=-np.inf)
    given = np.column_stack([logits[:, :shown], unshown])[search]
    swapped, pair = given.copy(), np.arange(len(search))
    swapped[pair, winner], swapped[pair, loser] = given[pair, loser], given[pair, winner]
    # Both rankings' probabilities have the same numerators.
    weight = _sigmoid(_log_denominators(given) - _log_denominators(swapped))
    return Preferences(search, winner, loser, weight)


def gradient(ranker: Ranker, weights: Floats, lesson: Lesson) -> Floats:
    """Of the weighted sum of the chances that each winner is sampled before its loser."""
    pairs = lesson.preferences
    logits = lesson.prior + ranker.score(weights, lesson.features)
    chance = _sigmoid(logits[pairs.search, pairs.winner] - logits[pairs.search, pairs.loser])
    force = pairs.weight * chance * (1 - chance)
    pulls = np.zeros(logits.shape)
    np.add.at(pulls, (pairs.search, pairs.winner), force)
    np.add.at(pulls, (pairs.search, pairs.loser), -force)
    return ranker.gradient(weights, lesson.features, pulls)


def step(ranker: Ranker, weights: Floats, lesson: Lesson, rate: float) -> Floats:
    return weights + rate * gradient(ranker, weights, lesson)


def _log_denominators(logits: Floats) -> Floats:
    remaining = np.logaddexp.accumulate(logits[:, ::-1], axis=1)[:, 1:]
    total: Floats = np.where(np.isfinite(remaining), remaining, 0).sum(axis=1)
    return total


def _sigmoid(values: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(values / 2)
