"""A program on a pseudo-terminal, with someone typing at its prompts."""

import fcntl
import os
import pty
import select
import subprocess
import termios
from contextlib import suppress

from tests.support.commands import PATIENCE


def at_terminal(command, environment, *replies, piped=None):
    """All that the screen showed. Each reply is a prompt to wait for, and the keys to press.

    With `piped`, that text is the standard input, and only the output is a terminal.
    """
    screen, device = pty.openpty()
    process = subprocess.Popen(
        list(map(str, command)),
        env=environment,
        stdin=device if piped is None else subprocess.PIPE,
        stdout=device,
        stderr=device,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(1, termios.TIOCSCTTY, 0),
    )
    os.close(device)
    shown, waiting = b"", list(replies)
    with process, open(screen, "r+b", buffering=0) as terminal:
        try:
            if piped is not None:
                process.stdin.write(piped.encode())
                process.stdin.close()
            with suppress(OSError):  # Reading fails once the program has gone.
                while select.select([terminal], [], [], PATIENCE)[0]:
                    shown += terminal.read(4096)
                    if waiting and waiting[0][0].encode() in shown:
                        terminal.write(waiting.pop(0)[1].encode())
            assert (process.wait(PATIENCE), waiting) == (0, []), shown.decode()
        finally:
            process.kill()
    return shown.decode()
