"""Random statements, against plain SQLite over all the rows."""

import random
import sqlite3
from collections import Counter
from dataclasses import replace
from pathlib import Path

import trio

from overlayd.espresso.sql import dialect
from overlayd.espresso.sql.planner import make_plan
from overlayd.espresso.sql.text import lift
from overlayd.espresso.tables.scan_client import Budget
from tests.support.network import ALICE, doc, network
from tests.support.tables import configure, declare, rows

COLUMNS = "id integer, name text, score real"
POOLS = {
    "id": [None, -3, 0, 1, 2, 9, 10, 11, 2**40],
    "name": [None, "a", "A", "ab", "b%", "10", "9", "é", "\uffee", "😀", "o'k", "x?", "--"],
    "score": [None, -1.5, 0.0, 2.0, 2.25, 10.0],
}


class Writer:
    def __init__(self, seed, pools):
        self.random, self.pools, self.parameters = random.Random(seed), pools, []

    def value(self, column):
        pick = self.random.choice
        value = pick(self.pools[column if self.random.random() < 0.8 else pick([*self.pools])])
        if self.random.random() < 0.3:
            self.parameters.append(value)
            return "?"
        if isinstance(value, str):
            return "'" + value.replace("'", "''") + "'"
        return "NULL" if value is None else repr(value)

    def condition(self, aliases, depth=2):
        pick = self.random.choice
        if depth and self.random.random() < 0.6:
            parts = [self.condition(aliases, depth - 1) for _ in range(pick([2, 2, 3]))]
            return pick(["(", "(", "NOT ("]) + pick([" AND ", " OR "]).join(parts) + ")"
        name = pick([*self.pools])
        column, op = f"{pick(aliases)}.{name}", pick(["=", "<>", "<", "<=", ">", ">="])
        no = pick(["", "NOT "])
        return pick(
            [
                lambda: f"{column} {op} {self.value(name)}",
                lambda: f"{self.value(name)} {op} {column}",
                lambda: f"{column} IS {no}NULL",
                lambda: f"{column} {no}IN ({self.value(name)}, {self.value(name)})",
                lambda: f"{column} {no}BETWEEN {self.value(name)} AND {self.value(name)}",
                lambda: f"{column} {no}LIKE " + pick(["'a%'", "'_'", "'1%'", "'b!%' ESCAPE '!'"]),
                lambda: f"LENGTH({column}) {op} 2",
                lambda: f"{column} {op} {pick(aliases)}.{name}",
            ]
        )()

    def ending(self, count):
        """Ours and SQLite's. Every column is in the order, so that ties cannot differ."""
        keys = [(n, self.random.random() < 0.5) for n in self.random.sample(range(count), count)]
        ours = ", ".join(f"c{n} DESC" if down else f"{n + 1}" for n, down in keys)
        theirs = ", ".join(f"c{n} {'DESC NULLS FIRST' if d else 'NULLS LAST'}" for n, d in keys)
        skip, take = self.random.choice([0, 0, 2]), self.random.choice([0, 1, 3, 7, 10**6])
        return (
            f" ORDER BY {ours} OFFSET {skip} ROWS FETCH FIRST {take} ROWS ONLY",
            f" ORDER BY {theirs} LIMIT {take} OFFSET {skip}",
        )

    def statement(self):
        pick = self.random.choice
        aliases, source = ["a"], "t_p a"
        for alias in "bc"[: pick([0, 0, 0, 1, 1, 2])]:
            aliases.append(alias)
            source += f" {pick(['INNER', 'LEFT', 'LEFT', 'RIGHT'])} JOIN t_p {alias}"
            source += f" ON a.id = {alias}.id AND {self.condition(aliases, 1)}"
        names = self.random.sample([*self.pools], pick([1, 2, 3]))
        outputs = [f"{pick(aliases)}.{name}" for name in names]
        where = f" WHERE {self.condition(aliases)}" if self.random.random() < 0.9 else ""
        shape, tail = pick(["", "", "", "DISTINCT", "group", "count", "exists"]), ""
        if shape == "group":
            tail, outputs = " GROUP BY " + ", ".join(outputs), [*outputs, "COUNT(*)"]
        elif shape == "count":
            outputs = ["COUNT(*)"]
        elif shape == "exists":
            tail = f" {'AND' if where else 'WHERE'} NOT EXISTS (SELECT 1 FROM t_p z WHERE "
            tail += f"z.id = a.id AND {self.condition(['z', 'a'], 1)} LIMIT 1)"
        listed = ", ".join(f"{output} AS c{n}" for n, output in enumerate(outputs))
        text = f"SELECT {shape * shape.isupper()} {listed} FROM {source}{where}{tail}"
        ours, theirs = self.ending(len(outputs)) if self.random.random() < 0.7 else ("", "")
        return text + ours, text + theirs


