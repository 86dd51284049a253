"""Machines on a private network, each a network namespace with its own /etc/hosts.

A namespace lasts only as long as a process is in it, and each is held by one that reads our pipe,
so nothing is left behind. The bridge is in a namespace too, and nothing has a route out.
"""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

_TOOLS = ("unshare", "nsenter", "ip", "mount")


@dataclass
class Machine:
    home: Path
    pid: int
    stack: ExitStack

    def command(self, *arguments):
        inside = ("nsenter", f"--target={self.pid}", "--net", "--mount", f"--wd={self.home}")
        return [*inside, *map(str, arguments)]

    def run(self, *arguments, stdin=""):
        return subprocess.run(
            self.command(*arguments),
            env=self._environment(),
            input=stdin,
            capture_output=True,
            text=True,
            timeout=180,
        )

    def ip(self, *lines):
        done = self.run("ip", "-batch", "-", stdin="\n".join(lines))
        if done.returncode:
            pytest.skip(f"cannot make a private network: {done.stderr.strip()}")

    def start(self, *arguments, log):
        """Runs until the machines go."""
        with (self.home / log).open("a") as output:
            process = subprocess.Popen(
                self.command(*arguments), env=self._environment(), stdout=output, stderr=output
            )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def _environment(self):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        return {"HOME": str(self.home), "PATH": path}


@contextmanager
def machines(folder, *hosts):
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        pytest.skip(f"network namespaces need {', '.join(missing)}")
    addresses = {host: f"192.0.2.{at}" for at, host in enumerate(hosts, 1)}
    names = folder / "hosts"
    names.write_text("127.0.0.1 localhost\n" + "".join(f"{a} {h}\n" for h, a in addresses.items()))
    with ExitStack() as stack:

        def machine(name):
            script = 'mount --bind "$0" /etc/hosts && echo ready && exec cat'
            holder = subprocess.Popen(
                ["unshare", "--net", "--mount", "--propagation=private", "sh", "-c", script, names],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
            stack.enter_context(holder)
            if (line := holder.stdout.readline().strip()) != "ready":
                pytest.skip(f"cannot make a network namespace: {line}")
            (folder / name).mkdir()
            return Machine(folder / name, holder.pid, stack)

        switch, made = machine("switch"), [machine(host) for host in hosts]
        switch.ip("link add bridge0 type bridge", "link set bridge0 up")
        for at, (each, address) in enumerate(zip(made, addresses.values(), strict=True)):
            switch.ip(
                f"link add port{at} type veth peer name eth0 netns {each.pid}",
                f"link set port{at} master bridge0 up",
            )
            each.ip("link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up")
        yield made
