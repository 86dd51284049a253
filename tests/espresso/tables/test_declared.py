import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import cbor2
import pytest
import trio

from overlayd import BadInput
from overlayd.errors import Malformed
from overlayd.espresso.tables.messages import SCAN
from overlayd.node.config import parse_config
from tests.support.network import doc, network, until
from tests.support.protocols import validate, vectors
from tests.support.tables import configure, declare, rows, sql

THREE_NODES = [doc(2, "p", "d", "x")]


def reasons(result):
    return {failure.node: failure.reason for failure in result.failed}


async def test_a_table_is_the_union_of_its_sources_from_any_node(tmp_path):
    def prepare(cluster):
        declare(cluster.nodes[1], "Wards", "id INT, name TEXT", "id,name\n1,East\n")
        declare(cluster.nodes[2], "WARDS", 'id INT, "Free beds" INT', "Free Beds;ID\n4;2\n5;3\n")

    async with network(tmp_path, THREE_NODES, prepare=prepare, topology="line") as net:
        everything = await sql(net, "SELECT * FROM wards_p")
        assert everything.columns == ["ID", "NAME", "FREE BEDS", "GDB_NODE", "GDB_LEAF"]
        assert everything.rows == [
            (1, "East", None, "n1", "wards.csv"),
            (2, None, 4, "n2", "wards.csv"),
            (3, None, 5, "n2", "wards.csv"),
        ]
        assert await rows(net, "SELECT * FROM wards", entry=1) == [
            (1, "East"),
            (2, None),
            (3, None),
        ]
        assert await rows(net, "SELECT id FROM wards_0") == []
        assert await rows(net, "SELECT id FROM wards_1") == [(1,)]
        assert await rows(net, "SELECT id FROM wards_0", entry=2) == [(2,), (3,)]
        route = "SELECT GDBX_TO_NODE, GDBX_COUNT FROM wards_x WHERE id <> 2 AND GDBX_DEPTH > 0"
        assert await rows(net, route) == [("n1", 1), ("n2", 1)]
        listed = await rows(net, "SELECT * FROM GDB_TABLES")
        assert ("WARDS", "n2", 'ID INTEGER, "FREE BEDS" INTEGER') in listed
        assert ("LTOVERLAYSERVERS", None, "SRVID TEXT, SRVURL TEXT") in listed

        await net.stop(1)
        for view, wanted in (("", [(2,), (3,)]), ("_1", [])):
            result = await sql(net, f"SELECT id FROM wards{view}")
            assert (result.rows, [*reasons(result)]) == (wanted, ["n1"])


async def test_files_are_read_again_when_they_change_and_a_bad_one_is_named(tmp_path):
    def prepare(cluster):
        sources = [{"file": "a.csv"}, {"file": "b.db", "table": 'the "b"', "match": "position"}]
        configure(cluster.nodes[0], tables={"T": {"columns": "id INT", "sources": sources}})

    async with network(tmp_path, [doc(0, "p", "d", "x")], prepare=prepare) as net:
        folder, select = Path(net.cluster.nodes[0].dir), "SELECT id FROM t ORDER BY id"
        assert re.match("a.csv: No such file.*; b.db", reasons(await sql(net, select))["n0"])
        with closing(sqlite3.connect(folder / "b.db", isolation_level=None)) as db:
            db.executescript('pragma journal_mode = wal; create table "the ""b""" (x)')
            for n in range(1, 4):
                (folder / "a.csv").write_text(f"id\n{n}\n")
                db.execute('insert into "the ""b""" values (?)', [str(10 + n)])
                await trio.sleep(0.1 * (n % 2))  # Both settled files and fresh ones.
                assert await rows(net, select) == [(n,), *((11 + m,) for m in range(n))]

        (folder / "a.csv").write_text("id\n1\nmany\n")
        result = await sql(net, select)
        assert result.rows == [(11,), (12,), (13,)]
        assert "a.csv: line 3 has 'many' in ID" in reasons(result)["n0"]
        (folder / "a.csv").unlink()
        os.mkfifo(folder / "a.csv")
        (folder / "b.db").write_bytes(b"not a database at all" * 99)
        result = await sql(net, select)
        assert result.rows == []
        assert re.match("a.csv: it is not a file; b.db.*not a database", reasons(result)["n0"])


