"""A pod and an index container held in memory, and an oracle for what its index should say."""

from collections import Counter

import trio

from overlayd.env import Env
from overlayd.errors import Unavailable
from overlayd.podindex.indexer.update import read_notes, tidy, update_index
from overlayd.podindex.reader import IndexFiles
from overlayd.podindex.settings import Settings
from overlayd.podindex.sources.source import Note, Resource, Survey, Text
from overlayd.ranking.analyzer import Analyzer

POD = "https://pods.example/ada/"
ADA, BOB, CY = (f"https://{name}.example/#me" for name in ("ada", "bob", "cy"))
WORDS = [f"w{number}" for number in range(40)]
BEFORE = {"a": ("knee pain", {ADA, BOB}), "b": ("cough", {ADA}), "c": ("rash", {"public"})}
AFTER = {"a": ("knee pain", {ADA, CY}), "b": ("fever fever", {ADA}), "d": ("gout", {"public"})}


class Still(Env):
    def now(self):
        return 1_700_000_000.0

    async def offload(self, work):
        return work()


class Pod:
    """`documents` gives each path its text and audiences. None is a text that cannot be read."""

    pod, overtaken, media_type = POD, False, "text/plain"

    def __init__(self, documents):
        self.documents, self.was_read = documents, []

    async def survey(self, exclude=()):
        resources = (
            Resource(
                POD + path, repr(text), frozenset(audiences), self.media_type, 1, 1_600_000_000
            )
            for path, (text, audiences) in sorted(self.documents.items())
        )
        return Survey(tuple(resources), (), frozenset())

    async def read(self, resources):
        paths = [resource.url.removeprefix(POD) for resource in resources]
        self.was_read += paths
        return [self.text(path) for path in paths]

    def text(self, path):
        text = self.documents[path][0]
        return Note(POD + path, "skipped: corrupt") if text is None else Text(path, text)


class Killed(OSError):
    pass


class Container:
    """Dies at its `life`th write, with the share `kept` of it on disk, as a server may leave it."""

    def __init__(self, files=(), life=None, kept=None, rng=None):
        self.files, self.written = dict(files), []
        self._life, self._kept, self._rng = life, kept, rng

    async def names(self):
        await self._travel()
        return set(self.files)

    async def get(self, name):
        await self._travel()
        return self.files.get(name)

    async def put(self, name, content):
        await self._travel()
        self._write(name, content)

    async def delete(self, name):
        await self._travel()
        self._write(name, None)

    async def replace(self, name, old, new):
        await self._travel()
        if self.files.get(name) != old:
            raise Unavailable("another indexer was first")
        self._write(name, new)

    async def _travel(self):
        await trio.sleep(self._rng.expovariate(1) ** 4 if self._rng else 0)

    def _write(self, name, content):
        if self._life is not None:
            self._life -= 1
            if self._life == -1 and content and self._kept is not None:
                self.files[name] = content[: int(len(content) * self._kept)]
            if self._life < 0:
                raise Killed
        if content is None:
            self.files.pop(name, None)
        else:
            self.files[name] = content
            self.written.append(name)


async def index(pod, container, summary="counts", analyzer="plain", **options):
    pod = pod if isinstance(pod, Pod) else Pod(pod)
    while True:
        update = await update_index(
            pod,
            container,
            Settings(owner=ADA, summary=summary),
            Analyzer(analyzer),
            Still(),
            **options,
        )
        if await tidy(container, update, options.get("gate")):
            return update


async def fresh(documents, summary="counts"):
    await index(documents, container := Container(), summary)
    return container.files


async def contents(files, terms=None):
    """What the index says, read as a node reads it: {(audience, path, term): count}."""
    reader = IndexFiles(Container(files).get, Still())
    manifest, found = await reader.manifest(), {}
    await read_notes(Container(files), manifest)
    for audience, number in manifest.audiences.items():
        one = manifest.indexes[number]
        paths = [path for entry in one.names for path in (await reader.names(entry)).paths]
        _, postings = await reader.postings(one, terms)
        words = [
            w for w, n in zip(postings.terms, postings.frequencies, strict=True) for _ in range(n)
        ]
        for word, slot, count in zip(words, postings.slots, postings.counts, strict=True):
            found[audience, paths[slot], word] = count
    return found


def truth(documents):
    """A document holds its words and its name, which must be one word."""
    return {
        (audience, path, word): count
        for path, (text, audiences) in documents.items()
        for audience in audiences
        for word, count in Counter([*(text or "").split(), path]).items()
    }


def random_document(rng):
    text = " ".join(rng.choices(WORDS, k=rng.randint(0, 12))) if rng.random() < 0.9 else None
    return text, rng.choice([{"public"}, {ADA}, {ADA, BOB}, {BOB, CY}, {ADA, BOB, CY}])