def spread(cluster, oracle):
    """Rows in a CSV file on n1, and in a CSV file and a SQLite table on n2."""
    chance = random.Random(1)
    parts = [[[chance.choice(p) for p in POOLS.values()] for _ in range(12)] for _ in range(3)]
    for node, part in zip(cluster.nodes[1:], parts, strict=False):
        lines = [",".join("" if v is None else str(v) for v in row) for row in part]
        declare(node, "T", COLUMNS, "\n".join(["id,name,score", *lines]))
    with sqlite3.connect(Path(cluster.nodes[2].dir, "t.db")) as db:
        db.execute("create table old (score, id, name)")
        db.executemany("insert into old (id, name, score) values (?, ?, ?)", parts[2])
    db.close()
    sources = [{"file": "t.csv"}, {"file": "t.db", "table": "old"}]
    configure(cluster.nodes[2], tables={"T": {"columns": COLUMNS, "sources": sources}})
    oracle.execute(f"create table t_p ({COLUMNS}, gdb_node text)")
    for node, part in zip(("n1", "n2", "n2"), parts, strict=True):
        kept = [[*row, node] for row in part if any(v is not None for v in row) or part is parts[2]]
        oracle.executemany("insert into t_p values (?, ?, ?, ?)", kept)


async def test_pushed_down_statements_give_what_sqlite_gives_over_all_the_rows(tmp_path):
    oracle = sqlite3.connect(":memory:")
    oracle.execute("pragma case_sensitive_like = on")
    prepare = lambda cluster: spread(cluster, oracle)  # noqa: E731
    async with network(tmp_path, [doc(2, "p", "d", "x")], prepare=prepare) as net:
        with_rows = 0
        for seed in range(400):
            writer = Writer(seed, {**POOLS, "gdb_node": ["n1", "n2"]})
            ours, theirs = writer.statement()
            result = await net.nodes[seed % 2].sql.execute(ours, writer.parameters)
            found = list(zip(*result.values, strict=True))
            wanted = oracle.execute(theirs, writer.parameters).fetchall()
            assert not result.failed, ours
            compare = list if "ORDER BY" in ours else Counter
            assert compare(found) == compare(wanted), (ours, writer.parameters)
            with_rows += bool(wanted)
        assert with_rows > 200
    oracle.close()


async def test_only_the_rows_and_columns_that_are_needed_leave_their_node(tmp_path):
    text = "id,name,score\n" + "".join(f"{n},{'x' * 100}{n},{n % 7}\n" for n in range(2000))
    prepare = lambda cluster: declare(cluster.nodes[1], "T", COLUMNS, text)  # noqa: E731
    async with network(tmp_path, [doc(1, "p", "d", "x")], prepare=prepare) as net:

        async def cost(statement):
            before = net.nodes[0].mesh.statistics().bytes_received
            count = len(await rows(net, statement))
            return count, (net.nodes[0].mesh.statistics().bytes_received - before) // 100_000

        assert await cost("SELECT * FROM t") == (2000, 2)
        assert await cost("SELECT id FROM t") == (2000, 0)
        assert await cost("SELECT * FROM t WHERE id < 5 AND LENGTH(name) > 3") == (5, 0)
        assert await cost("SELECT * FROM t ORDER BY name DESC FETCH FIRST 3 ROWS ONLY") == (3, 0)
        assert await cost("SELECT COUNT(*) FROM t WHERE name LIKE 'x%'") == (1, 0)


async def test_the_shortcut_gives_what_sqlite_would_have(tmp_path):
    words = ["knee", "hip", "knee hip"]
    documents = [
        doc(n % 2, "p", f"d{n}", "knee " * (n % 12) + "hip " * (n % 3), [ALICE, "public"][n % 2 :])
        for n in range(1, 30)
    ]
    keys = [None, 5, "absent", *words, *(f"{word},{ALICE}" for word in words)]
    async with network(tmp_path, documents) as net:
        executor, taken = await net.nodes[0].sql._executor(), 0
        for seed in range(80):
            writer = Writer(seed, {"term": keys})
            pick = writer.random.choice
            names = ["term", "address", "relevance", "gdb_node"]
            names = writer.random.sample(names, pick([1, 2, 4]))
            forms = ["term = {}", "term IN ({}, {})", "{} = term OR term = {}"]
            forms += [
                "term IN ({}, {}) AND Search_Parameters IN ({}, {})",
                "term = {} AND relevance > 3",
            ]
            form = pick(forms)
            where = form.format(*(writer.value("term") for _ in range(form.count("{}"))))
            listed = ", ".join(f"{name} AS c{n}" for n, name in enumerate(names))
            text = f"SELECT {listed} FROM LTSOLID_P WHERE {where}" + writer.ending(len(names))[0]

            statement = lift(text)
            parsed = dialect.parse(statement.shape)
            plan = make_plan(parsed, await executor._directory.find(parsed.tables, 30))
            values = statement.bind(writer.parameters)
            fast, general = [
                await executor.run(p, values, Budget(trio.current_time() + 30))
                for p in (plan, replace(plan, shortcut=None))
            ]
            assert fast == general, text
            taken += bool(plan.shortcut and fast.values[0])
        assert taken > 15
