"""Each client's readers: what they search for, which documents they have, and how they click."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from overlayd.errors import BadInput
from overlayd.lab.learn.clicks import READERS, Cascade
from overlayd.lab.learn.plan import Plan
from overlayd.lab.learn.queries import SHOWN, Data, Queries
from overlayd.learn import pdgd
from overlayd.learn.rankers import Flags, Floats, Positions, Ranker

INTENTS = 4
# Searches in a round, relative to the mean, under the split by quantity.
_QUANTITIES = np.array([1, 3, 5, 7, 9]) / 5
# One search by every client is one array, of at most 1 GiB.
MAX_BATCH_VALUES = 2**27


@dataclass(frozen=True, slots=True)
class Searches:
    lesson: pdgd.Lesson
    clicks: Flags


class Readers:
    def __init__(self, data: Data, plan: Plan, ranker: Ranker, seed: int) -> None:
        self._train, self._plan, self._ranker = data.train, plan, ranker
        if plan.clients * data.train.rows.shape[1] * max(ranker.features, ranker.hidden) > (
            MAX_BATCH_VALUES
        ):
            raise BadInput("These queries are too large for so many clients. Lower --clients.")
        random, clients = np.random.default_rng([seed, 0]), np.arange(plan.clients)
        self._cascade = Cascade(len(data.train.gains) - 1)
        self._kinds = np.full(plan.clients, READERS.index(plan.clicks))
        self.searches = np.full(plan.clients, plan.searches)
        # What the clients' models are judged on: client c on tests[c % len(tests)].
        self.tests = [data.test]
        self._intents: Positions | None = None
        self._holders: Positions | None = None
        match plan.split:
            case "preferences":
                tastes = random.normal(size=(ranker.features, min(INTENTS, plan.clients)))
                self._intents = _intents(data.train, tastes)
                intents = _intents(data.test, tastes)
                self.tests = [
                    data.test.regraded(data.test.grades * (intents == intent))
                    for intent in range(tastes.shape[1])
                ]
            case "labels":
                self._holders = _holders(data.train.grades, plan, random)
            case "clicks":
                self._kinds = clients % 3
            case "quantity":
                searches = (plan.searches * _QUANTITIES[clients % 5]).round()
                self.searches = np.maximum(searches, 1).astype(int)
        if plan.attack == "clicks":
            self._kinds[: plan.poisoned] = READERS.index("poison")
        count = max(1, round(plan.share * len(data.train)))
        self._shared = random.permutation(len(data.train))[:count]

    def search(
        self,
        clients: Positions,
        weights: Floats,
        random: np.random.Generator,
        *,
        explore: bool = True,
        only_shared: bool = False,
    ) -> Searches:
        """One search at each of these clients, ranked by its row of `weights`."""
        train, plan, count = self._train, self._plan, len(clients)
        # The shared queries are drawn in proportion, beside a client's own part of the data.
        shared = random.random(count) < plan.share / (plan.share + 1 / plan.clients)
        shared |= only_shared
        own = random.integers(len(train), size=count)
        rows = train.rows[np.where(shared, random.choice(self._shared, count), own)]
        rows = rows[:, : max(SHOWN, (rows >= 0).sum(axis=1).max())]
        if self._holders is not None:
            rows = np.where((self._holders[rows] == clients[:, None]) | shared[:, None], rows, -1)

        logits = train.prior[rows] + self._ranker.score(weights, train.features[rows])
        order = np.argsort(-(pdgd.perturbed(logits, random) if explore else logits), axis=1)
        page = np.take_along_axis(rows, order[:, :SHOWN], 1)
        grades = train.grades[page]
        if self._intents is not None:
            wanted = self._intents[page] == clients[:, None] % len(self.tests)
            grades = grades * (wanted | shared[:, None])
        kinds = np.full(count, READERS.index(plan.clicks)) if only_shared else self._kinds[clients]
        clicks = self._cascade.clicks(kinds, grades, random) & (page >= 0)
        pairs = pdgd.preferences(np.take_along_axis(logits, order, 1), clicks)
        return Searches(pdgd.Lesson(train.features[page], train.prior[page], pairs), clicks)


def _intents(queries: Queries, tastes: Floats) -> Positions:
    """A relevant document serves the one intent whose taste, a direction, it best fits."""
    intents: Positions = (queries.features @ tastes).argmax(axis=1)
    return intents


def _holders(grades: Positions, plan: Plan, random: np.random.Generator) -> Positions:
    """Each client has one or two grades, and a document goes to a client that has its grade."""
    present = np.unique(grades[:-1]).tolist()
    hands = list(combinations(present, min(plan.labels, len(present))))
    holders = np.full(len(grades), -1)
    for grade in present:
        owners = [c for c in range(plan.clients) if grade in hands[c % len(hands)]]
        if not owners:
            raise BadInput(f"No client has grade {grade}. Give --clients {len(hands)} or more.")
        holders[grades == grade] = random.choice(owners, (grades == grade).sum())
    return holders
