"""Adds this package's models and options to a node's search.

Each is a rewrite for the query compiler. It imports its module when a query first asks for it,
so a node that only runs BM25 loads none of them.
"""

from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import trio

from overlayd.errors import BadInput, Refused
from overlayd.rerank.word2vec import FOLDER, OPERATION
from overlayd.search.collector import BestFirst
from overlayd.search.compiler import CompiledQuery
from overlayd.search.engine import Engine
from overlayd.wire.request import SELECT

if TYPE_CHECKING:
    from overlayd.rerank.global_statistics import GlobalFigures
    from overlayd.rerank.word2vec.worker import Word2VecWorker

# How many of BM25's best a re-ranking model sees, unless the query's top is larger.
CANDIDATES = 100

Measure = Literal["cosine", "euclidean"]


class RerankPlugin:
    """`folder` is where Word2Vec models are kept. `global_statistics` is the operator's opt-in."""

    def __init__(self, engine: Engine, folder: Path | None, *, global_statistics: bool) -> None:
        self._engine = engine
        self._folder = folder and folder / FOLDER
        self._gives_global = global_statistics
        self._word2vec_used = trio.Event()
        compiler = engine.compiler
        compiler.options += [self._global_statistics, self._source_selection]
        for name, rewrite in (("tfidf", self._tfidf), ("w2v", self._word2vec)):
            compiler.models[f"{name}-cosine"] = partial(rewrite, "cosine")
            compiler.models[f"{name}-euclidean"] = partial(rewrite, "euclidean")
        # Its rescorer works at the entry node alone, and `learn/` supplies it there.
        compiler.models["learned"] = _with_candidates
        engine.mesh.serve(OPERATION, lambda sender, body: self._worker.on_call(sender, body))

    async def run(self) -> None:
        # Stored models must be watched from the start, whether or not anyone searches with them.
        if not (self._folder and any(self._folder.glob("*"))):
            await self._word2vec_used.wait()
        await self._worker.run()

    def _global_statistics(self, query: CompiledQuery) -> CompiledQuery:
        if query.request.statistics != "global":
            return query
        from overlayd.rerank.global_statistics import GlobalStatistics

        query = query.only_for_words("A search with global statistics")
        source = GlobalStatistics(self._figures, query.matcher.hashes)
        return replace(query, statistics=source, may_skip=False, may_shortlist=False)

    def _source_selection(self, query: CompiledQuery) -> CompiledQuery:
        if query.request.route != SELECT:
            return query
        from overlayd.rerank.source_selection import SourceSelector

        selector = SourceSelector(query.only_for_words("The route select"))
        return replace(query, selector=selector, may_shortlist=False)

    def _tfidf(self, measure: Measure, query: CompiledQuery) -> CompiledQuery:
        from overlayd.rerank.tfidf import TfIdfRescorer

        query = _for_vectors(query)
        return replace(query, rescorer=TfIdfRescorer(query, measure, self._engine.env))

    def _word2vec(self, measure: Measure, query: CompiledQuery) -> CompiledQuery:
        from overlayd.rerank.word2vec.rescorer import Word2VecRescorer

        query = _for_vectors(query)
        if query.request.statistics == "global":
            raise BadInput("Word2Vec is trained on the reader's view, and has no global form.")
        rescorer = Word2VecRescorer(query, measure, self._engine.env, lambda: self._worker)
        return replace(query, rescorer=rescorer)

    @cached_property
    def _figures(self) -> "GlobalFigures | None":
        from overlayd.rerank.global_statistics import GlobalFigures

        return GlobalFigures(self._engine.views) if self._gives_global else None

    @cached_property
    def _worker(self) -> "Word2VecWorker":
        from overlayd.rerank.word2vec.worker import Word2VecWorker

        if self._folder is None:
            raise Refused("it has no folder in which to keep models")
        engine = self._engine
        self._word2vec_used.set()
        return Word2VecWorker(engine.mesh, engine.views, engine.gate, self._folder)


def _with_candidates(query: CompiledQuery) -> CompiledQuery:
    query = query.only_for_documents(f"The model {query.request.model}")
    depth = query.request.depth
    return replace(query, collector=BestFirst(max(depth, CANDIDATES))) if depth else query


def _for_vectors(query: CompiledQuery) -> CompiledQuery:
    if query.request.top is None:
        raise BadInput(
            f"The model {query.request.model} re-ranks BM25's best {CANDIDATES}, or as many "
            "as you ask for, and cannot give all hits. Give a top."
        )
    return _with_candidates(
        query.only_for_words(f"The model {query.request.model}")
    ).with_every_term()
