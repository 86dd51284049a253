"""From a request to the query that a node runs: its tree, and the pieces that the rounds call.

Every node compiles the request for itself, and all get the same result. The default is BM25 over
the reader's view. Any other model or option is a *rewrite*: a function that returns the query with
some of its pieces replaced. `rerank/plugin.py` has examples.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from overlayd.catalog.matching import Matcher
from overlayd.catalog.summary import Keys
from overlayd.errors import BadInput
from overlayd.query.words import parse_words
from overlayd.ranking.analyzer import Analyzers
from overlayd.ranking.bm25 import Bm25
from overlayd.ranking.language_model import LanguageModel
from overlayd.ranking.scoring import Scorer, Scores
from overlayd.search.collector import BestFirst, Collector
from overlayd.search.rescorer import Rescorer
from overlayd.search.selector import Selector
from overlayd.search.statistics import StatisticsSource
from overlayd.wire.arrays import Integers
from overlayd.wire.request import Request
from overlayd.wire.rounds import Counts


@dataclass(frozen=True)
class CompiledQuery:
    """One reader's request, ready to run on one node."""

    request: Request
    reader: str | None
    matcher: Matcher  # Which documents match.
    statistics: StatisticsSource  # What their scores are relative to.
    selector: Selector  # Which servers and pods are ranked.
    scorer: Scorer  # What each match scores.
    collector: Collector  # Which matches are kept.
    rescorer: Rescorer  # How those are finally ordered.
    # Whether views are opened with all their terms, and not only the query's.
    every_term: bool = False
    # A lease shows only that a server lacks the query's terms. Is that enough to skip it?
    may_skip: bool = True
    # Whether a node's own counts bound its scores, which `shortlist.py` relies on.
    may_shortlist: bool = True

    @cached_property
    def terms(self) -> tuple[str, ...]:
        return tuple(term.text for term in self.matcher.query.terms)

    @property
    def repeats(self) -> tuple[int, ...]:
        return self.matcher.query.repeats

    def score(self, counts: Integers, lengths: Integers, totals: Counts) -> Scores:
        lengths, statistics = self.statistics.for_scoring(lengths, totals)
        return self.scorer.score(counts, lengths, self.repeats, statistics)

    def with_every_term(self) -> "CompiledQuery":
        """For a model that depends on terms outside the query. No filter can spare it a read."""
        return replace(self, every_term=True, may_skip=False, may_shortlist=False)


Rewrite = Callable[[CompiledQuery], CompiledQuery]


class QueryCompiler:
    """Holds the models and options that this node knows. Plug-ins add theirs when it starts."""

    def __init__(self, analyzers: Analyzers, keys: Keys) -> None:
        self._analyzers = analyzers
        self._keys = keys
        # Each is applied to every query, and returns it as it is unless the request asks for it.
        self.options: list[Rewrite] = []
        # The one that the request names is applied last.
        self.models: dict[str, Rewrite] = {
            "bm25": lambda query: query,
            "lm": lambda query: replace(query.with_every_term(), scorer=LanguageModel()),
        }

    def compile(
        self, request: Request, reader: str | None, version: str | None = None
    ) -> CompiledQuery:
        """`version` names the analyser, by default the network's. Raises BadInput."""
        analyzer = self._analyzers.named(version) if version else self._analyzers.current()
        parsed = parse_words(request.query, analyzer, request.match)
        if request.model not in self.models:
            names = ", ".join(self.models)
            raise BadInput(f"Unknown model {request.model[:40]!r}. The models are: {names}.")
        query = CompiledQuery(
            request,
            reader,
            Matcher(parsed, self._keys, analyzer, self._analyzers),
            StatisticsSource(),
            Selector(),
            Bm25(),
            BestFirst(request.top, titles=request.titles or request.top is not None),
            Rescorer(),
        )
        for rewrite in (*self.options, self.models[request.model]):
            query = rewrite(query)
        return query