async def test_a_table_goes_only_to_the_nodes_it_names_and_kinds_must_agree(tmp_path):
    def prepare(cluster):
        declare(cluster.nodes[1], "T", "id INT", "id\n1\n")
        declare(cluster.nodes[2], "T", "id INT", "id\n2\n", nodes=["n1"])
        declare(cluster.nodes[2], "MINE", "id INT", "id\n3\n", nodes=[])
        declare(cluster.nodes[0], "U", "id INT", "id\n4\n")
        declare(cluster.nodes[1], "U", "id TEXT", "id\nx\n")

    async with network(tmp_path, THREE_NODES, prepare=prepare) as net:
        assert await rows(net, "SELECT * FROM t", entry=1) == [(1,), (2,)]
        for statement in ("SELECT * FROM t", "SELECT SUM(GDBX_COUNT) FROM t_x"):
            result = await sql(net, statement)
            assert result.rows == [(1,)]
            assert "tables.T.nodes" in reasons(result)["n2"]
        assert await rows(net, "SELECT * FROM mine", entry=2) == [(3,)]
        with pytest.raises(BadInput, match="no table called MINE"):
            await sql(net, "SELECT * FROM mine")
        result = await sql(net, "SELECT * FROM u")
        assert result.rows == [(4,)]
        assert "U.ID is TEXT, not INTEGER" in reasons(result)["n1"]


async def test_a_member_that_hangs_or_garbles_its_batch_is_failed_and_the_rest_count(
    tmp_path, monkeypatch
):
    prepare = lambda cluster: declare(cluster.nodes[0], "T", "a TEXT", "a\nmine\n")  # noqa: E731
    async with network(tmp_path, [doc(1, "p", "d", "x")], prepare=prepare) as net:
        assert await rows(net, "SELECT * FROM t") == [("mine",)]
        cancelled = []

        async def answer(peer, body):
            if reply == "hang":
                try:
                    await trio.sleep_forever()
                finally:
                    cancelled.append(peer)
            return reply

        net.nodes[1].mesh.serve(SCAN, answer)
        one = {"version": 1, "count": 1}
        for reply, reason in [
            ({"version": 2, "count": "new"}, "upgrade"),
            (None, "not a valid Batch"),
            (one, "other columns"),
            (one | {"columns": [{"values": b"a\0b"}]}, "1 text values"),
            (one | {"columns": [{"values": b"\xff"}]}, "1 text values"),
            (one | {"columns": [{"values": b"a", "nulls": b"\1\7"}]}, "1 text values"),
            (one | {"columns": [{"values": b"a"}], "count": 2**40}, "more rows"),
            ("hang", "in time"),
        ]:
            if reply == "hang":  # Three seconds for the members, and ample time for the rest.
                monkeypatch.setattr("overlayd.espresso.sql.executor._GATHER_SHARE", 0.05)
            result = await sql(net, "SELECT * FROM t", timeout=60)
            assert result.rows == [("mine",)]
            assert reason in reasons(result)["n1"]
        await until(lambda: cancelled)


async def test_a_node_answers_the_vector_and_refuses_scans_that_break_the_protocol(tmp_path):
    vector = vectors("tables")
    scan = cbor2.loads(bytes.fromhex(vector["scan_cbor"]))
    assert scan == vector["scan"]
    for name in ("scan", "batch"):
        validate("tables", bytes.fromhex(vector[f"{name}_cbor"]), name)

    def prepare(cluster):
        declare(cluster.nodes[1], "WARDS", vector["columns"], vector["csv"])

    async with network(tmp_path, [doc(1, "p", "d", "x")], prepare=prepare) as net:
        call = net.nodes[0].mesh.call
        assert cbor2.dumps((await call("n1", SCAN, scan)).body).hex() == vector["batch_cbor"]
        same = "SELECT * FROM wards WHERE id > 1 AND (name NOT LIKE 'S%' OR name IS NULL) "
        found = await rows(net, same + "ORDER BY id DESC FETCH FIRST 2 ROWS ONLY")
        assert [list(row) for row in found] == vector["rows"]
        for wrong in (
            {"version": 2},
            {"columns": ["1 from t --"]},
            {"order": [{"column": "random()"}]},
            {"filter": [{"op": "; drop table t", "column": "ID"}]},
            {"filter": [{"op": "=", "column": "1 or 1", "values": [1]}]},
            {"filter": [{"op": "=", "column": "ID"}]},
            {"filter": [{"op": "and", "parts": 2}]},
            {"filter": [{"op": "null", "column": "ID"}] * 2},
            {"table": "LTOVERLAYLUCENE"},
        ):
            with pytest.raises(Malformed):
                await call("n1", SCAN, scan | wrong)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[tables.LTSOLID]\ncolumns = 'a'", "tables.LTSOLID: that name is a built-in"),
        ("[tables.t_p]\ncolumns = 'a'", "kept for the views"),
        ("[tables.'a b']\ncolumns = 'a'", "letters, digits"),
        ("[tables.t]\ncolumns = 'a'\n[tables.T]\ncolumns = 'a'", "declared twice"),
        ("[tables.t]\ncolumns = 'a BLOB'", "tables.t.columns: A has the type BLOB"),
        ("[tables.t]\ncolumns = 'a, A'", "A is given twice"),
        ("[tables.t]\ncolumns = ''", "from 1 to 250 columns"),
        ("[tables.t]\ncolumns = 'a'\nsources = [{ path = 'x' }]", "path: unknown key"),
    ],
)
def test_a_wrong_declaration_is_named(text, message):
    with pytest.raises(BadInput, match=message):
        parse_config(text)
