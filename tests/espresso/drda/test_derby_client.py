"""Derby's own client is the judge of the bytes."""

import re
from pathlib import Path

import pytest
import trio

from tests.support.derby import ij, java, rows_in
from tests.support.drda import PASSWORD, USER, Tables, serving

PROGRAM = Path(__file__).with_name("Checks.java")
CHECKS = re.findall(r"public static void (\w+)\(Connection", PROGRAM.read_text())


@pytest.fixture(scope="module")
def checked():
    command = java(PROGRAM)

    async def run():
        lenient = serving(Tables(), allow_partial=True, connection_bytes=2**20)
        async with serving(Tables()) as url, lenient as lenient_url:
            with trio.fail_after(300):
                return await trio.run_process(
                    [*command, url, lenient_url],
                    capture_stdout=True,
                    capture_stderr=True,
                    check=False,
                )

    done = trio.run(run)
    return done.stdout.decode().splitlines(), done.stderr.decode()


@pytest.mark.parametrize("check", CHECKS)
def test_through_jdbc(checked, check):
    lines, errors = checked
    assert f"{check} ok" in lines, errors


async def test_ij_shows_rows_errors_and_warnings_and_carries_on():
    java()
    async with serving(Tables(), allow_partial=True) as url:
        output = await ij(
            f"{url};user={USER};password={PASSWORD}",
            "SELECT * FROM NOWHERE",
            "show tables",
            "SELECT * FROM PARTIAL",
            "SELECT * FROM MIXED",
        )
    assert "ERROR 42X05: There is no table NOWHERE.\n" in output
    assert ["GAIANDB", "MIXED", ""] in rows_in(output)
    assert "WARNING 01OV1: The result is partial: rows from n1, n2 are missing" in output
    assert rows_in(output)[-4:] == [
        ["NAME", "N", "SCORE"],
        ["Zoë 糖尿病 😀", "-9223372036854775808", "0.1"],
        ["NULL", "NULL", "NULL"],
        ["", "7", "-1.0E300"],
    ]
