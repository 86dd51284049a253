import threading

import pytest
import structlog.testing
import trio

from overlayd import BadInput
from overlayd.espresso.results import Column, SqlError
from overlayd.espresso.sql import sandbox
from overlayd.espresso.sql.executor import MAX_IN_SQLITE
from tests.api.test_socket import Raw
from tests.support.network import doc, network, until
from tests.support.tables import declare, rows, sql

WARDS = "id,name,load\n1,Été,0.5\n2,,1.25\n10,o'k;--?,\n"
ENDLESS = "FROM n a, n b, n c, n d"


def node(folder):
    def prepare(cluster):
        declare(cluster.nodes[0], "W", "id INT, name VARCHAR(20), load DOUBLE", WARDS)
        declare(cluster.nodes[0], "N", "i INT", "i\n" + "\n".join(map(str, range(5000))))

    return network(folder, [doc(0, "p", "d", "knee")], prepare=prepare)


ANSWERS = {
    "VALUES 1": [(1,)],
    "values (1, 'a'), (2, NULL);": [(1, "a"), (2, None)],
    "SELECT 1 FROM SYSIBM.SYSDUMMY1": [(1,)],
    '\ufeff/* it\'s */ select APP.w.Id from app."W" -- who?\n fetch first row only ;\n': [(1,)],
    "SELECT id FROM w WHERE name = 'o''k;--?' FOR READ ONLY WITH UR": [(10,)],
    "SELECT id FROM w ORDER BY name": [(10,), (1,), (2,)],
    "SELECT id FROM w ORDER BY load DESC NULLS LAST OFFSET 1 ROW": [(1,), (10,)],
    "SELECT id AS name FROM w ORDER BY w.name DESC FETCH NEXT 1 ROWS ONLY": [(2,)],
    "SELECT a.id, b.id FROM w a, w b WHERE a.id < b.id ORDER BY 2 DESC, a.id DESC LIMIT 1": [
        (2, 10)
    ],
    "SELECT id / 4, MOD(id, 4), id / 4.0, CHAR(id) || 'x' FROM w WHERE id = 10": [
        (2, 2, 2.5, "10x")
    ],
    "SELECT UCASE(name), LOCATE('t', name), SUBSTR(name, 2) FROM w WHERE id = 1": [
        ("ÉTÉ", 2, "té")
    ],
    "SELECT id FROM w WHERE name LIKE 'O%'": [],
    "SELECT CAST(' 12 ' AS INTEGER), INT(load) FROM w WHERE id = 2": [(12, 1)],
    "SELECT COUNT(load), SUM(id), MAX(name) FROM w HAVING COUNT(*) > 1": [(2, 13, "Été")],
    "SELECT id / 5 AS k, COUNT(*) AS c FROM w GROUP BY k HAVING c > 1 ORDER BY -k": [(0, 2)],
    "(SELECT id FROM w) EXCEPT (SELECT i FROM n WHERE i < 5)": [(10,)],
    "WITH x AS (SELECT id FROM w WHERE id > 1) SELECT COUNT(*) FROM x": [(2,)],
    "SELECT b FROM (VALUES (1, 2), (3, 4)) AS v (a, b) WHERE a = 3": [(4,)],
    "SELECT ROW_NUMBER() OVER (), id FROM w FETCH FIRST 2 ROWS ONLY": [(1, 1), (2, 2)],
    "SELECT id FROM w UNION ALL SELECT name FROM w WHERE id = 1": [
        ("1",),
        ("2",),
        ("10",),
        ("Été",),
    ],
    "SELECT COUNT(*) FROM n WHERE " + " OR ".join(f"i = {n}" for n in range(300)): [(300,)],
}

