"""What the doctors and the researcher ask, each with its right answer."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from bench import measure
from bench.healthcare.patients import RESEARCHER, path_of, patients_of, records
from bench.texts import Term, Texts, Unit
from overlayd import Answer
from overlayd.lab.cluster.local import Cluster
from overlayd.lab.data.oracle import Truth

# Shares of all files, as in ESPRESSO's experiments.
RARE, COMMON = 0.001, 0.1
# Each has the first two words, and not the third.
_COHORTS = (
    ("diabetes", "metformin", "insulin"),
    ("hypertension", "aspirin", "warfarin"),
    ("asthma", "albuterol", "prednisone"),
    ("depression", "anxiety", "alcohol"),
)


@dataclass(frozen=True, slots=True)
class Question:
    reader: str
    terms: tuple[Term, ...]
    excluded: tuple[Term, ...] = ()
    by: str = "document"
    top: int | None = 10

    @property
    def fields(self) -> dict[str, Any]:
        words = [f'"{" ".join(term)}"' if len(term) > 1 else term[0] for term in self.terms]
        query = " ".join([*words, *(f"-{word}" for (word,) in self.excluded)])
        return {"query": query, "syntax": "web", "by": self.by, "top": self.top, "timeout": 120}


class Questions:
    def __init__(self, cluster: Cluster, notes: Sequence[bytes], pods: int) -> None:
        self._notes, self._records = notes, records(len(notes), pods)
        self._texts = texts = Texts(Counter(notes[n] for own in self._records for n in own))
        self._views: dict[str, list[tuple[str, str, int]]] = {}
        self.files = 0
        for server, node in enumerate(cluster.nodes):
            for patient in patients_of(server, pods):
                self.files += len(self._records[patient.record])
                for reader in patient.readers:
                    pod = f"{node.solid}{patient.pod}/", node.name, patient.record
                    self._views.setdefault(reader, []).append(pod)
        self._truth, self._units = cache(self._find_truth), cache(self._find_units)
        self._rare = texts.in_share(RARE, 24)
        words = [(word,) for word in texts.in_share(COMMON, 9)]
        self._common = [tuple(words[at : at + 1 + at % 3]) for at in range(6)]
        cohorts = [(((a,), (b,)), ((c,),), "pod") for a, b, c in _COHORTS]
        self.researchers = {
            "top_10": [Question(RESEARCHER, terms) for terms in self._common],
            "phrase": [Question(RESEARCHER, (phrase,)) for phrase in texts.common(2, 6)],
            "cohort_count": [Question(RESEARCHER, *cohort, top=1) for cohort in cohorts],
            "whole_cohort": [Question(RESEARCHER, *cohort, top=None) for cohort in cohorts],
        }

    def rare_word(self, reader: str, turn: int) -> Question:
        return Question(reader, ((self._rare[turn % len(self._rare)],),))

    def common_words(self, reader: str, turn: int) -> Question:
        return Question(reader, self._common[turn % len(self._common)])

    def check(self, question: Question, answer: Answer) -> None:
        if answer.approximate or (question.by == "pod" and answer.cost.pod_requests):
            raise SystemExit("A timed answer is approximate, or read pods for a cohort.")
        truth = self._truth(question.reader, question.terms, question.excluded, question.by)
        measure.checked(answer, truth, question.top)

    def _find_truth(
        self, reader: str, terms: tuple[Term, ...], excluded: tuple[Term, ...], by: str
    ) -> Truth:
        return self._texts.truth(self._units(reader, by), terms, excluded)

    def _find_units(self, reader: str, by: str) -> list[Unit]:
        pods = [(url, node, self._records[record]) for url, node, record in self._views[reader]]
        if by == "pod":
            return [(url, node, [self._notes[n] for n in own]) for url, node, own in pods]
        return [(url + path_of(n), node, [self._notes[n]]) for url, node, own in pods for n in own]
