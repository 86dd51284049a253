"""Clipping, and Laplace noise that several nodes make between them."""

import math
from collections.abc import Callable

import numpy as np

from overlayd.learn.rankers import Floats

# Draws this many values from a gamma distribution of this shape and of scale 1.
Gamma = Callable[[float, int], Floats]


def clipped(updates: Floats, bound: float) -> Floats:
    """In the L1 norm, which is the one that Laplace noise hides. A bound of 0 is none."""
    if not bound:
        return updates
    scale: Floats = bound / np.maximum(np.abs(updates).sum(axis=-1, keepdims=True), bound)
    return updates * scale


def protected(updates: Floats, bound: float, epsilon: float, shares: int, gamma: Gamma) -> Floats:
    """Clipped, with one share of the noise. The sum of `shares` of these is epsilon-private.

    Two clipped updates differ by at most twice the bound. An epsilon of 0 means no noise.
    """
    updates = clipped(updates, bound)
    if not epsilon:
        return updates
    noise = gamma(1 / shares, updates.size) - gamma(1 / shares, updates.size)
    return updates + 2 * bound / epsilon * noise.reshape(updates.shape)


def noise_shares(nodes: int, rule: str) -> int:
    """How many of a round's nodes make the whole noise, so that a third may drop out.

    Only a sum turns shares into Laplace noise. Under any other rule, each node adds all of it.
    """
    return math.ceil(2 * nodes / 3) if rule == "mean" else 1
