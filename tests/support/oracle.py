"""BM25 by brute force over ASCII text, sharing no code with overlayd."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from urllib.parse import unquote

import pytest


@dataclass(frozen=True)
class Text:
    url: str
    words: str
    readers: tuple


def may_read(readers, webid):
    return "public" in readers or (
        webid is not None and ("authenticated" in readers or webid in readers)
    )


def split(text):
    return re.findall("[a-z0-9]+", text.lower())


def name_words(url):
    return split(unquote(url.rpartition("/")[2]).rsplit(".", 1)[0])


def expected(texts, query, reader=None, match="all"):
    """Every match, as {url: (score, frequency)}. A file's name counts, but not in its length."""
    texts = [text for text in texts if may_read(text.readers, reader)]
    lengths = {t.url: len(split(t.words)) for t in texts}
    view = {t.url: Counter(split(t.words) + name_words(t.url)) for t in texts}
    words, found = split(query), {}
    mean = sum(lengths.values()) / max(len(view), 1)
    df = {word: sum(word in counts for counts in view.values()) for word in words}
    for url, counts in view.items():
        if (all if match == "all" else any)(word in counts for word in words):
            score = sum(
                math.log(1 + (len(view) - df[w] + 0.5) / (df[w] + 0.5))
                * counts[w]
                * 2.2
                / (counts[w] + 1.2 * (0.25 + 0.75 * (lengths[url] / mean if mean else 1)))
                for w in words
            )
            found[url] = score, sum(counts[word] for word in set(words))
    return found


def assert_exact(answer, truth, top=10, complete=True):
    """Any tied document is accepted at the cut."""
    assert answer.complete == complete, answer.nodes.failed
    assert answer.total == len(truth)
    best = sorted((score for score, _ in truth.values()), reverse=True)[:top]
    assert [hit.score for hit in answer.hits] == pytest.approx(best, rel=1e-9)
    assert len({hit.url for hit in answer.hits}) == len(answer.hits)
    for hit in answer.hits:
        assert (hit.score, hit.frequency) == pytest.approx(truth[hit.url], rel=1e-9)
