"""The daemon as a service manager and a shell meet it."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys

import pytest

from overlayd.cli import main
from overlayd.node.setup import free_ports


def test_a_manager_hears_of_readiness_reloads_and_stopping_and_the_log_is_json(tmp_path, capsys):
    link, http = (f"127.0.0.1:{port}" for port in free_ports(2))
    assert main(["init", "--node", str(tmp_path), "--listen", link, "--http", http]) == 0
    file, name = tmp_path / "overlayd.toml", f"overlayd-test-{os.getpid()}"
    original = file.read_text()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" + name)
        manager.settimeout(120)
        with subprocess.Popen(
            [sys.executable, "-m", "overlayd", "run", "--node", tmp_path],
            env=os.environ | {"NOTIFY_SOCKET": "@" + name},
            stderr=subprocess.PIPE,
        ) as daemon:
            try:
                assert manager.recv(100) == b"READY=1"
                for added in (
                    "[index]\nsweep_seconds = 5\ncache_seconds = 5",
                    "[log]\nlevel = 'error'",
                    "[log]\nlevle = 'info'",
                ):
                    file.write_text(original + added)
                    daemon.send_signal(signal.SIGHUP)
                    assert manager.recv(100).startswith(b"RELOADING=1\nMONOTONIC_USEC=")
                    assert manager.recv(100) == b"READY=1"
                assert main(["reload", "--node", str(tmp_path)]) == 2
                assert "Did you mean log.level?" in capsys.readouterr().err
                daemon.terminate()
                assert manager.recv(100) == b"STOPPING=1"
                lines = [
                    json.loads(line) for line in daemon.communicate(timeout=120)[1].splitlines()
                ]
            finally:
                daemon.kill()
    assert daemon.returncode == 0
    assert all({"event", "level", "timestamp"} <= line.keys() for line in lines)
    # At the level "error", the second reload and the stop are not logged.
    reloaded, waiting, rejected, _ = lines[-4:]
    assert reloaded["changed"] == ["index.cache_seconds"]
    assert waiting["keys"] == ["index.sweep_seconds"]
    assert "log.levle" in rejected["reason"]


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("rev", ["revoke"]),
        ("cluster d", ["down"]),
        ("search --cred", ["--credentials"]),
        ("index --summary b", ["bloom"]),
        ("status --node fo", ["folder"]),
    ],
)
def test_bash_completes_commands_flags_choices_and_folders(typed, offered, tmp_path, capsys):
    (tmp_path / "folder").mkdir()
    (tmp_path / "form.txt").touch()
    assert main(["completion", "bash"]) == 0
    words = ["overlayd", *typed.split()]
    script = f"""{capsys.readouterr().out}
        COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
        $(complete -p overlayd | sed 's/.*-F //; s/ .*//')
        echo "${{COMPREPLY[@]}}"
    """
    done = subprocess.run(["bash"], input=script, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == offered, done.stderr
