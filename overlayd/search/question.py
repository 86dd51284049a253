"""A request as every node understands it."""

from dataclasses import dataclass

import numpy as np

from overlayd.catalog.summary import Hashes, Keys
from overlayd.errors import BadInput
from overlayd.ranking.analyzer import Analyzer
from overlayd.ranking.models import Model, Scores, Statistics, model_named
from overlayd.wire.arrays import Integers
from overlayd.wire.request import MAX_QUERY_TERMS, Request
from overlayd.wire.rounds import Counts


@dataclass(frozen=True, slots=True)
class Question:
    request: Request
    terms: tuple[str, ...]
    repeats: tuple[int, ...]
    hashes: Hashes
    model: Model

    @classmethod
    def of(cls, request: Request, analyzer: Analyzer, keys: Keys) -> "Question":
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
        model = model_named(request.model)
        return cls(request, tuple(terms), tuple(terms.values()), keys.terms(terms), model)

    def score(self, counts: Integers, lengths: Integers, totals: Counts) -> Scores:
        view = Statistics(totals.documents, totals.length, totals.frequencies)
        if extra := totals.unmeasured:
            # They are scored at the mean length, and count only where there is nothing else.
            if not view.documents:
                view = Statistics(extra.documents, extra.documents, extra.frequencies)
            lengths = np.where(lengths, lengths, view.length / max(view.documents, 1))
        return self.model.score(counts, lengths, self.repeats, view)
