"""The answer to a query tree, by brute force. It shares no code with overlayd.

A tree is a tuple: ("word", w), ("phrase", words), ("prefix", p), ("near", w), ("and", parts),
("or", parts), ("not", part), or a filter such as ("type", "pdf"). Text is lower-case ASCII.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

import pytest
import Stemmer

from tests.support.oracle import may_read, split

TERMS = ("word", "phrase", "prefix", "near")
FILTERS = ("title", "name", "type", "after", "before", "pod", "server", "class", "link")
STOP_WORDS = ("the", "of", "in")  # Those that the tests write.
COMMON_TYPES = {"pdf": "application/pdf", "html": "text/html", "png": "image/png"}
_english = cache(Stemmer.Stemmer("english").stemWord)


@dataclass(frozen=True)
class Record:
    """All that is true of one document, whatever its pod's summary can tell."""

    url: str
    pod: str
    path: str
    server: str
    readers: tuple
    words: tuple
    title: tuple
    type: str
    modified: int
    links: tuple = ()
    classes: tuple = ()
    full: bool = True


@dataclass(frozen=True)
class Match:
    score: float
    frequency: int
    server: str
    type: str | None
    modified: int | None


def leaves(tree, above=()):
    """Each with the operators above it."""
    kind, value = tree
    if kind in TERMS or kind in FILTERS:
        yield tree, above
    else:
        for part in [value] if kind == "not" else value:
            yield from leaves(part, (*above, kind))


def scored(tree):
    return [leaf for leaf, above in leaves(tree) if leaf[0] in TERMS and "not" not in above]


def is_refused(tree, by):
    found = list(leaves(tree))
    misplaced = any(leaf[0] in FILTERS and {"or", "not"} & set(above) for leaf, above in found)
    return all("not" in above for _, above in found) or (by == "pod" and misplaced)


def widened(tree):
    """For `match: any`: one of the words will do, while exclusions and filters still hold."""
    kind, value = tree
    if kind == "or":
        return "or", tuple(map(widened, value))
    if kind != "and":
        return tree
    parts = list(_conjuncts(tree))
    either = tuple(widened(part) for part in parts if scored(part))
    holding = tuple(part for part in parts if not scored(part))
    return "and", (*holding, ("or", either)) if either else holding


def _conjuncts(tree):
    if tree[0] == "and":
        for part in tree[1]:
            yield from _conjuncts(part)
    else:
        yield tree


@cache
def edits(a, b):
    """Insertions, deletions, replacements and swaps of neighbours."""
    if not a or not b:
        return len(a + b)
    ways = [edits(a[1:], b) + 1, edits(a, b[1:]) + 1, edits(a[1:], b[1:]) + (a[0] != b[0])]
    if len(a) > 1 and a[:2] == b[:2][::-1]:
        ways.append(edits(a[2:], b[2:]) + 1)
    return min(ways)


def start_of(date):
    year, month, day = [*map(int, date.split("-")), 1, 1][:3]
    return datetime(year, month, day, tzinfo=UTC).timestamp()


