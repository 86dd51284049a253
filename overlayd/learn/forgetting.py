"""Calibrated replay (FedEraser): training starts again, and one round stands for several.

The direction of each step comes from new clicks, and its length from the node's old updates.
"""

import numpy as np

from overlayd.learn.rankers import Floats

# Rounds of training for which one round of replay stands.
INTERVAL = 10


def length(updates: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(updates, axis=-1)
    return lengths


def calibrated(updates: Floats, old_lengths: Floats) -> Floats:
    """A node that made no update at that stage of training sends its new one as it is."""
    new = length(updates)
    scale = np.divide(old_lengths, new, out=np.ones_like(new), where=(new > 0) & (old_lengths > 0))
    return updates * scale[..., None]
