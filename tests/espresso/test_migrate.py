import re
import tomllib
from pathlib import Path

import pytest

from overlayd.cli import main
from overlayd.espresso.properties import read_properties
from overlayd.node.config import load_config
from tests.support.data import ROOT

MINE = """# Looked after by the night shift.
version = 1

[solid]
url = "https://pods.example/"  # behind the proxy

[trust]
assertions_from = [
    "old",  # the kiosk
]

[log]
level = "warning"
"""
PROPERTIES = r"""#Written by GaianDB
LOGLEVEL=ALL
GAIAN_NODE_USR : clinic
GAIAN_NODE_PWD=s3cret\=word
SOLID_API_URL=http\://localhost\:8085/query
LTSOLID_DEF=TERM VARCHAR(255), ADDRESS VARCHAR(255), RELEVANCE VARCHAR(3)
LTSOLID_DS0_VTI=com.ibm.db2j.FileImport
WARDS_DEF=NAME VARCHAR(30), \
    BEDS INTEGER
WARDS_DS0_VTI com.ibm.db2j.FileImport
WARDS_DS0_ARGS=<GAIAN_WORKSPACE>/salles_d\u00e9.csv
WARDS_DS0_OPTIONS=MAP_COLUMNS_BY_POSITION
WARDS_DS1_CONNECTION=LITE wards
LITE_URL=jdbc:sqlite:wards.db
WARDS_DS2_VTI=com.ibm.db2j.GExcel
! Discovery
DISCOVERY_IP=230.255.255.255
ORACLE_PWD=another-secret
SOMETHING_NEW=1
"""


@pytest.fixture
def node(tmp_path):
    (tmp_path / "node").mkdir()
    (tmp_path / "node" / "overlayd.toml").write_text(MINE)
    return tmp_path / "node"


@pytest.fixture
def migrate(node, capsys):
    def run(*flags, text=PROPERTIES, status=0):
        path = node.parent / "gaiandb_config.properties"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        assert main(["migrate", str(path), "--node", str(node), *flags]) == status
        return " ".join("".join(capsys.readouterr()).split())

    return run


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_settings_are_imported_and_the_rest_reported_without_their_values(node, migrate):
    (node.parent / "salles_dé.csv.properties").write_text("FieldSeparator=Semicolon")
    (node.parent / "derby.properties").write_text("derby.drda.portNumber=6500\nderby.user.x=hush")
    report = migrate("--searcher", "--metaindex", "ESPRESSO/metaindex.csv")
    config = load_config(node)
    assert (config.jdbc.listen, config.jdbc.user) == ("127.0.0.1:6500", "clinic")
    secret = node / config.jdbc.password_file
    assert secret.read_text() == "s3cret=word\n" and secret.stat().st_mode & 0o777 == 0o600
    assert config.espresso.searcher == "127.0.0.1:8085"
    assert config.metaindexes == ["https://pods.example/ESPRESSO/metaindex.csv"]
    assert config.sql.ltsolid_columns == "older"
    assert tomllib.loads((node / "overlayd.toml").read_text())["tables"] == {
        "WARDS": {
            "columns": "NAME VARCHAR(30), BEDS INTEGER",
            "sources": [
                {"file": f"{node.parent}/salles_dé.csv", "delimiter": ";", "match": "position"},
                {"file": f"{node.parent}/wards.db", "table": "wards"},
            ],
        }
    }
    left_out = report.partition("Not imported:")[2].partition("Trust:")[0]
    for key in ("WARDS_DS2_VTI", "DISCOVERY_IP", "ORACLE_PWD", "SOMETHING_NEW", "derby.user.x"):
        assert key in left_out
    assert "LITE_URL" not in left_out and "WARDS_DS0" not in left_out
    assert not any(secret in report for secret in ("s3cret", "another-secret", "hush"))


def test_the_operators_settings_and_comments_stay_and_a_second_run_changes_nothing(node, migrate):
    report = migrate("--trust", "a,b")
    text = (node / "overlayd.toml").read_text()
    assert set(MINE.splitlines()) <= set(text.splitlines())
    assert load_config(node).trust.assertions_from == ("old", "a", "b")
    assert "log.level, where LOGLEVEL differs" in report
    before = files(node)
    assert "Set:" not in migrate("--trust", "a")
    assert files(node) == before


@pytest.mark.parametrize(
    "mine",
    [
        (ROOT / "config" / "overlayd.toml").read_text(),
        'log.format = "json"\ntrust = { own_assertions = true }\njdbc.user = "me"\n'
        'tables = { MINE = { columns = "A" } }',
        '[tables.MINE]\r\ncolumns = "A"\r\n[log]\r\n[tables.OTHER]\r\ncolumns = "B"',
    ],
    ids=["example", "inline", "scattered"],
)
def test_any_layout_of_the_configuration_takes_the_import(node, migrate, mine):
    (node / "overlayd.toml").write_text(mine)
    tables = set(load_config(node).tables)
    migrate("--trust", "a")
    config = load_config(node)
    assert set(config.tables) == {*tables, "WARDS"}
    assert (config.jdbc.listen, config.trust.assertions_from) == ("127.0.0.1:6414", ("a",))


