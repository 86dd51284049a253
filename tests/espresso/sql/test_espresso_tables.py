import json
import subprocess
import sys
from collections import Counter
from functools import partial

import pytest
import trio

from overlayd import Refused
from overlayd.espresso.results import SqlError
from tests.support.network import ALICE, BOB, doc, network
from tests.support.oracle import expected, may_read, split
from tests.support.ranking import name_terms
from tests.support.tables import configure, rows, sql

COMMA = "https://carol.example/a,b#me"
DOCUMENTS = [
    doc(
        n % 3,
        f"p{n % 4}",
        f"d{n}",
        "knee " * (n + 1) + f"w{n % 16} " * (1 + n % 3) + f"only{n}",
        [("public",), (ALICE,), (BOB,), (ALICE, COMMA), ("authenticated",)][n % 5],
    )
    for n in range(40)
]
SEARCH = "SELECT * FROM LTSOLID WHERE Search_Parameters = '{}' ORDER BY RELEVANCE DESC"


def truth(net, word, reader, servers=None):
    found = expected(net.texts(servers), word, reader)
    return sorted(((url, count) for url, (_, count) in found.items()), key=lambda r: (-r[1], r[0]))


async def test_ltsolid_gives_each_reader_their_rows_with_relevance_sorted_as_a_number(tmp_path):
    older = lambda cluster: configure(cluster.nodes[1], sql={"ltsolid_columns": "older"})  # noqa: E731
    async with network(tmp_path, DOCUMENTS, prepare=older, analyzer="english") as net:
        for reader, suffix in [(ALICE, ALICE), (COMMA, COMMA), (BOB, f" {BOB}"), (None, "")]:
            result = await sql(net, SEARCH.format(f"knee,{suffix}"))
            assert result.columns == ["SEARCH_PARAMETERS", "DOCUMENT_URL", "RELEVANCE"]
            assert result.rows == [(f"knee,{suffix}", *row) for row in truth(net, "knee", reader)]
        public = truth(net, "knee", None)
        assert (await sql(net, SEARCH.format("knee"), entry=1)).columns[:2] == ["TERM", "ADDRESS"]
        for entry in (0, 1):
            mixed = "select Address, relevance from gaiandb.ltsolid where term = ? and "
            mixed += "RELEVANCE > '9' and document_url like 'http%' order by 2 desc;"
            assert await rows(net, mixed, "knee", entry=entry) == [r for r in public if r[1] > 9]
        for text in ("knee", f"knee,{ALICE}"):
            like = f"SELECT * FROM LTSOLID WHERE term LIKE '%{text}%' ORDER BY RELEVANCE DESC"
            assert await rows(net, like) == await rows(net, SEARCH.format(text)) != []
        narrowed = f"SELECT address FROM LTSOLID WHERE term LIKE '%kn%' AND term = 'knee,{BOB}'"
        assert len(await rows(net, narrowed)) == len(truth(net, "knee", BOB))
        for nothing in (f"the,{ALICE}", "", f",{ALICE}", "absent"):
            assert await rows(net, SEARCH.format(nothing)) == []

        both = "SELECT term, COUNT(*), SUM(relevance) FROM LTSOLID WHERE term IN (?, ?) OR term = ?"
        found = await rows(net, both + " GROUP BY term ORDER BY 1", "knee", "w0", "knee")
        each = {word: truth(net, word, None) for word in ("knee", "w0")}
        assert found == [(w, len(t), sum(count for _, count in t)) for w, t in each.items()]
        join = "SELECT a.address FROM LTSOLID a JOIN LTSOLID b ON a.address = b.address "
        join += f"AND b.term = 'w1,{ALICE}' WHERE a.term = 'knee,{ALICE}' ORDER BY 1"
        assert await rows(net, join) == sorted((url,) for url, _ in truth(net, "w1", ALICE))


async def test_rows_by_relevance_are_in_that_order_whatever_their_scores(tmp_path):
    short, wordy = doc(0, "a", "short", "knee knee"), doc(1, "b", "wordy", "knee hip hip hip " * 3)
    padded, once = doc(1, "b", "padded", "knee knee " + "hip " * 30), doc(0, "a", "once", "knee")
    async with network(tmp_path, [short, wordy, padded, once]) as net:
        assert (await net.search("knee")).hits[0].url == net.url(short)
        in_order = [net.url(d) for d in (wordy, short, padded, once)]
        assert [row[1] for row in await rows(net, SEARCH.format("knee"))] == in_order
        window = SEARCH.format("knee") + " OFFSET 1 ROWS FETCH FIRST 2 ROWS ONLY"
        assert [row[1] for row in await rows(net, window)] == in_order[1:3]


