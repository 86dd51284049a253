"""A request as every node understands it."""

from dataclasses import dataclass

import msgspec
import numpy as np

from overlayd.catalog.summary import Hashes, Keys
from overlayd.errors import BadInput
from overlayd.ranking.analyzer import Analyzer
from overlayd.ranking.registry import Model, Models
from overlayd.ranking.scoring import Scores, Statistics
from overlayd.wire.arrays import Integers
from overlayd.wire.request import MAX_QUERY_TERMS, SELECT, Request
from overlayd.wire.rounds import Counts


@dataclass(frozen=True, slots=True)
class Question:
    request: Request  # Its top is the number of candidates, if the model re-ranks.
    terms: tuple[str, ...]
    repeats: tuple[int, ...]
    hashes: Hashes
    model: Model
    top: int | None  # As the reader asked.
    # At the entry node alone: put hits in order of frequency, and of score only where that ties.
    by_frequency: bool = False

    @classmethod
    def of(
        cls, request: Request, analyzer: Analyzer, keys: Keys, models: Models | None = None
    ) -> "Question":
        terms = analyzer.query_terms(request.query)
        if not terms and any(map(str.isalnum, request.query)):
            raise BadInput(
                'The query has only stop words, such as "the" and "of", which are not indexed. '
                "Add a more specific word."
            )
        if not terms:
            raise BadInput("The query is empty. Give at least one word to search for.")
        if len(terms) > MAX_QUERY_TERMS:
            raise BadInput(f"The query has {len(terms)} terms. The limit is {MAX_QUERY_TERMS}.")
        model, top = (models or Models()).named(request.model), request.top
        if model.vectors and top is None:
            raise BadInput(
                f"The model {request.model} re-ranks BM25's best {model.candidates}, or as many "
                "as you ask for, and cannot give all hits. Give a top."
            )
        if model.vectors == "w2v" and request.statistics == "global":
            raise BadInput("Word2Vec is trained on the reader's view, and has no global form.")
        if model.candidates and top:
            request = msgspec.structs.replace(request, top=max(top, model.candidates))
        return cls(request, tuple(terms), tuple(terms.values()), keys.terms(terms), model, top)

    @property
    def selects(self) -> bool:
        return self.request.route == SELECT

    @property
    def overall(self) -> bool:
        return self.request.statistics == "global"

    def score(self, counts: Integers, lengths: Integers, totals: Counts) -> Scores:
        lengths, view = self.measured(lengths, totals)
        return self.model.scorer.score(counts, lengths, self.repeats, view)

    def measured(self, lengths: Integers, totals: Counts) -> tuple[Integers, Statistics]:
        basis = totals.overall or totals
        view = Statistics(basis.documents, basis.length, basis.frequencies, basis.postings)
        if extra := totals.unmeasured:
            # They are scored at the mean length, and count only where there is nothing else.
            if not view.documents:
                size = extra.documents
                view = Statistics(size, size, extra.frequencies, size)
            lengths = np.where(lengths, lengths, view.length / max(view.documents, 1))
        return lengths, view
