"""The cascade click models: a reader goes down the page, may click, and may then stop."""

import numpy as np

from overlayd.learn.rankers import Flags, Positions

READERS = ("perfect", "navigational", "informational", "poison")
# By reader: the chances of a click, and of stopping after one, for each grade.
_FIVE_GRADES = (
    ((0.0, 0.2, 0.4, 0.8, 1.0), (0.0, 0.0, 0.0, 0.0, 0.0)),
    ((0.05, 0.3, 0.5, 0.7, 0.95), (0.2, 0.3, 0.5, 0.7, 0.9)),
    ((0.4, 0.6, 0.7, 0.8, 0.9), (0.1, 0.2, 0.3, 0.4, 0.5)),
    ((1.0, 0.8, 0.4, 0.2, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0)),
)
_THREE_GRADES = (
    ((0.0, 0.5, 1.0), (0.0, 0.0, 0.0)),
    ((0.05, 0.5, 0.95), (0.2, 0.5, 0.9)),
    ((0.4, 0.7, 0.9), (0.1, 0.3, 0.5)),
    ((1.0, 0.5, 0.0), (0.0, 0.0, 0.0)),
)


class Cascade:
    def __init__(self, best_grade: int) -> None:
        """Other scales are stretched over the nearer table, so that their best grade is its."""
        table = np.array(_THREE_GRADES if best_grade <= 2 else _FIVE_GRADES)
        columns = np.ceil(np.arange(best_grade + 1) * (table.shape[2] - 1) / best_grade)
        self._click, self._stop = table[:, :, columns.astype(int)].transpose(1, 0, 2)

    def clicks(self, readers: Positions, grades: Positions, random: np.random.Generator) -> Flags:
        """A row of `grades` is one page, read by the reader at that place in READERS."""
        clicks: Flags = random.random(grades.shape) < self._click[readers[:, None], grades]
        stops = clicks & (random.random(grades.shape) < self._stop[readers[:, None], grades])
        clicks &= stops.cumsum(axis=1) - stops == 0
        return clicks