async def test_sixteen_clients_at_once_each_get_all_their_own_rows_and_no_others(tmp_path):
    async with network(tmp_path, DOCUMENTS) as net:
        found = {}

        async def client(n):
            word, reader = f"w{n}", (ALICE, BOB)[n % 2]
            for turn in range(3):
                statement = SEARCH.format(f"{word},{reader}")
                found[word, reader, turn] = await rows(net, statement, entry=turn % 2)

        async with trio.open_nursery() as nursery:
            for n in range(16):
                nursery.start_soon(client, n)
        assert len(found) == 48
        for (word, reader, _), got in found.items():
            wanted = [(f"{word},{reader}", *row) for row in truth(net, word, reader)]
            assert wanted
            assert sorted(got) == sorted(wanted)


@pytest.mark.parametrize("summary", ["counts", "bloom", "none"])
async def test_overlay_tables_describe_only_the_named_readers_view(tmp_path, summary):
    documents = [*DOCUMENTS[:20], doc(3, "p", "bobs", "knee secret", [BOB])]
    async with network(tmp_path, documents, summary=summary) as net:
        servers = [(node.name, node.solid) for node in net.cluster.nodes]

        def view(at, reader):
            return [d for d in documents if d.server == at and may_read(d.readers, reader)]

        assert await rows(net, "SELECT * FROM LTOVERLAYSERVERS") == servers
        for reader, count in ((ALICE, 3), (BOB, 4)):
            statement = f"SELECT srvurl FROM LTOVERLAYLUCENE WHERE webid = '{reader}'"
            assert await rows(net, statement) == [(url,) for _, url in servers[:count]]
            # ESPRESSO's ranking asks this, with no word.
            statement = "SELECT T0.SRVID FROM LTOVERLAYSERVERINFO T0, (SELECT DISTINCT SRVID FROM "
            statement += "LTOVERLAYKWDWEBIDINFO WHERE webid = ?) T1 WHERE T0.SrvID = T1.SrvID"
            assert sorted(await rows(net, statement, reader)) == [s[:1] for s in servers[:count]]

        info, lengths = [], {}
        for at, server in enumerate(servers):
            words = [word for d in view(at, None) for word in split(d.content.decode())]
            names = [word for d in view(at, None) for word in name_terms(net.url(d))]
            pods = {d.pod for d in view(at, None)}
            info.append((*server, len(words), len({*words, *names}), len(pods)))
            lengths[at] = len(words)
        assert await rows(net, "SELECT * FROM LTOVERLAYSERVERINFO") == info

        statement = "SELECT DISTINCT SRVURL, SRVCOLLEN, TERMFREQUENCY, PODFREQUENCY FROM "
        statement += "LTOVERLAYSERVERINFO T0, LTOVERLAYKWDWEBIDINFO T1 WHERE T0.SrvID = T1.SRVID "
        for word, reader in [("knee", ALICE), ("knee", BOB), ("secret", ALICE), ("w2", BOB)]:
            wanted = []
            for at, (_, url) in enumerate(servers):
                pods = Counter(
                    d.pod for d in view(at, reader) for w in split(d.content.decode()) if w == word
                )
                wanted += [(url, lengths[at], pods.total(), len(pods))] if pods else []
            found = await rows(net, statement + f"AND kwd='{word}' AND webid='{reader}'")
            assert sorted(found) == sorted(wanted)


async def test_a_node_that_refuses_an_assertion_gives_nothing_and_the_result_is_partial(tmp_path):
    def prepare(cluster):
        configure(cluster.nodes[1], trust={"assertions_from": [], "own_assertions": False})
        configure(cluster.nodes[2], trust={"entry_nodes": ["n1"]})

    async with network(tmp_path, DOCUMENTS, prepare=prepare) as net:
        for statement in (
            f"SELECT GDB_NODE FROM LTSOLID_P WHERE term = 'knee,{ALICE}'",
            f"SELECT srvid FROM LTOVERLAYLUCENE WHERE webid = '{ALICE}'",
            f"SELECT srvid FROM LTOVERLAYKWDWEBIDINFO WHERE webid = '{ALICE}' AND kwd = 'knee'",
        ):
            result = await sql(net, statement)
            assert (set(result.rows), result.complete) == ({("n0",)}, False)
            assert [failure.node for failure in result.failed] == ["n1", "n2"]
            assert "assertions_from" in result.failed[0].reason
            assert "entry_nodes" in result.failed[1].reason
            with pytest.raises(Refused, match="own_assertions"):
                await sql(net, statement, entry=1)
        public = await sql(net, "SELECT srvid FROM LTOVERLAYSERVERINFO")
        assert (public.rows, [f.node for f in public.failed]) == ([("n0",), ("n1",)], ["n2"])


