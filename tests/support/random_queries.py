"""Seeded files of several kinds, with the truth about each, and query trees to ask of them."""

import json
import os
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from overlayd.lab.data.corpus import Document
from tests.support.network import ALICE, BOB, network
from tests.support.oracle import split
from tests.support.tree_oracle import FILTERS, STOP_WORDS, Oracle, Record, start_of

# Words that share stems, beginnings and spellings, the commonest first.
WORDS = ["knee", "pain", "hip", "knees", "pains", "diabetes", "metformin", "diabetic", "insulin"]
WORDS += ["physio", "physiotherapy", "kneel", "hop", "paint", "metformine", "gout"]
PREFIXES = ["kne", "knees", "pain", "physio", "diabet", "diabetes", "ins", "th", "zz"]
NEAR = ["knee", "nkee", "hap", "pian", "metfromin", "metfromni", "diabetse", "dibaetse", "gouty"]
READERS = [None, ALICE, BOB, "https://stranger.example/#me"]
RULES = [*[("public",)] * 4, ("authenticated",), (ALICE,), (ALICE,), (ALICE, BOB), ()]
DATES = ["2024-02-29", "2025", "2025-06", "2025-12-31", "2026-01-01", "2026-02"]
TYPES = {"txt": "text/plain", "html": "text/html", "ttl": "text/turtle", "png": "image/png"}
TYPES["pdf"] = "application/pdf"
CLASSES = [f"https://vocab.example/ns#{name}" for name in ("Visit", "visit", "Drug")]
THINGS = ["https://things.example/Knee", "https://things.example/a?b=c", "urn:code:E11"]
_TYPE = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"
_SAYS, _ABOUT = "https://vocab.example/ns#says", "https://vocab.example/ns#about"


@dataclass(frozen=True)
class File:
    document: Document
    modified: int
    words: tuple = ()
    title: tuple = ()
    links: tuple = ()
    classes: tuple = ()


def some_words(dice, count, words=WORDS):
    return tuple(dice.choices(words, [1 / (at + 1) for at in range(len(words))], k=count))


def random_file(dice, server, pod, number, readers, words=WORDS):
    """Each server lacks some words, so that guided routing has something to skip."""
    words = [word for at, word in enumerate(words) if at < 2 or (at + server) % 4]
    words[2:2] = STOP_WORDS
    title, body = (some_words(dice, dice.randint(1, most), words) for most in (3, 10))
    kind = dice.choice(["txt", "txt", "txt", "html", "ttl", "ttl", "png", "pdf"])
    name = " ".join([*some_words(dice, dice.randint(0, 2), words), f"d{number}"])
    path = f"{dice.choice(['', '', 'gout/', 'knee/letters/'])}{name}.{kind}"
    modified = int(start_of(dice.choice(DATES))) + dice.choice([-1, 0, dice.randrange(10**6)])
    head, text = " ".join(title), " ".join(body)
    if kind == "txt":
        content, truth = f"{head}\n{text}".encode(), (title + body, title)
    elif kind == "html":
        content, truth = f"<h1>{head}</h1><p>{text}</p>".encode(), (title + body, title)
    elif kind == "ttl":
        thing, of_class = dice.choice(THINGS + CLASSES), dice.choice(CLASSES)
        content = f'<#it> a <{of_class}>; <{_ABOUT}> <{thing}>; <{_SAYS}> "{text}".'.encode()
        truth = body, (), (_TYPE, of_class, _ABOUT, thing, _SAYS), (of_class,)
    else:
        content, truth = {"png": b"\x89PNG\r\n\x1a\n" + bytes(40), "pdf": b"%PDF-"}[kind], ()
    return File(Document(server, pod, path, content, tuple(readers)), modified, *truth)


def random_files(dice, servers, count):
    return [
        random_file(dice, dice.randrange(servers), f"p{dice.randrange(3)}", n, dice.choice(RULES))
        for n in range(count)
    ]


def record_of(net, file, full=True):
    d, url = file.document, net.url(file.document)
    return Record(
        url=url,
        pod=f"{net.cluster.nodes[d.server].solid}{d.pod}/",
        path=d.path,
        server=f"n{d.server}",
        readers=d.readers,
        words=file.words,
        title=file.title or tuple(split(d.path.rpartition("/")[2])),  # As a hit shows it.
        type=TYPES[d.path.rpartition(".")[2]],
        modified=file.modified,
        links=file.links and (url + "#it", *file.links),
        classes=file.classes,
        full=full,
    )


