"""Which documents match a query tree, according to SQLite's FTS5. A check on the oracle itself."""

import sqlite3

from tests.support.oracle import split
from tests.support.tree_oracle import COMMON_TYPES, edits

_COLUMNS = "stems, file_stems, words, file_words, title, name, every"


class Fts5:
    def __init__(self, oracle, reader):
        self._stems = lambda words: " ".join(map(oracle.stem, words))
        self._db = db = sqlite3.connect(":memory:")
        db.execute(f"CREATE VIRTUAL TABLE texts USING fts5({_COLUMNS})")
        db.execute("CREATE VIRTUAL TABLE vocabulary USING fts5vocab(texts, row)")
        db.execute("CREATE TABLE facts (url, pod, server, type, modified, link, class)")
        for r in oracle.view(reader):
            file = oracle.file_words(r)
            texts = [*map(self._stems, (r.words, file)), " ".join(r.words), " ".join(file)]
            texts += [self._stems(r.title), self._stems(split(r.path)), "yes"]
            db.execute("INSERT INTO texts VALUES (?, ?, ?, ?, ?, ?, ?)", texts)
            iris = (f" {' '.join(some)} " for some in (r.links, r.classes))
            facts = r.url, r.pod, r.server, r.type, r.modified, *iris
            db.execute("INSERT INTO facts VALUES (?, ?, ?, ?, ?, ?, ?)", facts)

    def close(self):
        self._db.close()

    def matches(self, tree):
        return {
            url for (url,) in self._db.execute(f"SELECT url FROM facts WHERE {self._sql(tree)}")
        }

    def _sql(self, tree):
        kind, value = tree
        if expression := self._expression(tree):
            return f"rowid IN (SELECT rowid FROM texts WHERE texts MATCH '{expression}')"
        if kind == "not":
            return f"NOT ({self._sql(value)})"
        if kind in ("and", "or"):
            return "(" + f" {kind} ".join(map(self._sql, value)) + ")"
        if kind == "type":
            return f"(type = '{COMMON_TYPES.get(value, value)}' OR type GLOB '{value}/*')"
        if kind in ("after", "before"):
            return f"date(modified, 'unixepoch') {'>=' if kind == 'after' else '<'} '{value}'"
        if kind in ("link", "class"):
            return f"instr({kind}, ' {value} ')"
        return f"{kind} = '{value}'"

    def _expression(self, tree):
        """In FTS5's own syntax, unless the tree has a filter that is not on words."""
        kind, value = tree
        if kind == "word":
            return f'{{stems file_stems}}: "{self._stems([value])}"'
        if kind == "phrase":
            return f'stems: "{self._stems(value)}"'
        if kind == "prefix":
            return f'{{words file_words}}: "{value}" *'
        if kind == "near":
            known = [word for (word,) in self._db.execute("SELECT term FROM vocabulary")]
            near = [word for word in known if edits(word, value) <= 1 + (len(value) > 8)]
            return f"{{words file_words}}: ({' OR '.join([value, *near])})"
        if kind in ("title", "name"):
            return f'{kind}: "{self._stems(value.split())}"'
        if kind == "not":
            return (inner := self._expression(value)) and f"(every: yes NOT {inner})"
        if kind in ("and", "or") and all(parts := list(map(self._expression, value))):
            return "(" + f" {kind.upper()} ".join(parts) + ")"
        return None
