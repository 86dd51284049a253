"""Whether each document matches a clause, where some pods cannot tell.

Only a pod whose summary is `full` can answer a phrase, a prefix or most filters. For any other, a
leaf has bounds: the documents that certainly have it, and those that possibly do. Evaluating the
tree on both shows exactly which documents are in doubt, and so whether the answer is approximate.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from overlayd.query.tree import And, Clause, Leaf, Not, Or

Line = NDArray[Any]  # A value for each document. Any but zero means yes.


@dataclass(frozen=True, slots=True)
class Presence:
    """One leaf of a query, over some documents."""

    counts: Line
    # The best guess, when the leaf is asked for and when it is excluded.
    included: Line
    excluded: Line
    certain: Line
    possible: Line

    @classmethod
    def exact(cls, line: Line) -> "Presence":
        return cls(line, line, line, line, line)

    @classmethod
    def between(cls, certain: Line, possible: Line) -> "Presence":
        """A filter. Documents in doubt are left out, whether it is asked for or excluded."""
        return cls(certain, certain, possible, certain, possible)

    @property
    def is_exact(self) -> bool:
        return self.certain is self.possible


Leaves = Mapping[Leaf, Presence]


def best_guess(clause: Clause, leaves: Leaves) -> Line:
    return _holds(clause, lambda leaf, no: leaves[leaf].excluded if no else leaves[leaf].included)


def certainly(clause: Clause, leaves: Leaves) -> Line:
    return _holds(clause, lambda leaf, no: leaves[leaf].possible if no else leaves[leaf].certain)


def possibly(clause: Clause, leaves: Leaves) -> Line:
    return _holds(clause, lambda leaf, no: leaves[leaf].certain if no else leaves[leaf].possible)


def in_doubt(certain: Line, possible: Line) -> Line:
    line: Line = np.logical_and(possible, np.logical_not(certain))
    return line


def _holds(clause: Clause, value: Callable[[Leaf, bool], Line], negated: bool = False) -> Line:
    line: Line
    match clause:
        case And():
            line = reduce(np.minimum, (_holds(one, value, negated) for one in clause.children))
        case Or():
            line = reduce(np.maximum, (_holds(one, value, negated) for one in clause.children))
        case Not():
            line = np.logical_not(_holds(clause.child, value, not negated))
        case _:
            line = value(clause, negated)
    return line
