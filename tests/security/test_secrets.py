import logging
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import structlog
import trio

from overlayd.lab.podhost.controls import Fault
from overlayd.mesh.membership import admission
from overlayd.node.config import Log
from overlayd.node.lock import sole_daemon
from overlayd.node.logs import configure_logging
from tests.support.network import doc, network, until
from tests.support.oracle import assert_exact, expected
from tests.support.web import app, digest_path


@pytest.fixture
def debug_log(capfd):
    before = structlog.get_config()
    configure_logging(Log(level="debug"))
    yield lambda: "".join(capfd.readouterr())
    structlog.configure(**before)
    logging.disable(logging.NOTSET)


async def test_a_debug_log_holds_no_words_tokens_webids_or_names(tmp_path, debug_log):
    documents = [doc(at, "ada", "leaflet", "knee") for at in range(2)]
    async with network(tmp_path, documents, config={"index": {"cache_seconds": 0}}) as net:
        rita = net.reader("rita")
        net.write(doc(1, "ada", "biopsy", "sarcoidosis", [rita.webid]))
        net.write(broken := doc(1, "ada", "biopsy-two", "sarcoidosis"))
        Path(f"{net.path(broken)}.acl").write_text(f"<biopsy-two.txt> <{rita.webid}> not Turtle")
        async with app(net, rita) as reader:

            async def found():
                return (await reader.search("sarcoidosis")).json()["total"] == 1

            await until(found)
            sent = (await reader.search("sarcoidosis", top=None)).request
            path = digest_path(sent.content)
            replay = await reader.http.post(path, content=sent.content, headers=sent.headers)
            assert replay.status_code == 401
            assert (await reader.search("sarcoidosis", match="sarcoidosis")).status_code == 400
            net.sites[1].controls.faults = [Fault(status=500)]
            assert not (await reader.search("sarcoidosis")).json()["complete"]

            def crash(*_):
                raise KeyError(f"sarcoidosis {rita.webid} biopsy")

            net.nodes[1].catalog.snapshot = crash
            assert "sarcoidosis" not in (await reader.search("sarcoidosis")).text
            net.nodes[0].engine.entry.table.begin = crash
            assert (await reader.search("sarcoidosis")).status_code == 500
    log = debug_log()
    for event in ("partial answer", "a query failed on this node", "an HTTP request failed"):
        assert event in log
    # Every JWT begins with eyJ.
    for secret in ("sarcoid", "biopsy", "leaflet", "rita", "#me", "eyJ", rita.client_secret):
        assert secret not in log


async def test_only_its_owner_can_read_a_nodes_secrets(tmp_path):
    async with network(tmp_path, [doc(at, "ada", "a", "knee") for at in range(2)]) as net:
        admission.invite(Path(net.cluster.nodes[0].dir), address="127.0.0.1:7400")
        for node in net.cluster.nodes:
            modes = {}
            for path in (*Path(node.dir).rglob("*"), Path(node.socket)):
                with suppress(FileNotFoundError):  # The draft of a file that is being saved.
                    found = path.stat()
                    if path.is_socket() or (stat.S_ISREG(found.st_mode) and found.st_size):
                        modes[path.name] = stat.S_IMODE(found.st_mode)
            del modes["overlayd.toml"]
            assert {"credentials.json", "catalog.sqlite", "catalog.sqlite-wal"} < modes.keys()
            assert modes == dict.fromkeys(modes, 0o600)


async def test_a_revoked_member_is_neither_asked_nor_answered(tmp_path):
    documents = [doc(at, "ada", "a", "knee " * (at + 1)) for at in range(3)]
    async with network(tmp_path, documents, topology="ring") as net:
        assert (await net.search("knee", 1)).total == 3
        command = [sys.executable, "-m", "overlayd", "revoke", "n1"]
        command += ["--node", net.cluster.nodes[0].dir]
        with sole_daemon(Path(net.cluster.nodes[0].dir)):
            await trio.run_process(command, stdin=subprocess.DEVNULL, capture_stdout=True)
        await until(lambda: "n1" not in net.nodes[2].mesh.roster.members)
        for entry in (0, 2):
            for route in ("guided", "flood", "direct"):
                answer = await net.search("knee", entry, route=route)
                assert_exact(answer, expected(net.texts({0, 2}), "knee"))
                assert sorted(answer.nodes.answered) == ["n0", "n2"]
        outcast = await net.search("knee", 1)
        assert (outcast.hits.node, outcast.complete) == (["n1"], False)
