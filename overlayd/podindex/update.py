"""Bringing a pod's index up to date, reading and writing only what has changed."""

import hashlib
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import msgspec

from overlayd.env import Env
from overlayd.errors import Malformed
from overlayd.podindex import format
from overlayd.podindex.build import Document, Vocabulary, build, recover
from overlayd.podindex.format import Ledger, Manifest
from overlayd.podindex.settings import Settings
from overlayd.podindex.source import Note, Resource, Source, Survey, Text
from overlayd.podindex.store import Store, Withdrawn, publish, read_manifest, remove
from overlayd.ranking.analyzer import Analyzer
from overlayd.solid.access import common
from overlayd.tasks import each
from overlayd.wire import paths, schema

# Documents are read in batches, which bound memory and how long a cancellation waits.
BATCH_DOCUMENTS = 64
BATCH_BYTES = 16 * 2**20
MAX_NOTES = 10_000
# A ledger up to this size, that of about 70 documents, is kept in the manifest. That saves a PUT.
INLINE_LEDGER_BYTES = 4096

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Update:
    manifest: Manifest
    read: int  # Documents.
    written: int  # Index files.
    # For `tidy` to remove once the node has the new manifest, so that no query misses a file.
    obsolete: frozenset[str]
    survey: Survey


class _Contents:
    """A pod's documents as they become known, from the old index or by reading them."""

    def __init__(self) -> None:
        self.vocabulary = Vocabulary()
        self.documents: dict[str, Document] = {}
        self.skipped: dict[str, str] = {}
        self.try_again: set[str] = set()
        self.regranted: set[str] = set()  # Taken from the old index, but for other readers.

    def __contains__(self, path: str) -> bool:
        return path in self.documents or path in self.skipped

    def add(self, batch: list[str], texts: list[Text | Note], analyzer: Analyzer) -> None:
        for path, text in zip(batch, texts, strict=True):
            if isinstance(text, Note):
                self.skipped[path] = text.reason
                if text.passing:
                    self.try_again.add(path)
            elif terms := analyzer.document_terms(text.body):
                self.documents[path] = self.vocabulary.document(path, text.title, terms)
            else:
                self.skipped[path] = ""


