"""From `ij` to the pods, through real daemons."""

import json
import subprocess
import sys

import pytest
import trio

from overlayd.errors import BadInput
from overlayd.node.config import parse_config
from tests.support.derby import ij, java, rows_in

ALICE, BOB = "https://alice.example/#me", "https://bob.example/#me"


def overlayd(*arguments):
    command = [sys.executable, "-m", "overlayd", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


def test_ij_runs_espressos_statements_on_a_cluster(tmp_path):
    java()
    notes = [("two", 0, ALICE, 2), ("ten", 1, ALICE, 10), ("secret", 1, BOB, 5)]
    documents = [
        {"_id": name, "text": "asthma " * times, "server": at, "pod": "ada", "readers": [reader]}
        for name, at, reader, times in notes
    ]
    corpus, folder = tmp_path / "corpus.jsonl", tmp_path / "cluster"
    corpus.write_text("\n".join(map(json.dumps, documents)))
    overlayd("cluster", "up", folder, "--corpus", corpus, "--jdbc")
    try:
        first, second = json.loads((folder / "cluster.json").read_text())["nodes"]
        output = trio.run(
            ij,
            first["jdbc"],
            f"SELECT * FROM LTSOLID WHERE Search_Parameters = 'asthma,{ALICE}' "
            "ORDER BY RELEVANCE DESC",
            f"SELECT srvurl FROM LTOVERLAYLUCENE WHERE webid = '{BOB}'",
            "SELECT * FROM NOWHERE",
        )
    finally:
        overlayd("cluster", "down", folder)
    hits, servers = output.split("2 rows selected")
    assert [row[1:3] for row in rows_in(hits)[1:]] == [
        [f"{second['solid']}ada/ten.txt", "10"],
        [f"{first['solid']}ada/two.txt", "2"],
    ]
    assert second["solid"] in servers and first["solid"] not in servers
    assert "ERROR 42X05" in servers and "NOWHERE" in servers


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.example"])
def test_listening_beyond_loopback_must_be_asked_for(host):
    text = f'[jdbc]\nlisten = "{host}:6414"\npassword = "p"\n'
    with pytest.raises(BadInput, match="clear text"):
        parse_config(text)
    assert parse_config(text + "allow_remote_clear_text = true").jdbc.listen


def test_a_password_is_required():
    with pytest.raises(BadInput, match=r"jdbc\.password"):
        parse_config('[jdbc]\nlisten = "127.0.0.1:6414"\npassword = ""')
