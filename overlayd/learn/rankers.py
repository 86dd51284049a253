"""The two rankers. Weights are one flat vector, and every function takes a batch of them."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

# Every weight gets its own noise, so a small layer costs far less privacy than a wide one.
HIDDEN_UNITS = 16


@dataclass(frozen=True, slots=True)
class Ranker:
    """Linear, or with one layer of `hidden` tanh units. Its scores are added to a prior.

    Shapes: weights are (batch, size), features (batch, documents, features).
    """

    features: int
    hidden: int = 0

    @property
    def size(self) -> int:
        return self.hidden * (self.features + 2) if self.hidden else self.features

    @property
    def output_layer(self) -> slice:
        return slice(self.size - (self.hidden or self.features), None)

    def initial(self) -> Floats:
        """Weights that score every document 0, and are the same on every machine."""
        weights = np.zeros(self.size)
        count = self.features * self.hidden
        draws = np.frombuffer(hashlib.shake_128(b"overlayd ranker").digest(2 * count), "<i2")
        weights[:count] = draws / 2**15 * np.sqrt(3 / self.features)
        return weights

    def score(self, weights: Floats, features: Floats) -> Floats:
        last = self._units(weights, features) if self.hidden else features
        scores: Floats = (last @ weights[:, self.output_layer, None])[..., 0]
        return scores

    def gradient(self, weights: Floats, features: Floats, pulls: Floats) -> Floats:
        """Of the sum of each document's score times its pull."""
        if not self.hidden:
            return (pulls[:, None] @ features)[:, 0]
        units = self._units(weights, features)
        back = pulls[..., None] * weights[:, None, self.output_layer] * (1 - units**2)
        first = (features.transpose(0, 2, 1) @ back).reshape(len(weights), -1)
        return np.hstack([first, back.sum(axis=1), (pulls[:, None] @ units)[:, 0]])

    def _units(self, weights: Floats, features: Floats) -> Floats:
        count = self.features * self.hidden
        first = weights[:, :count].reshape(-1, self.features, self.hidden)
        units: Floats = np.tanh(features @ first + weights[:, None, count : count + self.hidden])
        return units
