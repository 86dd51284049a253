"""A local cluster's processes, which outlive the command that starts them."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from overlayd.errors import BadInput
from overlayd.node.lock import running_pid

CLUSTER_FILE = "cluster.json"
# A line for each process started: its id. Appended to at once, so that none is ever lost.
_STARTED = "processes"
_STOP_TIMEOUT = 10.0


def spawn(
    folder: Path, module: str, arguments: Sequence[str], log: Path
) -> subprocess.Popen[bytes]:
    with log.open("ab") as output:
        process = subprocess.Popen(
            # -P keeps the current folder off the path, where it could shadow the package.
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    remember(folder, process.pid)
    return process


def remember(folder: Path, pid: int) -> None:
    with (folder / _STARTED).open("a") as file:
        file.write(f"{pid}\n")


def running(folder: Path) -> set[int]:
    """Those that were started here and still run, and nodes that were restarted by hand."""
    path = folder / _STARTED
    started = {int(pid) for pid in path.read_text().split()} if path.exists() else set()
    # A process id may have been reused, so a process must also name the cluster's folder.
    ours = {pid for pid in started if f"{folder}/" in _command(pid)}
    return ours | {pid for node in folder.glob("nodes/*") if (pid := running_pid(node))}


def stop_all(folder: Path) -> int:
    folder = folder.resolve()
    if not (folder / _STARTED).exists():
        raise BadInput(f"There is no cluster in {folder}. Give the folder that `cluster up` made.")
    pids = running(folder)
    for ending in (signal.SIGTERM, signal.SIGKILL):
        for pid in filter(_command, pids):
            with suppress(ProcessLookupError):
                os.kill(pid, ending)
                os.kill(pid, signal.SIGCONT)
        deadline = time.monotonic() + _STOP_TIMEOUT
        while any(map(_command, pids)) and time.monotonic() < deadline:
            time.sleep(0.02)
    for pid in pids:
        with suppress(ChildProcessError):
            os.waitpid(pid, 0)
    (folder / _STARTED).write_text("")
    return len(pids)


def _command(pid: int) -> str:
    """Empty for a process that has ended, even if nobody has collected it."""
    if os.path.isdir("/proc/self"):
        try:
            return os.fsdecode(Path(f"/proc/{pid}/cmdline").read_bytes())
        except OSError:
            return ""
    listing = subprocess.run(
        ["ps", "-ww", "-o", "stat=,command=", "-p", str(pid)], capture_output=True
    )
    return "" if listing.stdout.lstrip().startswith(b"Z") else os.fsdecode(listing.stdout)
