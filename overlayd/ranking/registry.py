"""The models that a node knows, by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from overlayd.errors import BadInput
from overlayd.ranking.scoring import Bm25, Integers, LanguageModel, Scorer, Scores, Statistics

# How many of BM25's best a re-ranking model sees, unless the query's top is larger.
CANDIDATES = 100


@dataclass(frozen=True, slots=True)
class Candidates:
    """BM25's best as the entry node holds them, best first."""

    terms: Sequence[str]
    repeats: Sequence[int]
    view: Statistics
    counts: Integers  # A row for each term, a column for each candidate.
    lengths: Integers
    scores: Scores
    titles: Sequence[str]


@dataclass(frozen=True, slots=True)
class Model:
    """`scorer` orders every match. With `candidates`, that many of the best are scored again."""

    scorer: Scorer
    candidates: int | None = None
    # New scores, at the entry node. Other nodes need only the two fields above.
    rerank: Callable[[Candidates], Scores] | None = None
    # Or new scores from the candidates' whole vectors, on their own servers.
    vectors: Literal["tfidf", "w2v"] | None = None
    measure: Literal["cosine", "euclidean"] = "cosine"
    # Whether it depends on terms outside the query. Then no filter can spare a server or a pod.
    whole: bool = False


def _not_learning(candidates: Candidates) -> Scores:
    raise BadInput(
        'The model "learned" needs learning at the entry node. To turn that on, set '
        "`enabled = true` under [learning] in its overlayd.toml, and restart it."
    )


class Models:
    """Every node that a query reaches must know its model's name."""

    def __init__(self) -> None:
        self._known = {"bm25": Model(Bm25()), "lm": Model(LanguageModel(), whole=True)}
        for vectors in ("tfidf", "w2v"):
            for measure in ("cosine", "euclidean"):
                model = Model(Bm25(), CANDIDATES, None, vectors, measure, whole=True)
                self.register(f"{vectors}-{measure}", model)
        self.register("learned", Model(Bm25(), CANDIDATES, _not_learning))

    def register(self, name: str, model: Model) -> None:
        self._known[name] = model

    def rerank_with(self, name: str, rerank: Callable[[Candidates], Scores]) -> None:
        """Give this node the entry node's part of a model that every node knows."""
        self._known[name] = replace(self.named(name), rerank=rerank)

    def named(self, name: str) -> Model:
        if name not in self._known:
            names = ", ".join(self._known)
            raise BadInput(f"Unknown model {name[:40]!r}. The models are: {names}.")
        return self._known[name]
