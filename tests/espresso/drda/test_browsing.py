"""What SQL tools ask of real nodes, through Derby's client. Derby's own engine is the oracle."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
import trio

from overlayd.espresso.drda import overflow
from overlayd.espresso.sql import sandbox
from overlayd.espresso.tables import store
from tests.support.derby import ij, java, rows_in
from tests.support.network import doc, network
from tests.support.tables import configure, declare

PROGRAM = Path(__file__).with_name("Browse.java")
WARDS = "ID BIGINT, NAME VARCHAR(32672), LOAD DOUBLE"
# BEDS is on the other node.
DECLARED = {"WARDS": WARDS, "WARD_B": '"A*[B" BIGINT', "WARDXB": "I BIGINT", "BEDS": "N BIGINT"}
UNUSABLE = ("LTSOLID_SPARQL", "BEDS_P", "beds", "A B")

AS_IN_DERBY = [
    "getTables|null|GAIANDB|WARD%|TABLE",
    "getTables||G%|WARD_B|null",
    "getTables|%|null|BEDS|TABLE,SYSTEM TABLE",
    "getTables|null|null|SYSDUMMY1|SYSTEM TABLE",
    "getTables|null|null|wards|null",
    "getTables|null||WARDS|null",
    "getTables|null|null||null",
    "getTables|other|null|WARDS|null",
    "getTables|null|null|WARDS|VIEW,SYNONYM",
    "getTables|null|null|WARD*|null",
    "getColumns|null|GAIANDB|WARDS|null",
    "getColumns|null|%|WARD_B|%",
    "getColumns|null|null|WARD_B|A*[_",
    "getColumns|null|null|WARDS|%A%",
    "getColumns|null|null|BEDS|N",
    "getColumns|null|SYSIBM|WARDS|%",
    "getSchemas|null|%I%B%",
    "getSchemas|null|G%",
    "getSchemas|other|GAIAN__",
    "getPrimaryKeys|null|GAIANDB|WARDS",
    "getImportedKeys|null|GAIANDB|WARDS",
    "getIndexInfo|null|GAIANDB|WARDS|false|true",
]
ESCAPED = r"getTables|null|null|WARD\_B|null"
EVERY_TABLE, EVERY_COLUMN = "getTables|null|null|null|null", "getColumns|null|null|null|null"
SELECTS = {
    name: f'query|0|forward|SELECT * FROM "GAIANDB"."{name}" {where}'
    for name, where in {
        "WARDS_P": "",
        "BEDS_X": "",
        "GDB_NODES": "",
        "LTOVERLAYSERVERINFO_1": "",
        "LTSOLID_P": "WHERE TERM = 'knee'",
    }.items()
}
# Where a node differs from Derby's engine in memory. Most of it is that the tables are read-only.
LACKED = """supportsAlterTableWithAddColumn supportsAlterTableWithDropColumn supportsBatchUpdates
    supportsPositionedDelete supportsPositionedUpdate supportsSelectForUpdate
    supportsSchemasInIndexDefinitions supportsSchemasInPrivilegeDefinitions
    supportsSchemasInProcedureCalls supportsSchemasInTableDefinitions supportsStoredProcedures
    supportsDataDefinitionAndDataManipulationTransactions supportsMultipleResultSets
    supportsDifferentTableCorrelationNames storesMixedCaseQuotedIdentifiers
    doesMaxRowSizeIncludeBlobs autoCommitFailureClosesAllResultSets supportsResultSetConcurrency"""
ADDED = """storesUpperCaseQuotedIdentifiers supportsDataManipulationTransactionsOnly
    supportsFullOuterJoins supportsOpenStatementsAcrossRollback usesLocalFiles
    supportsOpenCursorsAcrossCommit supportsOrderByUnrelated"""
# Each function's arguments, and the value that JDBC defines for them.
FUNCTIONS = {
    "ABS": ("-2", 2),
    "CEILING": ("1.5", 2),
    "EXP": ("0", 1),
    "FLOOR": ("1.5", 1),
    "MOD": ("7, 4", 3),
    "ROUND": ("1.26, 1", 1.3),
    "SQRT": ("9", 3),
    "LCASE": ("'Ab'", "ab"),
    "LOCATE": ("'c', 'abc'", 3),
    "LTRIM": ("' a '", "a "),
    "REPLACE": ("'aba', 'a', 'c'", "cbc"),
    "RTRIM": ("' a '", " a"),
    "SUBSTRING": ("'abcd', 2, 2", "bc"),
    "UCASE": ("'Ab'", "AB"),
    "IFNULL": ("NULL, 4", 4),
}
ESCAPES = {name: f"query|0|forward|VALUES {{fn {name}({f[0]})}}" for name, f in FUNCTIONS.items()}

# Far below the real limits, which take seconds to reach.
RESULT_ROWS, MEMBER_ROWS = 12_000, 2000
# 27 million rows. The second is sorted, and the third is more than a member may send.
JOIN = "SELECT a.I, b.I, c.I FROM WARDXB a, WARDXB b, WARDXB c"
SORTED = "SELECT a.I * 300 + b.I AS n FROM WARDXB a, WARDXB b ORDER BY n DESC"
LONG = "SELECT * FROM LONG ORDER BY N DESC OFFSET 2 ROWS"
LIMITED = {
    "join": f"query|7|forward|{JOIN}",
    "scrolling": f"query|7|scroll|{JOIN}",
    "most": f"query|10000|forward|{JOIN}",
    "sorted": f"query|7|forward|{SORTED}",
    "table": f"query|7|forward|{LONG}",
    "unlimited": f"query|0|forward|{JOIN}",
    "unlimited scrolling": f"query|0|scroll|{JOIN}",
    "unlimited table": f"query|0|forward|{LONG}",
    "last": f"query|0|last|{JOIN}",
}


def prepare(cluster):
    first, second = cluster.nodes
    declare(first, "WARDS", WARDS, "id,name,load\n1,East,0.5\n")
    declare(first, "WARD_B", DECLARED["WARD_B"], "A*[B\n1\n")
    declare(first, "WARDXB", "I BIGINT", "i\n" + "\n".join(map(str, range(300))))
    declare(second, "BEDS", "N BIGINT", "n\n4\n")
    declare(second, "PRIVATE", "N BIGINT", "n\n4\n", nodes=[])
    declare(second, "LONG", "N BIGINT", "n\n" + "\n".join(map(str, range(8100))))
    configure(first, sql={"ltsolid_columns": "older", "shapes": "espresso"})


async def browse(url, *calls, **options):
    quiet = "-Dderby.stream.error.field=java.lang.System.err"  # Or it writes derby.log.
    command = java(quiet, PROGRAM, url, *calls, **options)
    with trio.fail_after(600):
        done = await trio.run_process(command, capture_stdout=True, stderr=subprocess.DEVNULL)
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def derby():
    creates = [f"!CREATE TABLE {name} ({columns})" for name, columns in DECLARED.items()]
    url = "jdbc:derby:memory:oracle;create=true;user=gaiandb"
    return trio.run(lambda: browse(url, *creates, *AS_IN_DERBY, engine=True))


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    java()
    documents = [doc(0, "p", "d", "knee"), doc(1, "p", "d", "hip")]
    queries = [*SELECTS.values(), *ESCAPES.values(), *LIMITED.values()]

    async def run():
        folder = tmp_path_factory.mktemp("browsing")
        async with network(folder, documents, prepare=prepare, jdbc=True) as net:
            url = net.cluster.nodes[0].jdbc
            # What a member of an older release, or a faulty one, may offer.
            holder = net.nodes[1].sql._scan_server
            holder.tables |= {name: replace(holder.tables["BEDS"], name=name) for name in UNUSABLE}
            holder._declared |= dict.fromkeys(UNUSABLE, holder._declared["BEDS"])
            calls = await browse(url, *AS_IN_DERBY, ESCAPED, EVERY_TABLE, EVERY_COLUMN, *queries)
            shown = await ij(url, "show schemas", "show tables", "describe wards", "show indexes")
            await net.stop(1)
            await net.stop(0)
            await net.start(0)
            alone = await browse(url, EVERY_TABLE)
        return SimpleNamespace(calls=calls, shown=shown, alone=alone)

    with (
        patch.object(sandbox, "MAX_ROWS", RESULT_ROWS),
        patch.object(store, "MAX_ROWS", MEMBER_ROWS),
        patch.object(overflow, "FIRST_ROWS_SECONDS", 600),  # However slow the machine is.
    ):
        return trio.run(run)


def names(result, column="TABLE_NAME"):
    return [row[column] for row in result["rows"]]


def test_no_method_throws(ours, derby):
    methods = {name for name in derby if "/" in name}
    assert len(methods) > 170
    assert {name: ours.calls[name] for name in methods if "threw" in ours.calls[name]} == {}


def test_results_have_derbys_columns_and_types(ours, derby):
    def shape(result):
        texts = ("CHAR", "LONG VARCHAR")
        return [(name, "VARCHAR" if kind in texts else kind) for name, kind in result["columns"]]

    expected = {name: shape(result) for name, result in derby.items() if "columns" in result}
    assert {name: shape(ours.calls[name]) for name in expected} == expected


@pytest.mark.parametrize("call", AS_IN_DERBY)
def test_patterns_give_derbys_rows_in_derbys_order(ours, derby, call):
    assert ours.calls[call]["rows"] == derby[call]["rows"]


def test_types_are_derbys_but_none_counts_up_by_itself(ours, derby):
    rows = derby["getTypeInfo/0"]["rows"]
    kept = [row for row in rows if row["TYPE_NAME"] in ("BIGINT", "DOUBLE", "VARCHAR")]
    assert ours.calls["getTypeInfo/0"]["rows"] == [{**r, "AUTO_INCREMENT": False} for r in kept]


def test_the_announced_escape_makes_an_underscore_plain(ours):
    assert ours.calls["getSearchStringEscape/0"]["value"] == "\\"
    assert names(ours.calls[ESCAPED]) == ["WARD_B"]


def test_every_readable_table_is_listed_with_its_views_in_jdbcs_order(ours):
    result = ours.calls[EVERY_TABLE]
    keys = [(row["TABLE_TYPE"], row["TABLE_SCHEM"], row["TABLE_NAME"]) for row in result["rows"]]
    assert keys == sorted(set(keys))
    assert sorted({key[0] for key in keys}) == names(ours.calls["getTableTypes/0"], "TABLE_TYPE")
    assert [key[2] for key in keys if key[2].startswith("BEDS")] == [
        *("BEDS", "BEDS_0", "BEDS_1", "BEDS_P", "BEDS_X")
    ]
    assert "LTSOLID" in names(result) and "PRIVATE" not in names(result)
    assert not {"LTSOLID_SPARQL", "beds", "A B"} & set(names(result))
    assert result["warning"] == "null"


def test_a_list_that_lacks_a_member_says_so(ours):
    result = ours.alone[EVERY_TABLE]
    assert "WARDS" in names(result) and "BEDS" not in names(result)
    assert "The list is partial: tables of n1 may be missing" in result["warning"]


@pytest.mark.parametrize("table", SELECTS)
def test_listed_columns_are_those_of_select_star(ours, table):
    listed = [row for row in ours.calls[EVERY_COLUMN]["rows"] if row["TABLE_NAME"] == table]
    shape = ours.calls[SELECTS[table]]["shape"]
    assert [[r["COLUMN_NAME"], r["DATA_TYPE"], r["TYPE_NAME"]] for r in listed] == [
        column[:3] for column in shape
    ]
    assert [r["COLUMN_SIZE"] for r in listed if r["TYPE_NAME"] != "DOUBLE"] == [
        column[3] for column in shape if column[2] != "DOUBLE"
    ]


def test_capabilities_differ_from_derbys_only_where_a_node_does(ours, derby):
    flags = [name for name, result in derby.items() if isinstance(result.get("value"), bool)]
    differing = {n[:-2]: ours.calls[n]["value"] for n in flags if ours.calls[n] != derby[n]}
    assert differing == {
        **dict.fromkeys(LACKED.split(), False),
        **dict.fromkeys(ADDED.split(), True),
    }


def test_announced_functions_work_in_jdbcs_escape(ours):
    lists = [
        ours.calls[f"get{kind}Functions/0"]["value"] for kind in ("Numeric", "String", "System")
    ]
    found = {name: ours.calls[ESCAPES[name]]["firsts"] for name in ",".join(lists).split(",")}
    assert found == {name: [value] for name, (_, value) in FUNCTIONS.items()}


def test_ij_shows_schemas_and_tables_and_describes_one(ours):
    assert "ERROR" not in ours.shown
    assert ours.shown.split("2 rows selected")[0].split()[-2:] == ["GAIANDB", "SYSIBM"]
    rows = rows_in(ours.shown)
    assert ["GAIANDB", "BEDS", ""] in rows and ["GAIANDB", "LTSOLID", "Needs TERM"] in rows
    described = [row[:2] for row in rows if row[-1] == "YES"]
    assert described == [["ID", "BIGINT"], ["NAME", "VARCHAR"], ["LOAD", "DOUBLE"]]


@pytest.mark.parametrize(("case", "count"), [("join", 7), ("scrolling", 7), ("most", 10_000)])
def test_a_row_limit_gives_that_many_rows_of_a_huge_join(ours, case, count):
    result = ours.calls[LIMITED[case]]
    assert (len(result["firsts"]), result.get("error")) == (count, None)


@pytest.mark.parametrize(("case", "top"), [("sorted", 89_999), ("table", 8097)])
def test_the_first_rows_of_a_huge_result_are_in_its_order(ours, case, top):
    result = ours.calls[LIMITED[case]]
    assert (result["firsts"], result.get("error")) == (list(range(top, top - 7, -1)), None)


@pytest.mark.parametrize(
    ("case", "state"),
    [
        ("unlimited", "54000"),
        ("unlimited scrolling", "54000"),
        ("last", "54000"),
        ("unlimited table", "OV001"),
    ],
)
def test_reading_past_the_first_rows_is_an_error_and_never_an_end(ours, case, state):
    assert ours.calls[LIMITED[case]]["error"].startswith(f"{state} Only the first")
