"""A person at a terminal where `overlayd login` waits."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.commands import PATIENCE


class Waiting:
    """`overlayd login`, once it has shown the address to open."""

    def __init__(self, process):
        self.process, self.said = process, ""
        for line in process.stderr:
            self.said += line
            if line.startswith("http"):
                self.url = line.strip()
                return
        raise AssertionError(self.said)

    def paste(self, text):
        self.process.stdin.write(text + "\n")
        self.process.stdin.flush()

    def finish(self, status=0):
        """The file that it saved, if any."""
        assert self.process.wait(PATIENCE) == status, self.process.stderr.read()
        out = self.process.stdout.read()
        self.said += self.process.stderr.read() + out
        assert "Traceback" not in self.said, self.said
        return Path(out.partition("Saved in ")[2].strip()) if out else None


@contextmanager
def logging_in(shell, *arguments):
    with shell.spawn(
        ["login", *arguments, "--no-browser"], subprocess.PIPE, subprocess.PIPE
    ) as one:
        try:
            yield Waiting(one)
        finally:
            one.kill()


def log_in(shell, tab, server, name, address):
    with logging_in(shell, address) as command:
        tab.page.goto(command.url)
        tab.authorize(server, name)
        tab.sees("You can close this tab")
        return command.finish()
