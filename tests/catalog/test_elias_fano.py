import random

import numpy as np
import pytest

from overlayd.catalog.elias_fano import AscendingLists


@pytest.mark.parametrize("end", [1, 256, 65_536, 3_000_000])
def test_any_run_of_lists_comes_back_as_it_went_in(end):
    dice = random.Random(end)
    sizes = [min(dice.choice([0, 1, 2, 9, 400, 5000]), end) for _ in range(40)]
    lists = [sorted(dice.sample(range(end), size)) for size in sizes] + [[0], [end - 1]]
    values = np.array([value for one in lists for value in one], np.uint32)
    packed = AscendingLists.pack(values, np.array(list(map(len, lists))), end)

    def found(start, stop):
        return [value for piece in packed.values(range(start, stop)) for value in piece.tolist()]

    assert [found(at, at + 1) for at in range(len(lists))] == lists
    for _ in range(20):
        start, stop = sorted(dice.choices(range(len(lists) + 1), k=2))
        assert sorted(found(start, stop)) == sorted(v for one in lists[start:stop] for v in one)
