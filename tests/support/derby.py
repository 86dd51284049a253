"""Derby's own client and `ij`, from Debian's libderbyclient-java and derby-tools."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
import trio

JARS = [Path("/usr/share/java/derbyclient.jar"), Path("/usr/share/java/derbytools.jar")]

# The database itself, from libderby-java, on which derby-tools depends.
ENGINE = Path("/usr/share/java/derby.jar")


def java(*arguments, engine=False) -> list[str]:
    """A command line. Without Java or Derby the test is skipped or, in CI, fails."""
    # DERBY_CLASSPATH tries another release of the client.
    jars = os.environ.get("DERBY_CLASSPATH") or os.pathsep.join(map(str, JARS))
    if engine:
        jars = str(ENGINE)
    if not shutil.which("javac") or not all(map(os.path.exists, jars.split(os.pathsep))):
        reason = "Needs: apt-get install default-jdk-headless derby-tools libderbyclient-java"
        if os.environ.get("CI"):
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
    quick = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Dfile.encoding=UTF-8"]
    return ["java", *quick, "-cp", jars, *map(str, arguments)]


async def ij(url: str, *statements: str) -> str:
    """What `ij` prints."""
    script = "".join(f"{line};\n" for line in (f"connect '{url}'", *statements, "exit"))
    with trio.fail_after(120):
        done = await trio.run_process(
            java("org.apache.derby.tools.ij"),
            stdin=script.encode(),
            capture_stdout=True,
            stderr=subprocess.STDOUT,
        )
    return done.stdout.decode()


def rows_in(output: str) -> list[list[str]]:
    """The lines of `ij`'s tables that have several columns, headings included."""
    lines = [line.removeprefix("ij> ") for line in output.splitlines() if "|" in line]
    return [[cell.strip() for cell in line.split("|")] for line in lines]
