"""A collection in BEIR's layout, as the candidates that an entry node would have for each query."""

import json
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from overlayd.errors import BadInput
from overlayd.lab.data.corpus import read_corpus
from overlayd.lab.learn.letor import MAX_GRADE, read_lines
from overlayd.lab.learn.queries import Data, Judged, Queries
from overlayd.learn import features
from overlayd.podindex.extract.text import plain
from overlayd.ranking.analyzer import Analyzer
from overlayd.ranking.bm25 import Bm25
from overlayd.ranking.scoring import Statistics, best_first
from overlayd.rerank.candidates import Candidates
from overlayd.rerank.plugin import CANDIDATES

FOLDS = 5


@dataclass(frozen=True, slots=True)
class Collection:
    queries: dict[str, Judged]

    def held_out(self, seed: int) -> list[str]:
        """Any five seeds in a row hold out each query exactly once."""
        names = sorted(self.queries)
        order = np.random.default_rng(0).permutation(len(names))
        return [names[at] for at in order[seed % FOLDS :: FOLDS]]

    def fold(self, seed: int) -> Data:
        held_out = set(self.held_out(seed))
        # Gains are the grades, as trec_eval and BEIR have them.
        gains = np.arange(1.0 + max(query.judgements.max() for query in self.queries.values()))
        train = [query for name, query in self.queries.items() if name not in held_out]
        test = [query for name, query in self.queries.items() if name in held_out]
        return Data(Queries.of(train, gains), Queries.of(test, gains))


def read_collection(path: Path, analyser: str) -> Collection:
    folder = path.parent if path.is_file() else path
    if not (folder / "corpus.jsonl").is_file():
        raise BadInput(
            f"{folder} has no corpus.jsonl. Give a folder in BEIR's layout, "
            "or LETOR files with --train and --test."
        )
    judgements, texts = _judgements(folder), _queries(folder / "queries.jsonl")
    index = _Index(folder, Analyzer(analyser))
    queries = {
        name: index.judged(texts[name], grades)
        for name, grades in judgements.items()
        if name in texts and max(grades.values()) > 0
    }
    if len(queries) < FOLDS:
        raise BadInput(
            f"{folder} has {len(queries)} queries with a relevant document, and {FOLDS} are "
            "needed. Check that the judgements use the ids in queries.jsonl."
        )
    return Collection(queries)


class _Index:
    def __init__(self, folder: Path, analyzer: Analyzer) -> None:
        self._analyzer = analyzer
        self._names: list[str] = []
        self._titles: list[str] = []
        self._postings: defaultdict[str, dict[int, int]] = defaultdict(dict)
        lengths = []
        for document in read_corpus(folder / "corpus.jsonl").documents:
            text = plain(document.content.decode())
            if (analysis := analyzer.analyse(text.body)).terms:
                for term, count in analysis.terms.items():
                    self._postings[term][len(self._names)] = count
                self._names.append(document.path.removesuffix(".txt"))
                self._titles.append(text.title)
                lengths.append(analysis.length)
        self._lengths = np.array(lengths, int)

    def judged(self, query: str, grades: dict[str, int]) -> Judged:
        """Documents match with any term."""
        terms, judgements = self._analyzer.query_terms(query), np.array(list(grades.values()))
        postings = [self._postings[term] for term in terms]
        counts = np.zeros((len(terms), len(self._names)), int)
        for row, posting in zip(counts, postings, strict=True):
            row[list(posting)] = list(posting.values())
        repeats = list(terms.values())
        view = Statistics(len(self._names), int(self._lengths.sum()), tuple(map(len, postings)))
        scores = Bm25().score(counts, self._lengths, repeats, view)
        best = best_first(scores, np.arange(len(scores)), CANDIDATES)
        best = best[scores[best] > 0]
        if not len(best):
            return Judged(np.zeros((0, len(features.NAMES))), np.zeros(0), best, judgements)
        titles = [self._titles[at] for at in best]
        candidates = Candidates(
            list(terms), repeats, view, counts[:, best], self._lengths[best], scores[best], titles
        )
        return Judged(
            features.describe(candidates, self._analyzer, CANDIDATES),
            features.prior(scores[best]),
            np.array([grades.get(self._names[at], 0) for at in best]),
            judgements,
        )


def _queries(path: Path) -> dict[str, str]:
    queries = {}
    for number, line in enumerate(read_lines(path), 1):
        try:
            if line.strip():
                fields = json.loads(line)
                queries[str(fields["_id"])] = str(fields["text"])
        except (ValueError, LookupError, TypeError, RecursionError):
            raise BadInput(
                f'{path}, line {number}: write an object such as {{"_id": "1", "text": "wing"}}.'
            ) from None
    return queries


def _judgements(folder: Path) -> dict[str, dict[str, int]]:
    """From qrels.tsv, or from every file in qrels/, as the queries are split afresh."""
    grades: defaultdict[str, dict[str, int]] = defaultdict(dict)
    for path in sorted(folder.glob("qrels/*.tsv")) or [folder / "qrels.tsv"]:
        lines = [(n, line) for n, line in enumerate(read_lines(path), 1) if line.strip()]
        for number, line in lines:
            try:
                cells = line.strip().split("\t" if "\t" in line else None)
                query, *_, document, grade = (cell.strip().strip('"') for cell in cells)
                if float(grade) > MAX_GRADE or not float(grade).is_integer():
                    raise ValueError
                grades[query][document] = max(int(float(grade)), 0)
            except ValueError:
                if number != lines[0][0] or line.strip()[-1].isdigit():  # Not the header.
                    raise BadInput(
                        f"{path}, line {number}: write a query's id, a document's id and a whole "
                        f"grade up to {MAX_GRADE}, with tabs between."
                    ) from None
    return grades
