"""Statements timed by Timer.java, through Derby's JDBC client."""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

DEBIAN_DRIVER = Path("/usr/share/java/derbyclient.jar")

Row = tuple[str, str, str]  # LTSOLID's columns: the parameters, a URL and a frequency.
Timer = Callable[[str, str], tuple[float, list[Row]]]


class Failed(Exception):
    """The statement ended in an error."""


@contextmanager
def timer(driver: Path) -> Iterator[Timer]:
    """Gives a function from a JDBC URL and a statement to milliseconds and rows."""
    command = ["java", "-cp", str(driver), str(Path(__file__).with_name("Timer.java"))]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8") as java:

        def time(url: str, statement: str) -> tuple[float, list[Row]]:
            assert java.stdin
            assert java.stdout
            print(url, statement, sep="\t", file=java.stdin, flush=True)
            head, *values = java.stdout.readline().removesuffix("\n").split("\t")
            if not head:
                raise SystemExit("Timer.java has stopped. It needs a JDK, version 11 or later.")
            if head == "error":
                raise Failed(values[0])
            return int(head) / 1e6, list(zip(values[::3], values[1::3], values[2::3], strict=True))

        try:
            yield time
        finally:
            java.kill()
