"""Large answers are put in order by other means than small ones, and must come out the same."""

import numpy as np
import pytest

from overlayd.espresso.collector import MostFrequentFirst


@pytest.mark.parametrize("count", [50, 5000])
def test_espressos_order_is_by_frequency_then_score_then_handle(count):
    dice = np.random.default_rng(count)
    scores, counts = dice.integers(0, 300, count) / 7, dice.integers(1, 4, (2, count))
    handles = dice.integers(0, 2**63, count).astype(np.uint64)
    expected = sorted(range(count), key=lambda at: (-counts[:, at].sum(), -scores[at], handles[at]))
    assert MostFrequentFirst().order(scores, handles, counts).tolist() == expected
