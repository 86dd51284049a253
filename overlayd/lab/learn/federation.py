"""Training: every client of a round takes its steps in one batch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from overlayd.lab.learn.plan import Plan
from overlayd.lab.learn.poisoning import poisoned
from overlayd.lab.learn.queries import SHOWN, Data
from overlayd.lab.learn.readers import Readers
from overlayd.learn import aggregation, forgetting, pdgd, privacy
from overlayd.learn.rankers import Floats, Ranker

# Points on a curve. Measuring costs more than a round does.
_POINTS = 25
# Rankings drawn for each held-out query, to measure what consenting readers get.
_SAMPLES = 10
# Of its usual searches, the part that a client makes in a round of replay: 3 of 5.
_REPLAY_SEARCHES = 0.6
# Searches of the shared queries with which the first model is warmed up.
_WARM_UP = 200
# FOLtR-ES reports the reciprocal rank of the first click, or 0.
_REWARDS = np.append(1 / np.arange(1, SHOWN + 1), 0)

# Searches made so far by all clients, and held-out nDCG@10.
Curve = list[tuple[int, float]]
# Searches made in a round, and each client's weights after it.
Rounds = Iterator[tuple[int, Floats]]


@dataclass(frozen=True, slots=True)
class Run:
    untrained: float
    curves: dict[str, Curve]
    training_ndcg: float
    sampled_ndcg: float


def run(data: Data, plan: Plan, seed: int) -> Run:
    ranker = Ranker(data.train.features.shape[1], plan.hidden if plan.ranker == "neural" else 0)
    federation = Federation(Readers(data, plan, ranker, seed), plan, ranker, seed)
    start = np.tile(ranker.initial(), (plan.clients, 1))
    untrained = federation.ndcg(start)

    def follow(rounds: Rounds, count: int) -> tuple[Curve, Floats]:
        curve, searches, weights = [(0, untrained)], 0, start
        for done, (made, weights) in enumerate(rounds, 1):
            searches += made
            if done == count or done % max(count // _POINTS, 1) == 0:
                curve.append((searches, federation.ndcg(weights)))
        return curve, weights

    train = federation.fpdgd if plan.method == "fpdgd" else federation.evolve
    learned, weights = follow(train(plan.rounds), plan.rounds)
    curves = {"learned": learned}
    if plan.forget:
        short = -(-plan.rounds // forgetting.INTERVAL)
        for name, count, replay, part in (
            ("forgotten", short, True, _REPLAY_SEARCHES),
            ("retrained briefly", short, False, _REPLAY_SEARCHES),
            ("retrained", plan.rounds, False, 1.0),
        ):
            rounds = federation.fpdgd(count, plan.leavers, replay=replay, part=part)
            curves[name] = follow(rounds, count)[0]
    random = np.random.default_rng([seed, 2])
    sampled = [data.test.ndcg(ranker, weights[-1], random) for _ in range(_SAMPLES)]
    return Run(untrained, curves, data.train.ndcg(ranker, weights[-1]), float(np.mean(sampled)))


class Federation:
    def __init__(self, readers: Readers, plan: Plan, ranker: Ranker, seed: int) -> None:
        self._readers, self._plan, self._ranker = readers, plan, ranker
        self._random = np.random.default_rng([seed, 1])
        # For each interval of rounds, the length of each client's first update in it.
        self._lengths: dict[int, Floats] = {}

    def ndcg(self, weights: Floats) -> float:
        """The mean over clients, who may differ in their weights or in what they find relevant."""
        tests = self._readers.tests
        distinct = len(weights) if self._plan.fedper else len(tests)
        first = self._plan.clients - len(weights)
        scores = [
            tests[(first + at) % len(tests)].ndcg(self._ranker, weights[at % len(weights)])
            for at in range(distinct)
        ]
        return float(np.mean([score for score in scores if not np.isnan(score)] or [0.0]))

    def fpdgd(
        self, rounds: int, leavers: int = 0, *, replay: bool = False, part: float = 1.0
    ) -> Rounds:
        plan, ranker, random = self._plan, self._ranker, self._random
        clients = np.arange(leavers, plan.clients)
        searches = np.maximum((self._readers.searches[clients] * part).round(), 1)
        common = slice(0, ranker.output_layer.start if plan.fedper else None)
        shares = privacy.noise_shares(len(clients), plan.aggregation)
        weights = np.tile(self._warmed_up(), (len(clients), 1))
        for number in range(rounds):
            local, taught = weights.copy(), np.zeros(len(clients))
            for turn in range(int(searches.max())):
                at = np.flatnonzero(searches > turn)
                lesson = self._readers.search(clients[at], local[at], random).lesson
                drift = (local[at] - weights[at]) * plan.rate * plan.fedprox
                local[at] = pdgd.step(ranker, local[at], lesson, plan.rate) - drift
                taught[at[np.unique(lesson.preferences.search)]] += 1
            model = weights[0, common]
            updates: Floats = (local - weights)[:, common]
            if replay:
                updates = forgetting.calibrated(updates, self._lengths[number][clients])
            elif not leavers:
                self._lengths.setdefault(number // forgetting.INTERVAL, forgetting.length(updates))
            if plan.epsilon:
                own = 1 if plan.noise == "local" else shares
                gamma = random.standard_gamma
                updates = privacy.protected(updates, plan.clip, plan.epsilon, own, gamma)
            if plan.poisoned and not leavers:
                updates = poisoned(plan, model, updates, random)
            # As in the daemon, a count of searches is not sent beside a noisy update.
            counts = taught if taught.any() and not plan.epsilon else np.ones(len(clients))
            update = aggregation.aggregate(plan.aggregation, updates, counts, plan.tolerated)
            local[:, common] = aggregation.applied(model, update)
            weights = local
            yield int(searches.sum()), weights

    def evolve(self, rounds: int) -> Rounds:
        """FOLtR-ES (Kharitonov): each client tries a perturbation and its opposite."""
        plan, random = self._plan, self._random
        clients, searches = np.arange(plan.clients), np.maximum(self._readers.searches, 2)
        model = self._ranker.initial()
        mean, square = np.zeros_like(model), np.zeros_like(model)
        for number in range(1, rounds + 1):
            directions = random.normal(size=(plan.clients, len(model)))
            advantage = np.zeros(plan.clients)
            for turn in range(searches.max()):
                at, sign = clients[searches > turn], (-1) ** turn
                tried = model + sign * plan.es_sigma * directions[at]
                clicks = self._readers.search(at, tried, random, explore=False).clicks
                first = np.where(clicks.any(axis=1), clicks.argmax(axis=1), SHOWN)
                other = (first + random.integers(1, len(_REWARDS), len(at))) % len(_REWARDS)
                told = np.where(random.random(len(at)) < plan.es_truth, first, other)
                advantage[at] += sign * _REWARDS[told] / ((searches[at] + (sign > 0)) // 2)
            gradient = advantage @ directions / (2 * plan.es_sigma * plan.clients)
            # Adam, with its usual constants.
            mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
            spread = np.sqrt(square / (1 - 0.999**number)) + 1e-8
            model = model + plan.es_rate * mean / (1 - 0.9**number) / spread
            yield int(searches.sum()), np.tile(model, (plan.clients, 1))

    def _warmed_up(self) -> Floats:
        weights, first = self._ranker.initial()[None], np.zeros(1, int)
        for _ in range(_WARM_UP if self._plan.share else 0):
            lesson = self._readers.search(first, weights, self._random, only_shared=True).lesson
            weights = pdgd.step(self._ranker, weights, lesson, self._plan.rate)
        return weights.ravel()
