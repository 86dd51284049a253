"""Whether a command may ask a question."""

import os
import sys


def at_terminal() -> bool:
    """Whether there is a person to ask."""
    return bool(sys.stdin and sys.stdin.isatty() and sys.stderr.isatty() and in_foreground())


def in_foreground() -> bool:
    try:  # A job in the background would be stopped if it read from its terminal.
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:  # The terminal does not control this process, so it cannot stop it.
        return True
