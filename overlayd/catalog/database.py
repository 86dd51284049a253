"""The catalog's SQLite file. Blocking: the Catalog calls it from one worker thread at a time."""

import hashlib
import os
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from overlayd.errors import BadInput
from overlayd.podindex.format import Index, Manifest, Summary
from overlayd.podindex.reader import Pod
from overlayd.podindex.settings import Indexer
from overlayd.solid.readers import PUBLIC
from overlayd.wire import schema

VERSION = 2

# An old pod is left out by the operator's choice. A failing one is left out and reported,
# because it has changed in ways that could not be indexed.
State = Literal["live", "old", "failing"]

# Version 1. `_upgrade` brings a new file up to date as it does an old one.
_SCHEMA = """
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE pods (
    id INTEGER PRIMARY KEY, url TEXT NOT NULL UNIQUE, owner TEXT NOT NULL, indexer TEXT NOT NULL,
    summary TEXT NOT NULL, cache_seconds REAL NOT NULL, manifest BLOB NOT NULL,
    indexed REAL NOT NULL, documents INTEGER NOT NULL, notes INTEGER NOT NULL, state TEXT NOT NULL
);
CREATE TABLE parts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, pod INTEGER NOT NULL REFERENCES pods ON DELETE CASCADE,
    key BLOB NOT NULL, entry BLOB, summary BLOB, UNIQUE (pod, key)
);
CREATE TABLE grants (
    audience TEXT NOT NULL, part INTEGER NOT NULL REFERENCES parts ON DELETE CASCADE,
    pod INTEGER NOT NULL, PRIMARY KEY (audience, part)
) WITHOUT ROWID;
CREATE INDEX grants_by_part ON grants (part);
PRAGMA user_version = 1;
COMMIT;
"""


@dataclass(frozen=True, slots=True)
class PodRecord:
    url: str
    owner: str
    indexer: Indexer
    summary: Summary
    manifest: bytes  # A digest.
    indexed: float  # When the index was last known to match the pod.
    documents: int
    notes: int
    state: State
    analyzer: str


@dataclass(frozen=True, slots=True)
class Part:
    """One index of one pod. A pod with no summary has one part, for everyone, with no index."""

    pod: Pod
    kind: Summary
    index: Index | None
    summary: bytes
    analyzer: str
    details: bytes | None = None  # With the summary `full`.


@dataclass(frozen=True, slots=True)
class Totals:
    pods: int
    documents: int
    left_out: int
    oldest: float | None
    outdated: int  # Pods indexed by another analyser than the network's.


def manifest_digest(manifest: Manifest) -> bytes:
    return hashlib.sha256(schema.dump(manifest)).digest()[:16]


def part_key(manifest: Manifest, index: Index | None) -> bytes:
    described = schema.dump((manifest.summary, manifest.cache_seconds, index))
    if manifest.version > 1:  # Parts from version 1 keep the keys that they were stored under.
        described += manifest.analyzer.encode()
    return hashlib.sha256(described).digest()[:16]