@asynccontextmanager
async def network_of(folder, files, summary=lambda server, pod: "full", **blueprint):
    """Yields a network and its oracle."""
    summaries = {}

    def prepare(cluster):
        for file in files:
            d = file.document
            pod = Path(cluster.nodes[d.server].pods_dir, d.pod)
            os.utime(pod / d.path, (file.modified, file.modified))
            if (d.server, d.pod) not in summaries:
                summaries[d.server, d.pod] = chosen = summary(d.server, d.pod)
                path = pod / "overlayd-index" / "settings.json"
                choices = {"summary": chosen, "cache_seconds": 3600}
                path.write_text(json.dumps(json.loads(path.read_text()) | choices))

    async with network(folder, [f.document for f in files], prepare=prepare, **blueprint) as net:
        records = [
            record_of(net, f, summaries[f.document.server, f.document.pod] == "full") for f in files
        ]
        yield net, Oracle(records, blueprint.get("analyzer", "plain"))


class Trees:
    """Draws trees. With `basic`, of only what every summary answers exactly."""

    def __init__(self, dice, records, *, basic=False):
        self._dice, self._records, self._basic = dice, records, basic

    def tree(self, by="document"):
        dice = self._dice
        if by == "document" or dice.random() < 0.1:
            return self._tree(dice.randint(0, 3), 0.25)
        filters = [self._filter() for _ in range(dice.choice([0, 0, 1, 1, 2]))]
        words = self._tree(dice.randint(0, 2), 0)
        return ("and", (words, *filters)) if filters else words

    def _tree(self, depth, filters):
        dice = self._dice
        if not depth:
            return self._filter() if dice.random() < filters else self._term()
        parts = [self._tree(dice.randrange(depth), filters) for _ in range(dice.randint(2, 3))]
        kind = dice.choice(["and", "and", "or"])
        negated = 0.3 if kind == "and" else 0.1
        return kind, tuple(("not", part) if dice.random() < negated else part for part in parts)

    def _term(self):
        dice = self._dice
        kind = "word" if self._basic else dice.choice(["word", "word", "phrase", "prefix", "near"])
        if kind == "phrase":
            words, size = dice.choice(self._records).words, dice.choice([2, 2, 3])
            at = dice.randrange(max(1, len(words) - size + 1))
            real = len(words) >= size and dice.random() < 0.7
            return kind, words[at : at + size] if real else some_words(dice, 2)
        if kind == "word":
            return kind, some_words(dice, 1, [*WORDS, "absent", "d7"])[0]
        return kind, dice.choice(PREFIXES if kind == "prefix" else NEAR)

    def _filter(self):
        dice, record = self._dice, self._dice.choice(self._records)
        field = dice.choice(["pod", "server"] if self._basic else FILTERS)
        values = {
            "title": [*WORDS[:4], "knee pain"],
            "name": [*WORDS[:3], "gout", "letters", "txt"],
            "type": [*TYPES.values(), "pdf", "html", "image"],
            "pod": [record.pod],
            "server": [record.server],
            "class": CLASSES,
            "link": [*THINGS, *CLASSES, _ABOUT, THINGS[0].lower(), record.url + "#it"],
        }
        return field, dice.choice(values.get(field, DATES))


def render(dice, tree):
    """One of the ways in which a person might type it."""
    text = _render(dice, tree, "or")
    return text.rstrip(')"”') if dice.random() < 0.2 else text


def _render(dice, tree, within):
    kind, value = tree
    if kind == "not":
        return dice.choice(["-", "NOT "]) + _render(dice, value, kind)
    if kind in ("and", "or"):
        joints = [" OR ", "  OR "] if kind == "or" else [" ", " ", " AND ", "\t"]
        first, *rest = (_render(dice, part, kind) for part in value)
        text = first + "".join(dice.choice(joints) + part for part in rest)
        needed = within == "not" or (within, kind) == ("and", "or")
        return (
            dice.choice(["({})", "( {} )"]).format(text) if needed or dice.random() < 0.3 else text
        )
    quotes = dice.choice(['"{}"', "“{}”"])
    if kind == "phrase":
        return quotes.format(dice.choice([" ", ", "]).join(value))
    if kind in FILTERS:
        return f"{kind}:{quotes.format(value) if ' ' in value or dice.random() < 0.1 else value}"
    value = value.capitalize() if dice.random() < 0.1 else value
    if kind == "word":
        return dice.choice(["{}"] * 8 + [quotes, "({})"]).format(value)
    return value + {"prefix": "*", "near": "~"}[kind]


def random_options(dice):
    return {
        "reader": dice.choice(READERS),
        "match": dice.choice(["all", "all", "any"]),
        "by": dice.choice(["document", "document", "pod"]),
        "top": dice.choice([1, 3, 10, None]),
        "sort": dice.choice(["score", "score", "date"]),
        "offset": dice.choice([0, 0, 0, 1, 4]),
        "facets": dice.random() < 0.4,
    }