def test_nothing_is_trusted_or_opened_without_its_flag(node, migrate):
    (node / "overlayd.toml").write_text('[solid]\nurl = "https://pods.example/"')
    assert "takes no other node's word" in migrate("--metaindex", "m.csv")
    config = load_config(node)
    assert not (config.trust.assertions_from or config.espresso.private_files)
    assert not config.espresso.searcher
    report = migrate("--trust-all", "--private-files")
    assert "every member, present or future" in report and "only in punctuation" in report
    assert load_config(node).trust.assertions_from == ("*",)


def test_a_table_that_a_policy_guarded_is_not_offered_to_other_nodes(node, migrate):
    migrate(text=PROPERTIES + "SQL_RESULT_FILTER=org.example.Policy")
    assert load_config(node).tables["WARDS"].nodes == ()


def test_a_dry_run_reports_and_writes_nothing(node, migrate):
    assert 'jdbc.listen = "127.0.0.1:7000"' in migrate("--dry-run", "--port", "7000")
    assert files(node) == {"overlayd.toml": MINE.encode()}


def test_a_scrambled_password_is_recovered_and_the_stock_one_warned_of(node, migrate):
    assert "stock one" in migrate(text=r"GAIAN_NODE_PWD='7L2\:)P.;")
    assert (node / "jdbc.password").read_text() == "passw0rd\n"


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_properties_read_the_same_however_they_were_saved(tmp_path, encoding, newline):
    text = "a\\ key = café \\\n   crème\n# no\\\nb:\\u00e9\\t\\\\\nempty\n"
    (tmp_path / "p").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_properties(tmp_path / "p") == {"a key": "café crème", "b": "é\t\\", "empty": ""}


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (r"LT_DEF=c:\users", (), "Write a backslash as"),
        (bytes(range(256)) * 4, (), "is no properties file"),
        ("colour=blue", (), "none of GaianDB's settings"),
        (PROPERTIES, ("--metaindex", "https://other.example/m.csv"), "Nothing was changed"),
        (PROPERTIES, ("--trust", "*"), "not a node's name"),
        (PROPERTIES, ("--port", "70000"), "--port"),
    ],
    ids=["escape", "binary", "unrelated", "metaindex", "trust", "port"],
)
def test_bad_input_is_named_and_changes_nothing(node, migrate, text, flags, message):
    assert message in migrate(*flags, text=text, status=2)
    assert files(node) == {"overlayd.toml": MINE.encode()}


def csv_table(name, *files):
    lines = [f"{name}_DEF=A VARCHAR(9)"]
    for at, file in enumerate(files):
        source = f"{name}_DS{at}"
        lines += [
            f"{source}_VTI=com.ibm.db2j.FileImport",
            f"{source}_ARGS=<GAIAN_WORKSPACE>/{file}",
        ]
        lines += [f"{source}_OPTIONS=MAP_COLUMNS_BY_POSITION"]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("name", "file", "settings"),
    [
        ("LTSOLID_SPARQL", "anywhere.csv", ""),
        ("LTSOLID_GEO", "geo.csv", "SOLID_GEO_API_URL=http://localhost:8082/query"),
        ("LAST", "out/last.csv", "SOLID_CSV_FILE_PATH=./out/../out/last.csv"),
        ("TIMES", "times.csv", "SOLID_SPARQL_RESPONSE_FILE_PATH=times.csv"),
        ("COPY", "results.csv", csv_table("LTSOLID", "results.csv")),
        ("STOCK", "csvtestfiles/solid.csv", ""),
    ],
    ids=lambda value: value[:14].strip(),
)
def test_a_scratch_table_is_never_imported_and_the_report_says_why(
    node, migrate, name, file, settings
):
    report = migrate(text=csv_table(name, file) + csv_table("WARDS", "wards.csv") + settings)
    assert set(load_config(node).tables) == {"WARDS"}
    assert re.search(
        rf"{name}_DEF, [^:]*: the source is never imported, as it is a scratch", report
    )


def test_a_table_keeps_its_other_sources_and_an_earlier_import_is_pointed_out(node, migrate):
    text = csv_table("MIXED", "last.csv", "wards.csv") + "SOLID_CSV_FILE_PATH=last.csv"
    earlier = f'[tables.OLD]\ncolumns = "A"\nsources = [{{ file = "{node.parent}/last.csv" }}]'
    (node / "overlayd.toml").write_text(earlier)
    assert "last.csv from tables.OLD" in migrate(text=text)
    config = load_config(node)
    assert [Path(source.file).name for source in config.tables["MIXED"].sources] == ["wards.csv"]
    assert config.sql.shapes == "espresso"