async def update_index(
    source: Source,
    store: Store,
    settings: Settings,
    analyzer: Analyzer,
    env: Env,
    progress: Progress | None = None,
    *,
    rebuild: bool = False,
    before_writing: Callable[[], Awaitable[None]] | None = None,
) -> Update:
    """Reading can take long, so `before_writing` may look again at whether writing is safe."""
    pod = source.pod
    present = await store.names()
    current, old = await _old_manifest(store, present, pod, analyzer)
    excluded = settings.excluded_urls(pod)
    survey = await source.survey(excluded)
    digest = partial(_fingerprint, survey, settings)
    small = len(survey.resources) + len(survey.notes) <= BATCH_DOCUMENTS
    fingerprint = digest() if small else await env.offload(digest)
    # Only files that a whole manifest names are trusted: a killed writer may have left halves.
    whole = old.files() & present if old and not rebuild else set()
    intact = old is not None and whole == old.files()
    if old and intact and fingerprint and old.fingerprint == fingerprint:
        return Update(old, 0, 0, _obsolete(present, old), survey)

    resources = {r.url.removeprefix(pod): r for r in survey.resources if r.audiences}
    contents = _Contents()
    if old and intact:
        try:
            await _reuse(old, store, resources, contents, env)
        except Malformed:
            contents, whole = _Contents(), set()
    unread = [path for path in resources if path not in contents]
    done = 0
    # The last batch is analysed with the assembly, which saves a small pod a hop to a thread.
    analyse: Callable[[], None] | None = None
    for batch in _batches(unread, resources):
        if analyse:
            await env.offload(analyse)
        texts = await source.read([resources[path] for path in batch])
        analyse = partial(contents.add, batch, texts, analyzer)
        done += len(batch)
        if progress:
            progress(done, len(unread))

    if source.overtaken or contents.regranted:
        _hold_back(resources, unread, contents, await source.survey(excluded))

    def assemble() -> tuple[Manifest, dict[str, bytes]]:
        if analyse:
            analyse()
        readable = [(doc, resources[path].audiences) for path, doc in contents.documents.items()]
        built = build(readable, contents.vocabulary)
        ledger = Ledger(
            format.VERSION,
            count=len(resources),
            paths="\n".join(resources),
            stamps="\n".join(
                "" if path in contents.try_again else _ledger_stamp(resource)
                for path, resource in resources.items()
            ),
            skipped=dict(sorted(contents.skipped.items())),
            notes=tuple(sorted((note.url, note.reason) for note in survey.notes)[:MAX_NOTES]),
            readers=b"".join(
                _readers_digest(resource.audiences) for resource in resources.values()
            ),
        )
        kept: str | Ledger = ledger
        if len(schema.dump(ledger)) > INLINE_LEDGER_BYTES:
            content = format.dump(ledger)
            built.files[kept := format.file_name(content)] = content
        manifest = Manifest(
            format.VERSION,
            pod=pod,
            owner=settings.owner,
            analyzer=analyzer.version,
            summary=settings.summary,
            cache_seconds=settings.cache_seconds,
            built=env.now(),
            fingerprint=b"" if contents.try_again else fingerprint,
            documents=sum(bool(audiences) for _, audiences in readable),
            notes=len(_notes(ledger, pod)),
            ledger=kept,
            indexes=built.indexes,
            audiences=built.audiences,
        )
        return manifest, built.files

    manifest, files = await env.offload(assemble)
    if old and msgspec.structs.replace(manifest, built=old.built) == old:
        manifest = old
    # Servers write in place, so writing a sound file again could cut off one that is in use.
    doubtful = sorted(files.keys() & present - whole)
    found = await each(doubtful, store.get)
    whole |= {name for name, content in zip(doubtful, found, strict=True) if content == files[name]}
    missing = [name for name in files if name not in whole]
    if before_writing and (missing or manifest is not old):
        await before_writing()
    await each(missing, lambda name: store.put(name, files[name]))
    if manifest is not old:
        await publish(store, current, format.dump(manifest))
        # Until now, another indexer could have taken these files for leftovers.
        listed = await store.names()
        if format.MANIFEST in listed:
            await each(sorted(files.keys() - listed), lambda name: store.put(name, files[name]))
    return Update(manifest, len(unread), len(missing), _obsolete(present, manifest), survey)


async def tidy(store: Store, update: Update) -> bool:
    """Remove the obsolete files. False if another indexer came to need one: update again."""

    async def in_use() -> set[str]:
        try:
            return (await read_manifest(store.get)).files()
        except Withdrawn:
            return set()

    if not update.obsolete:
        return True
    unused = update.obsolete - await in_use()
    await remove(store, unused)
    return not unused & await in_use()


async def read_notes(store: Store, manifest: Manifest) -> list[Note]:
    """What was skipped or left out, for the owner."""
    return _notes(await read_ledger(store, manifest, Env()), manifest.pod)


async def read_ledger(store: Store, manifest: Manifest, env: Env) -> Ledger:
    if isinstance(manifest.ledger, Ledger):
        return manifest.ledger
    return await env.offload(partial(format.load, await _file(store, manifest.ledger), Ledger))


def _notes(ledger: Ledger, pod: str) -> list[Note]:
    skipped = [(pod + path, reason) for path, reason in ledger.skipped.items() if reason]
    return [Note(url, reason) for url, reason in sorted([*skipped, *ledger.notes])]