MISTAKES = [
    ("", "42X01", "empty"),
    ("VALUES WHERE 1", "0A000", "VALUES"),
    ("SELEC 1", "42X01", "SELEC"),
    ("SELECT * FROM w WHERE", "42X01", "WHERE"),
    ("SELECT 'secret FROM w", "42X01", "never ends"),
    ("SELECT * FROM wards", "42X05", "WARDS"),
    ("SELECT * FROM sqlite_master", "42X05", "SQLITE_MASTER"),
    ("SELECT nmae FROM w", "42X04", "NMAE in W. Did you mean NAME"),
    ('SELECT id FROM w ORDER BY "nope"', "42X04", "NOPE"),
    ("SELECT id FROM w GROUP BY id HAVING nope > 1", "42X04", "NOPE"),
    ("SELECT GDB_NODE FROM w", "42X04", "Add _P"),
    ("SELECT id FROM w a, w b", "42X03", "ID"),
    ("SELECT 1 FROM w, w", "42X09", "W"),
    ("SELECT id FROM w ORDER BY 2", "42X77", "ORDER BY 2"),
    ("SELECT id FROM w UNION SELECT id, name FROM w", "42X58", "UNION"),
    ("SELECT name, COUNT(*) FROM w", "42Y35", "NAME"),
    ("SELECT id FROM w WHERE COUNT(*) > 1", "42903", "aggregate"),
    ("SELECT load_extension('x')", "42Y03", "LOAD_EXTENSION"),
    ("SELECT * FROM pragma_database_list()", "42Y03", "PRAGMA_DATABASE_LIST"),
    ("DELETE FROM w", "0A000", "DELETE"),
    ("ATTACH 'x.db' AS x", "0A000", "ATTACH"),
    ("CALL listlts()", "0A000", "GDB_TABLES"),
    ("SELECT 1; SELECT 2", "0A000", "one statement"),
    ("SELECT * INTO x FROM w", "0A000", "INTO"),
    ("SELECT * FROM w FOR UPDATE", "0A000", "FOR UPDATE"),
    ("WITH x AS (SELECT 1) DELETE FROM w", "0A000", "DELETE"),
    ("WITH RECURSIVE x AS (SELECT 1) SELECT * FROM x", "0A000", "RECURSIVE"),
    ("SELECT * FROM w_x WHERE LENGTH(name) = 1", "0A000", "_X"),
    ("SELECT CAST(name AS INT) FROM w", "22018", "Été"),
    ("VALUES 9223372036854775807 + 1", "22003", "range"),
    ("VALUES 1e999", "22003", "range"),
    ("SELECT * FROM w LIMIT -1", "2201W", "whole number"),
    ("SELECT * FROM w WHERE id = ?", "07000", "1 parameters"),
    ("SELECT '\0'", "22021", "NUL"),
    ("SELECT " + "(" * 99 + "1" + ")" * 99, "42ZA0", "nested"),
    ("SELECT " + "1 + " * 5000 + "1", "42ZA0", "complex"),
    ("SELECT id+id+id+id AS id FROM (" * 20 + "SELECT id FROM w" + ") t" * 20, "42ZA0", "complex"),
    ("SELECT 1" + " " * 100_000, "42ZA0", "100,000"),
    ("SELECT a.i FROM n a, n b", "54000", "500,000 rows"),
    (f"SELECT '{'x' * 30_000}' FROM n", "54000", "64,000,000 characters"),
    (f"VALUES REPLACE('{'x' * 999}', 'x', '{'y' * 999}')", "54000", "too big"),
]


async def test_derbys_dialect_is_read_as_apps_write_it(tmp_path):
    async with node(tmp_path) as net:
        for statement, wanted in ANSWERS.items():
            result = await sql(net, statement)
            assert (result.rows, result.complete) == (wanted, True), statement
            for kind, values in zip(result.types, result.values, strict=True):
                python = {"text": str, "integer": int, "real": float}[kind]
                assert all(type(value) is python for value in values if value is not None)
        paged = "SELECT id FROM w WHERE id > ? ORDER BY id OFFSET ? ROWS FETCH FIRST ? ROWS ONLY"
        assert await rows(net, paged, "0", 1, "1") == [(2,)]
        assert await rows(net, "SELECT id FROM w WHERE name = ?", "' OR ''='") == []

        described = await net.nodes[0].sql.describe(
            'SELECT name, COUNT(*), AVG(id) "Mean" FROM w WHERE id > ? GROUP BY name'
        )
        names = [Column("NAME", "text"), Column("2", "integer"), Column("Mean", "real")]
        assert (list(described.columns), described.parameters) == (names, 1)


