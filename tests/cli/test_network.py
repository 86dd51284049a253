import json
import socket
import time

from overlayd.cli import main
from overlayd.node.config import DEFAULT_HTTP, load_config
from overlayd.node.setup import free_ports
from tests.support.commands import eventually
from tests.support.program import as_json, daemon, overlayd


def init(folder, *flags, status=0):
    link, http = (f"127.0.0.1:{port}" for port in free_ports(2))
    flags += ("--listen", link, "--http", http)
    return overlayd("init", "--node", folder, "--name", folder.name, *flags, status=status)


def answering(folder):
    return as_json("search", "knee", "--node", folder, status=None)["nodes"]["answered"]


def test_nodes_join_by_invitation_stop_cleanly_and_rejoin(tmp_path):
    a, b, c = (tmp_path / name for name in "abc")
    init(a)
    invitation = overlayd("invite", "--node", a).stdout.strip()
    assert "Check that it is running" in init(b, "--join", invitation, status=1).stderr
    with daemon(a):
        init(b, "--join", invitation)
        assert "used" in init(c, "--join", invitation, status=2).stderr
        brief = overlayd("invite", "--node", a, "--hours", 0.00001).stdout.strip()
        time.sleep(1.1)
        assert "expired" in init(c, "--join", brief, status=2).stderr
        assert not c.exists()
        for _ in range(2):
            with daemon(b) as process:
                eventually(lambda: answering(b) == ["a", "b"])
            assert process.returncode == 0
            assert not (b / "overlayd.sock").exists()
        with daemon(b):
            refused = as_json(
                "search", "knee", "--as", "https://x.example/#me", "--node", b, status=3
            )
            assert "trust.assertions_from" in refused["nodes"]["failed"][0]["reason"]
    assert [json.loads(line)["event"] for line in (b / "log").read_text().splitlines()][
        -1
    ] == "stopped"


def test_nodes_on_one_machine_are_given_different_http_ports(tmp_path):
    for name, port in zip("ab", free_ports(2), strict=True):
        assert main(["init", "--node", str(tmp_path / name), "--listen", f"127.0.0.1:{port}"]) == 0
    assert len({load_config(tmp_path / name).http.listen for name in "ab"} - {DEFAULT_HTTP}) == 2


def test_a_busy_port_is_named_with_its_setting(tmp_path):
    first, second = free_ports(2)
    overlayd(
        "init",
        "--node",
        tmp_path,
        "--listen",
        f"127.0.0.1:{first}",
        "--http",
        f"127.0.0.1:{second}",
    )
    for port in (first, second):
        with socket.create_server(("127.0.0.1", port)):
            last = overlayd("run", "--node", tmp_path, status=2).stderr.splitlines()[-1]
        assert f"127.0.0.1:{port}" in last
        assert "listen" in last


def test_a_folder_with_no_node_says_how_to_make_one(tmp_path):
    assert "overlayd init" in overlayd("run", "--node", tmp_path / "none", status=2).stderr