def written(seconds):
    return seconds and datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Oracle:
    def __init__(self, records, analyzer="plain"):
        self.records = list(records)
        self.english = analyzer.startswith("english")
        self.names = not analyzer.endswith("/1")
        self.count = cache(self._count)

    def stem(self, word):
        return _english(word) if self.english else word

    def file_words(self, record):
        return split(record.path.rpartition("/")[2].rsplit(".", 1)[0]) if self.names else []

    def view(self, reader):
        # Version 1 of an analyser leaves out a file that has no text.
        return [r for r in self.records if may_read(r.readers, reader) and (self.names or r.words)]

    def length(self, record):
        return sum(not (self.english and word in STOP_WORDS) for word in record.words)

    def starts(self, wanted, words):
        wanted, words = list(map(self.stem, wanted)), list(map(self.stem, words))
        return sum(words[at : at + len(wanted)] == wanted for at in range(len(words)))

    def _count(self, term, record):
        kind, value = term
        words = [*record.words, *self.file_words(record)]
        if kind == "phrase":
            return self.starts(value, record.words)
        if kind == "prefix":
            return sum(word.startswith(value) for word in words)
        if kind == "near":
            return sum(edits(value, word) <= (2 if len(value) >= 9 else 1) for word in words)
        return self.starts([value], words)

    def passes(self, test, record):
        field, value = test
        if field in ("title", "name"):
            words = record.title if field == "title" else split(record.path)
            return self.starts(value.split(), words) > 0
        if field == "type":
            return COMMON_TYPES.get(value, value) in (record.type, record.type.split("/")[0])
        if field in ("after", "before"):
            return (record.modified >= start_of(value)) == (field == "after")
        if field in ("class", "link"):
            return value in (record.classes if field == "class" else record.links)
        return value == getattr(record, field)

    def _holds(self, leaf, record, excluded, at_best):
        kind, value = leaf
        if at_best and not record.full and kind not in ("word", "pod", "server"):
            if kind in FILTERS:
                return excluded  # Whichever leaves the document out.
            if kind == "phrase":
                return not excluded and all(self.count(("word", w), record) for w in value)
            leaf = "word", value
        return self.passes(leaf, record) if kind in FILTERS else self.count(leaf, record) > 0

    def _matches(self, tree, records, at_best, excluded=False):
        kind, value = tree
        if kind == "not":
            return not self._matches(value, records, at_best, not excluded)
        if kind in ("and", "or"):
            parts = [self._matches(part, records, at_best, excluded) for part in value]
            return all(parts) if kind == "and" else any(parts)
        return any(self._holds(tree, record, excluded, at_best) for record in records)

    def answer(self, tree, reader=None, match="all", by="document", *, at_best=False):
        """Every match, by URL. `at_best` matches as each pod's summary allows; scores stay true."""
        units = defaultdict(list)
        for record in self.view(reader):
            units[record.pod if by == "pod" else record.url].append(record)
        terms = scored(tree)
        filters = [leaf for leaf, _ in leaves(tree) if leaf[0] in FILTERS] if by == "pod" else []
        tree = widened(tree) if match == "any" else tree
        lengths = {url: sum(map(self.length, records)) for url, records in units.items()}
        mean = sum(lengths.values()) / max(len(units), 1)
        df = {t: sum(any(self.count(t, r) for r in rs) for rs in units.values()) for t in terms}
        found = {}
        for url, records in units.items():
            counted = [
                r for r in records if all(self._holds(f, r, False, at_best) for f in filters)
            ]
            if not counted or not self._matches(tree, counted, at_best):
                continue
            tf = {term: sum(self.count(term, record) for record in counted) for term in terms}
            damping = 1.2 * (0.25 + 0.75 * (lengths[url] / mean if mean else 1))
            score = sum(
                math.log(1 + (len(units) - df[t] + 0.5) / (df[t] + 0.5))
                * (tf[t] * 2.2 / (tf[t] + damping))
                for t in terms
            )
            first = counted[0]
            kind = first.type if first.full and by == "document" else None
            date = max(record.modified for record in counted) if first.full else None
            # Two words with one stem are one term, written twice.
            distinct = {self.stem(t[1]) if t[0] == "word" else t: n for t, n in tf.items()}
            found[url] = Match(score, sum(distinct.values()), first.server, kind, date)
        return found


def facets_of(truth, by):
    matches = truth.values()
    return {
        "type": Counter(m.type or "unknown" for m in matches if by == "document"),
        "year": Counter(written(m.modified)[:4] if m.modified else "unknown" for m in matches),
        "server": Counter(m.server for m in matches),
    }


def assert_answers(answer, truth, tree, *, scores=True, **options):
    """Any tied hit is accepted at a cut. Without `scores`, they are not held to the truth."""
    top, offset, hits = options.get("top", 10), options.get("offset", 0), answer.hits
    page = slice(offset, top and offset + top)
    assert answer.complete, answer.nodes.failed
    assert set(hits.url) <= truth.keys()
    assert answer.total == len(truth)
    assert len(set(hits.url)) == len(hits) == len(list(truth)[page])
    for hit in hits:
        match = truth[hit.url]
        assert (hit.node, hit.type) == (match.server, match.type)
        assert hit.modified == written(match.modified)
        if scores:
            assert (hit.score, hit.frequency) == pytest.approx((match.score, match.frequency), 1e-9)
    if options.get("sort") == "date" or not scored(tree):
        newest = sorted((match.modified or 0 for match in truth.values()), reverse=True)
        assert [truth[url].modified or 0 for url in hits.url] == newest[page]
    elif scores:
        best = sorted((match.score for match in truth.values()), reverse=True)
        assert hits.score == pytest.approx(best[page], rel=1e-9)
    by = options.get("by", "document")
    assert answer.facets == (facets_of(truth, by) if options.get("facets") else None)