async def test_a_mistake_is_named_with_derbys_state_and_is_not_logged(tmp_path, caplog):
    async with node(tmp_path) as net:
        caplog.clear()
        with structlog.testing.capture_logs() as logged:
            for statement, state, named in MISTAKES:
                with pytest.raises(SqlError) as caught:
                    await net.nodes[0].sql.execute(statement)
                assert (caught.value.state, named in str(caught.value)) == (state, True), (
                    statement[:80],
                    str(caught.value),
                )
        assert "SELECT" not in str(logged)
        assert not [record for record in caplog.records if record.name == "sqlglot"]


async def test_a_statement_ends_at_its_limits_of_time_and_memory(tmp_path, monkeypatch):
    async with node(tmp_path) as net:
        assert await rows(net, "SELECT COUNT(*) FROM n") == [(5000,)]
        # It reads no table, since rows that came too late would leave it nothing to count.
        ten = "WITH v AS (SELECT * FROM (VALUES 0, 1, 2, 3, 4, 5, 6, 7, 8, 9) AS t (i))"
        joined = ", ".join(f"v v{n}" for n in range(13))
        with pytest.raises(BadInput, match=r"took over 1\.5 s"):
            await sql(net, f"{ten} SELECT COUNT(*) FROM {joined}", timeout=1.5)
        monkeypatch.setattr(sandbox, "MAX_WORK_BYTES", 8 << 20)
        with pytest.raises(BadInput, match="needs over 8 MiB"):
            await sql(net, f"SELECT a.i, b.i {ENDLESS} ORDER BY a.i + b.i + c.i + d.i")


async def test_cancelling_stops_sqlite_and_the_node_answers_meanwhile(tmp_path):
    async with node(tmp_path) as net:
        threads = (await net.nodes[0].sql._executor())._threads
        async with trio.open_nursery() as nursery:
            nursery.start_soon(sql, net, f"SELECT COUNT(*) {ENDLESS}")
            await until(lambda: threads.value < MAX_IN_SQLITE)
            assert await rows(net, "SELECT MAX(i) FROM n") == [(4999,)]
            nursery.cancel_scope.cancel()
        await until(lambda: threads.value == MAX_IN_SQLITE)


@pytest.mark.parametrize(
    "statement",
    [
        "attach 'FILE' as x",
        "vacuum into 'FILE'",
        "pragma query_only = off",
        "create table x (a)",
        "select * from sqlite_master",
        "select * from pragma_database_list",
        "select zeroblob(9)",
        "with recursive x(a) as (select 1 union select a + 1 from x where a < 3) select * from x",
    ],
)
def test_sqlite_itself_refuses_what_the_planner_never_writes(statement, tmp_path):
    statement = statement.replace("FILE", str(tmp_path / "x.db"))
    with pytest.raises(SqlError, match=r"authoriz|prohibited"):
        sandbox.run(statement, (), [], [Column("A", "text")], threading.Event())
    assert not list(tmp_path.iterdir())


async def test_the_socket_gives_rows_columns_or_a_stream(tmp_path):
    async with node(tmp_path) as net:
        raw, numbers = await Raw.to(net), list(range(5000))
        for key in ("statement", "sql", "query"):
            await raw.send({"id": 1, "op": "sql", key: "SELECT id, load FROM w"})
            assert (await raw.receive())["result"] == {
                "columns": ["ID", "LOAD"],
                "types": ["integer", "real"],
                "rows": [[1, 0.5], [2, 1.25], [10, None]],
                "complete": True,
                "failed": [],
            }
        request = {"id": 1, "op": "sql", "statement": "SELECT i FROM n"}
        await raw.send(request | {"stream": True, "columns": True})
        first, second, last = [await raw.receive(check=n > 0) for n in range(3)]
        assert first["part"]["values"][0] + second["part"]["values"][0] == numbers
        assert (last["result"]["values"], last["result"]["complete"]) == ([[]], True)
        for wrong in ({"statement": 1}, {"parameters": "x"}, {"timeout": 0}, {"timeout": "1"}):
            await raw.send(request | wrong)
            assert (await raw.receive())["error"]["code"] == "bad_input"
        for value in (b"x", [1], float("nan"), 2**63):
            await raw.send(request | {"statement": "VALUES ?", "parameters": [value]})
            assert "Parameter 1" in (await raw.receive())["error"]["message"]