async def test_views_give_provenance_depth_and_route_and_a_dead_node_is_never_hidden(tmp_path):
    async with network(tmp_path, DOCUMENTS, topology="line") as net:
        ask = "SELECT address, relevance FROM LTSOLID{} WHERE term = 'knee' {} ORDER BY 2 DESC"
        assert await rows(net, ask.format("_0", "")) == truth(net, "knee", None, [0])
        assert await rows(net, ask.format("_1", "")) == truth(net, "knee", None, [0, 1])
        on_n2 = ask.format("_P", "AND GDB_NODE = 'n2'")
        assert await rows(net, on_n2) == truth(net, "knee", None, [2])
        route = "SELECT GDBX_FROM_NODE, GDBX_TO_NODE, GDBX_DEPTH, GDBX_COUNT FROM LTSOLID_X "
        route += "WHERE term = 'knee' AND relevance > 10"
        counts = [sum(n > 10 for _, n in truth(net, "knee", None, [at])) for at in range(3)]
        assert await rows(net, route) == list(
            zip((None, "n0", "n1"), ("n0", "n1", "n2"), range(3), counts, strict=True)
        )
        nodes = await rows(net, "SELECT node, depth FROM GDB_NODES", entry=2)
        assert nodes == [("n0", 2), ("n1", 1), ("n2", 0)]

        await net.stop(2)
        assert await rows(net, ask.format("_1", "")) == truth(net, "knee", None, [0, 1])
        result = await sql(net, ask.format("", "").replace("'knee'", f"'knee,{BOB}'"))
        assert result.rows == truth(net, "knee", BOB, [0, 1])
        assert (result.complete, [failure.node for failure in result.failed]) == (False, ["n2"])


async def test_tables_that_are_computed_need_their_keys(tmp_path):
    async with network(tmp_path, DOCUMENTS[:1]) as net:
        many = ",".join(f"'w{n}'" for n in range(33))
        for statement, message in [
            ("LTSOLID", "needs a value for SEARCH_PARAMETERS"),
            ("LTSOLID WHERE term LIKE 'knee%'", "needs a value"),
            ("LTSOLID WHERE term = 'knee' OR relevance > 1", "needs a value"),
            ("LTSOLID WHERE term LIKE '%kn%ee%'", "needs a value"),
            ("LTSOLID WHERE term NOT LIKE '%knee%'", "needs a value"),
            ("LTOVERLAYLUCENE WHERE webid LIKE '%alice%'", "needs a value"),
            ("LTSOLID WHERE NOT term = 'knee'", "needs a value"),
            ("LTSOLID WHERE term = 'knee,alice'", "'alice' is not a WebID"),
            (f"LTSOLID WHERE term IN ({many})", "32 words"),
            ("LTOVERLAYLUCENE", "needs a value for WEBID"),
            (f"LTOVERLAYKWDWEBIDINFO WHERE webid = '{ALICE}'", "needs a value for KWD"),
            ("LTOVERLAYKWDWEBIDINFO WHERE kwd = 'knee'", "needs a value for WEBID"),
        ]:
            with pytest.raises(SqlError, match=message):
                await net.nodes[0].sql.execute("SELECT * FROM " + statement)


async def test_the_command_prints_json_and_safe_csv_and_exits_3_when_partial(tmp_path):
    async with network(tmp_path, DOCUMENTS[:2]) as net:

        async def run(*arguments):
            command = [sys.executable, "-m", "overlayd", "sql", "--node", net.cluster.nodes[0].dir]
            call = partial(subprocess.run, [*command, *arguments], capture_output=True, text=True)
            done = await trio.to_thread.run_sync(call)
            return done.returncode, done.stdout, done.stderr

        status, out, _ = await run("VALUES ('=1+1', -2, ' @x', 'a,\"b', NULL)", "--csv")
        assert (status, out) == (0, '1,2,3,4,5\n\'=1+1,-2,\' @x,"a,""b",\n')
        status, out, _ = await run("SELECT ? AS a FROM SYSIBM.SYSDUMMY1", "--parameter", "\x1b[2J")
        assert (status, out) == (0, "A\n\\x1b[2J\n\n1 row.\n")
        status, out, err = await run("SELECT * FROM LTSOLD")
        assert (status, out) == (2, "")
        assert "LTSOLD. Did you mean LTSOLID?" in err

        await net.stop(1)
        status, out, err = await run(SEARCH.format("knee"), "--json", "--timeout", "30")
        printed = json.loads(out)
        assert (status, printed["complete"], err[:10]) == (3, False, "Missing n1")
        assert printed["rows"] == [["knee", *row] for row in truth(net, "knee", None, [0])]


def test_a_node_loads_no_sql_parser_until_it_is_asked_a_statement():
    check = "import sys, overlayd.node.node, overlayd.espresso.tables.scan_server; "
    subprocess.run(
        [sys.executable, "-c", check + "assert 'sqlglot' not in sys.modules"], check=True
    )
