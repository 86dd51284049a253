"""Judging runs, through ir_measures: against one central index, and against people."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from statistics import fmean

from overlayd.errors import BadInput
from overlayd.lab.quality.collection import Judgements

CUTOFFS = (5, 10, 20)
MEASURES = (*(f"{name}@{k}" for k in CUTOFFS for name in ("nDCG", "P")), "MAP")
# Sums of the same terms in another order differ by far less.
_TIE = 1e-9

Run = Mapping[str, Sequence[str]]  # For each query, its documents, best first.
Ranking = list[tuple[str, float]]
Figures = dict[str, float | None]


def require_measures() -> None:
    if find_spec("ir_measures") is None:
        raise BadInput("Measuring quality needs ir_measures. Run: pip install 'overlayd[quality]'")


def central(
    documents: Mapping[str, Mapping[str, int]], queries: Mapping[str, Mapping[str, int]]
) -> dict[str, Ranking]:
    """Every match by BM25 in one index. It shares no scoring code with the nodes."""
    lengths = {name: sum(terms.values()) for name, terms in documents.items() if terms}
    mean = fmean(lengths.values()) if lengths else 0
    postings: dict[str, dict[str, int]] = {t: {} for query in queries.values() for t in query}
    for name, terms in documents.items():
        for term in filter(postings.__contains__, terms):
            postings[term][name] = terms[term]
    rankings = {}
    for query, terms in queries.items():
        scores: defaultdict[str, float] = defaultdict(float)
        for term, repeats in terms.items():
            df = len(postings[term])
            weight = repeats * math.log(1 + (len(lengths) - df + 0.5) / (df + 0.5))
            for name, tf in postings[term].items():
                scores[name] += (
                    weight * tf * 2.2 / (tf + 1.2 * (0.25 + 0.75 * lengths[name] / mean))
                )
        rankings[query] = sorted(scores.items(), key=lambda pair: (-pair[1], pair[0]))
    return rankings


def gold(rankings: Mapping[str, Ranking], run: Run, depth: int) -> Judgements:
    """The central top as the relevant documents. A tie at the cut goes to the run's own."""
    judgements = {}
    for query, ranking in rankings.items():
        if top := ranking[:depth]:
            cut, places = top[-1][1], {name: at for at, name in enumerate(run.get(query, ()))}
            tied = [name for name, score in ranking if math.isclose(score, cut, rel_tol=_TIE)]
            above = [name for name, _ in top if name not in tied]
            tied.sort(key=lambda name: places.get(name, math.inf))
            judgements[query] = dict.fromkeys([*above, *tied][: len(top)], 1)
    return judgements


def measure(judgements: Judgements, run: Run, *, attainable: bool = False) -> Figures:
    """Means over the judged queries. One with no hits scores 0.

    With `attainable`, P@k leaves out queries with under k relevant documents: 1 is out of reach.
    """
    import ir_measures

    named = {ir_measures.parse_measure(name.replace("MAP", "AP")): name for name in MEASURES}
    scored = {query: ranks(run[query]) for query in judgements if run.get(query)}
    found = ir_measures.iter_calc(list(named), judgements, scored) if scored else ()
    values = {(named[metric.measure], metric.query_id): metric.value for metric in found}
    figures: Figures = {}
    for name in MEASURES:
        least = int(name[2:]) if attainable and name.startswith("P@") else 0
        own = [values.get((name, q), 0.0) for q, docs in judgements.items() if len(docs) >= least]
        figures[name] = round(fmean(own), 6) if own else None
    return figures


def ranks(documents: Sequence[str]) -> dict[str, float]:
    """Scores that keep this order. Given equal ones, trec_eval would order by name."""
    return {name: float(len(documents) - at) for at, name in enumerate(documents)}