async def _old_manifest(
    store: Store, present: set[str], pod: str, analyzer: Analyzer
) -> tuple[bytes | None, Manifest | None]:
    """The manifest file as it stands, and the index to build on, if there is a usable one."""
    if format.MANIFEST not in present:
        return None, None
    current = await store.get(format.MANIFEST)
    try:
        old = format.load(current or b"", Manifest)
    except format.UnknownVersion:
        raise
    except Malformed:
        # A writer died while it replaced the manifest. Finish its work before starting ours.
        try:
            old = await read_manifest(store.get)
        except Malformed:
            return current, None
        repaired = format.dump(old)
        await store.replace(format.MANIFEST, current, repaired)
        current = repaired
    return current, old if (old.pod, old.analyzer) == (pod, analyzer.version) else None


def _fingerprint(survey: Survey, settings: Settings) -> bytes:
    digest = hashlib.sha256(schema.dump((settings.owner, settings.summary, settings.cache_seconds)))
    for resource in survey.resources:
        if resource.audiences and not resource.stamp:
            return b""
        if resource.audiences:
            line = (resource.url, resource.stamp, *sorted(resource.audiences), "")
            digest.update("\n".join(line).encode() + b"\0")
    digest.update(schema.dump(sorted((note.url, note.reason) for note in survey.notes)))
    return digest.digest()[:16]


def _ledger_stamp(resource: Resource) -> str:
    return resource.stamp.replace("\n", " ")


def _readers_digest(audiences: frozenset[str]) -> bytes:
    return hashlib.sha256("\n".join(sorted(audiences)).encode()).digest()[:8]


def _hold_back(
    resources: dict[str, Resource], read: list[str], contents: _Contents, later: Survey
) -> None:
    """Rules and text are not read at one instant, so a later survey has to bear them out."""
    now = {resource.url: resource for resource in later.resources}
    for path in [*read, *contents.regranted]:
        before, after = resources[path], now.get(resources[path].url)
        # The owner may have closed it, and then written what its old readers must not see.
        audiences = common(before.audiences, after.audiences) if after else frozenset()
        # Or have struck out what its new readers must not see, and then opened it.
        if path in contents.regranted and after and after.stamp != before.stamp:
            audiences = frozenset()
        if audiences != before.audiences:
            resources[path] = replace(before, audiences=audiences)
            contents.try_again.add(path)


async def _reuse(
    old: Manifest, store: Store, resources: dict[str, Resource], contents: _Contents, env: Env
) -> None:
    ledger = await read_ledger(store, old, env)
    listed = paths.split_lines(ledger.paths, ledger.count)
    stamps = zip(listed, paths.split_lines(ledger.stamps, ledger.count), strict=True)
    unchanged = {
        path
        for path, stamp in stamps
        if stamp and path in resources and _ledger_stamp(resources[path]) == stamp
    }
    contents.skipped = {path: why for path, why in ledger.skipped.items() if path in unchanged}
    wanted = unchanged - contents.skipped.keys()
    contents.regranted = {
        path
        for at, path in enumerate(listed)
        if path in wanted
        and ledger.readers[8 * at : 8 * at + 8] != _readers_digest(resources[path].audiences)
    }
    # The largest index is usually the owner's, and holds nearly everything.
    for index in sorted(old.indexes, key=lambda index: -index.documents):
        if not wanted:
            break
        names = sorted(index.files())
        files = dict(zip(names, await each(names, partial(_file, store)), strict=True))
        for document in await env.offload(partial(recover, index, files, contents.vocabulary)):
            if document.path in wanted:
                wanted.remove(document.path)
                contents.documents[document.path] = document


async def _file(store: Store, name: str) -> bytes:
    content = await store.get(name)
    if content is None or format.file_name(content) != name:
        raise Malformed("an index file is missing or damaged")
    return content


def _batches(unread: list[str], resources: dict[str, Resource]) -> Iterable[list[str]]:
    batch: list[str] = []
    size = 0
    for path in unread:
        batch.append(path)
        size += resources[path].size or 0
        if len(batch) == BATCH_DOCUMENTS or size >= BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _obsolete(present: set[str], manifest: Manifest) -> frozenset[str]:
    ours = {name for name in present if name.endswith(".gz")}
    return frozenset(ours - manifest.files() - {format.MANIFEST})