class Database:
    def __init__(self, path: Path | None, keys: str, analyzer: str = "english/1") -> None:
        """`keys` names what the hashes were made with. A file made with others is emptied.

        `analyzer` is the network's, which a file of version 1 does not record.
        """
        if path:
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        self._db = sqlite3.connect(
            path or ":memory:", check_same_thread=False, isolation_level=None
        )
        try:
            self._prepare(keys, analyzer)
        except BaseException:
            self._db.close()
            raise

    def _prepare(self, keys: str, analyzer: str) -> None:
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        if version > VERSION:
            raise BadInput(
                f"The catalog has format {version}, and this release reads {VERSION}. "
                "Upgrade overlayd, or delete the catalog to have it rebuilt."
            )
        for pragma in ("journal_mode = WAL", "synchronous = NORMAL", "foreign_keys = ON"):
            self._db.execute(f"PRAGMA {pragma}")
        self._db.execute("PRAGMA secure_delete = ON")
        if version == 0:
            self._db.executescript(_SCHEMA)
        if version < 2:
            self._upgrade(analyzer.partition("/")[0] + "/1")
        if self.fact("keys") != keys:
            with self._transaction():
                self._db.execute("DELETE FROM pods")
                self._db.execute("DELETE FROM facts")
                self.set_fact("keys", keys)

    def _upgrade(self, analyzer: str) -> None:
        with self._transaction():
            self._db.execute("ALTER TABLE pods ADD COLUMN analyzer TEXT NOT NULL DEFAULT ''")
            self._db.execute("UPDATE pods SET analyzer = ?", (analyzer,))
            self._db.execute("ALTER TABLE parts ADD COLUMN details BLOB")
            self._db.execute("PRAGMA user_version = 2")

    def close(self) -> None:
        self._db.close()

    def fact(self, name: str) -> str | None:
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return row[0] if row else None

    def set_fact(self, name: str, value: str) -> None:
        self._db.execute("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def pods(self, low: str, high: str) -> list[PodRecord]:
        columns = ", ".join(PodRecord.__slots__)
        query = f"SELECT {columns} FROM pods WHERE url BETWEEN ? AND ? ORDER BY url"
        return [PodRecord(*row) for row in self._db.execute(query, (low, high))]

    def has_pod(self, low: str, high: str) -> bool:
        query = "SELECT 1 FROM pods WHERE url BETWEEN ? AND ? LIMIT 1"
        return self._db.execute(query, (low, high)).fetchone() is not None

    def urls(self) -> set[str]:
        return {url for (url,) in self._db.execute("SELECT url FROM pods")}

    def totals(self, analyzer: str) -> Totals:
        query = """SELECT count(*), coalesce(sum(documents), 0), coalesce(sum(state != 'live'), 0),
                   min(indexed), coalesce(sum(analyzer != ?), 0) FROM pods"""
        return Totals(*self._db.execute(query, (analyzer,)).fetchone())

    def part_keys(self, url: str) -> set[bytes]:
        query = "SELECT key FROM parts JOIN pods ON pod = pods.id WHERE url = ?"
        return {key for (key,) in self._db.execute(query, (url,))}

    def granted(self, audience: str) -> dict[int, State]:
        """The parts that an audience may read. A part's id is never used again."""
        query = "SELECT part, state FROM grants JOIN pods ON pod = pods.id WHERE audience = ?"
        return dict(self._db.execute(query, (audience,)))

    def parts(self, url: str) -> list[Part]:
        query = "SELECT parts.id FROM parts JOIN pods ON pod = pods.id WHERE url = ?"
        return [self.part(number) for (number,) in self._db.execute(query, (url,)).fetchall()]

    def part(self, number: int) -> Part:
        query = """SELECT url, cache_seconds, pods.summary, entry, parts.summary, analyzer, details
                   FROM parts JOIN pods ON pod = pods.id WHERE parts.id = ?"""
        url, seconds, kind, entry, *rest = self._db.execute(query, (number,)).fetchone()
        return Part(Pod(url, seconds), kind, entry and schema.load(entry, Index), *rest)

    def put(
        self,
        manifest: Manifest,
        indexer: Indexer,
        indexed: float,
        summaries: Mapping[bytes, bytes],
        details: Mapping[bytes, bytes] | None = None,
    ) -> set[str]:
        """Store a pod, given its new parts' summaries. Returns the audiences that it changed."""
        url = manifest.pod
        indexes: list[Index | None] = list(manifest.indexes)
        audiences = manifest.audiences
        if manifest.summary == "none":
            indexes, audiences = [None], {PUBLIC: 0}
        keys = [part_key(manifest, index) for index in indexes]
        with self._transaction():
            before = self._grants(url)
            self._db.execute(
                """INSERT INTO pods VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'live', ?)
                   ON CONFLICT (url) DO UPDATE SET
                   (owner, indexer, summary, cache_seconds, manifest, indexed, documents, notes,
                    state, analyzer) = (excluded.owner, excluded.indexer, excluded.summary,
                    excluded.cache_seconds, excluded.manifest, excluded.indexed,
                    excluded.documents, excluded.notes, 'live', excluded.analyzer)""",
                (
                    *(url, manifest.owner, indexer, manifest.summary, manifest.cache_seconds),
                    *(manifest_digest(manifest), indexed, manifest.documents, manifest.notes),
                    manifest.analyzer,
                ),
            )
            pod = self._db.execute("SELECT id FROM pods WHERE url = ?", (url,)).fetchone()[0]
            parts = dict(self._db.execute("SELECT key, id FROM parts WHERE pod = ?", (pod,)))
            self._db.executemany("DELETE FROM grants WHERE part = ?", zip(parts.values()))
            dropped = [parts[key] for key in parts.keys() - set(keys)]
            detailed = "SELECT id FROM parts WHERE pod = ? AND details IS NOT NULL"
            wordy = {part for (part,) in self._db.execute(detailed, (pod,))}.intersection(dropped)
            self._db.executemany("DELETE FROM parts WHERE id = ?", zip(dropped))
            for key, index in zip(keys, indexes, strict=True):
                if key not in parts:
                    row = (pod, key, index and schema.dump(index), summaries[key] if index else b"")
                    insert = "INSERT INTO parts VALUES (NULL, ?, ?, ?, ?, ?)"
                    parts[key] = self._db.execute(
                        insert, (*row, (details or {}).get(key))
                    ).lastrowid
            grants = [(audience, parts[keys[at]], pod) for audience, at in audiences.items()]
            self._db.executemany("INSERT INTO grants VALUES (?, ?, ?)", grants)
            changed = before ^ self._grants(url)
        if wordy:
            self._empty_log()
        return {audience for audience, _, _ in changed}

    def mark(self, url: str, state: State, indexed: float | None = None) -> set[str]:
        with self._transaction():
            before = self._grants(url)
            update = "UPDATE pods SET state = ?, indexed = coalesce(?, indexed) WHERE url = ?"
            self._db.execute(update, (state, indexed, url))
            return {audience for audience, _, _ in before ^ self._grants(url)}

    def remove(self, url: str) -> set[str]:
        with self._transaction():
            before = self._grants(url)
            self._db.execute("DELETE FROM pods WHERE url = ?", (url,))
        if before:
            self._empty_log()
        return {audience for audience, _, _ in before}

    def _empty_log(self) -> None:
        """SQLite's log still holds deleted rows. Withdrawn pods and words should leave nothing."""
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _grants(self, url: str) -> set[tuple[str, int, State]]:
        query = """SELECT audience, part, state FROM pods JOIN parts ON parts.pod = pods.id
                   JOIN grants ON part = parts.id WHERE url = ?"""
        return set(self._db.execute(query, (url,)))

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        try:
            yield
            self._db.execute("COMMIT")
        except BaseException:
            # After a full disk, SQLite may have rolled back already.
            if self._db.in_transaction:
                self._db.execute("ROLLBACK")
            raise
