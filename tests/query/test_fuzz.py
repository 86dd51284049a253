"""Any text is a query or is refused. tools/fuzz runs more cases, from other seeds."""

import os
import random
import time
from collections import Counter

import pytest
import structlog

from overlayd.errors import BadInput
from overlayd.query.web import parse_web
from overlayd.query.words import parse_words
from overlayd.ranking.analyzer import VERSIONS, Analyzer
from overlayd.wire.request import MAX_QUERY_LENGTH, Request
from tests.support.random_queries import network_of, random_files, random_options

CASES = int(os.environ.get("FUZZ_CASES", 600))
SEED = os.environ.get("FUZZ_SEED", "0")
# Of this thread's own time, so a busy machine does not use it up.
MAX_SECONDS = 2.0

WORDS = [
    "knee",
    "pains",
    "the",
    "A",
    "a",
    "or",
    "not",
    "e-mail",
    "E11.9",
    "c++",
    "Müller",
    "糖尿病",
]
WORDS += ["İ", "ﬁ", "½", "🦵", "I'll", "2,5", "\u0301", "\u200d", "x" * 70, "\U0010ffff", "\0", "_"]
MARKS = [*'()""“”-*~:<>[]\\,.%\n\u00a0', " -", " OR ", " AND ", " NOT ", "* ", "~ ", "~2", "**"]
FIELDS = [f" {name}:" for name in ("title", "name", "type", "pod", "server", "class", "link")]
FIELDS += [" after:2025", " before:9999-12-31", " after:0001", " pod:http://", " type:[z-a]*"]


def noise(dice):
    kinds = dice.choices([WORDS, [" "], MARKS, FIELDS], [5, 4, 4, 1], k=dice.randint(1, 14))
    text = "".join(map(dice.choice, kinds))
    return (text * MAX_QUERY_LENGTH)[:MAX_QUERY_LENGTH] if dice.random() < 0.02 else text


def outcome(parse, *arguments):
    try:
        return parse(*arguments)
    except BadInput as error:
        return str(error)


@pytest.mark.parametrize("version", VERSIONS)
def test_any_text_is_parsed_or_refused_in_bounded_time(version):
    dice, analyzer, refused = random.Random(SEED + version), Analyzer(version), Counter()
    repeated = [(piece * MAX_QUERY_LENGTH)[:MAX_QUERY_LENGTH] for piece in MARKS + FIELDS]
    repeated += [f"link:{text[5:]}" for text in repeated] + ["a*" * 2048, "(a OR -" * 585]
    for text in [*repeated, *(noise(dice) for _ in range(3 * CASES))]:
        start = time.thread_time()
        try:
            query = outcome(parse_web, text, analyzer, dice.choice(["all", "any"]))
            assert time.thread_time() - start < MAX_SECONDS
        except Exception as error:
            error.add_note(f"The query was {text!r}")
            raise
        refused[isinstance(query, str)] += 1
    assert refused[False] > refused[True] > 0


@pytest.mark.parametrize("version", VERSIONS)
def test_plain_words_are_the_same_query_in_both_syntaxes(version):
    dice, analyzer = random.Random(SEED + version), Analyzer(version)
    for _ in range(CASES):
        words = dice.choices(WORDS, k=dice.randint(1, 6))
        text = "".join(
            word + dice.choice([" ", " ", ", ", "-", " (", ") ", ": "]) for word in words
        )
        asked = text, analyzer, dice.choice(["all", "any"])
        assert outcome(parse_web, *asked) == outcome(parse_words, *asked), text


async def test_any_text_is_answered_in_full_or_refused(tmp_path):
    dice, outcomes = random.Random(SEED), Counter()

    def summary(server, pod):
        return {"p0": "counts", "p1": "bloom"}.get(pod, "full")

    files = random_files(dice, 2, 30)
    async with network_of(tmp_path, files, summary, analyzer="english") as (net, _):
        with structlog.testing.capture_logs() as logs:
            for _ in range(CASES // 2):
                text, options = noise(dice), random_options(dice)
                reader, start = options.pop("reader"), time.thread_time()
                try:
                    request = Request(text, syntax="web", **options)
                    answer = await net.nodes[0].engine.entry.search(request, reader)
                    assert answer.complete, answer.nodes.failed
                    assert time.thread_time() - start < MAX_SECONDS
                    outcomes[bool(answer.hits)] += 1
                except BadInput:
                    outcomes["refused"] += 1
                except Exception as error:
                    error.add_note(f"The query was {text!r}, with {options}")
                    raise
    assert [entry for entry in logs if entry["log_level"] == "error"] == []
    assert outcomes.keys() == {True, False, "refused"}
