"""Calibrated replay (FedEraser): training starts again, and one round stands for several.

The direction of each step comes from new clicks, and its length from the node's old updates.
"""

import numpy as np

from overlayd.learn.rankers import Floats

# Rounds of training for which one round of replay stands.
INTERVAL = 10
# A step may rest on one search, so it is kept to about one logit. Longer old updates are not cut.
MAX_STRIDE = 1.0


def length(updates: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(updates, axis=-1)
    return lengths


def calibrated(updates: Floats, old_lengths: Floats) -> Floats:
    """Each as long as all the old updates that it stands for, as judged by one of them.

    A node that made no update at that stage of training sends its new one as it is.
    """
    new = length(updates)
    wanted = np.maximum(np.minimum(INTERVAL * old_lengths, MAX_STRIDE), old_lengths)
    scale = np.divide(wanted, new, out=np.ones_like(new), where=(new > 0) & (wanted > 0))
    return updates * scale[..., None]
