"""The one user and password that may connect."""

import hashlib
import hmac
import math
from pathlib import Path

import trio

from overlayd.errors import BadInput, Malformed
from overlayd.podindex.extract.decoding import decode_text

# The most that Derby's client will send.
MAX_PASSWORD_BYTES = 255
# After a failure, the next check waits. The wait doubles with each failure, and a quiet spell
# resets it. The longest allows 43,200 guesses a day, and still lets the right password in.
FIRST_PAUSE, LONGEST_PAUSE, QUIET_SECONDS = 0.125, 2.0, 60.0

_MAX_FILE_BYTES = 4096


class Account:
    def __init__(self, user: str, password: str) -> None:
        self._digest = _digest(user, password)
        self._turn = trio.Lock()
        self._pause = 0.0
        self._failed = -math.inf

    async def admits(self, user: str, password: str) -> bool:
        # Everyone waits, before the check. A pause after it could be cut short by hanging up.
        async with self._turn:
            await trio.sleep_until(self._failed + self._pause)
            if hmac.compare_digest(_digest(user, password), self._digest):
                return True
            now = trio.current_time()
            quiet = now > self._failed + QUIET_SECONDS
            self._pause = FIRST_PAUSE if quiet else min(2 * self._pause, LONGEST_PAUSE)
            self._failed = now
            return False


def read_password(path: Path, given: str | None = None) -> str:
    """The password that is the whole of a private file, or that was `given` in one."""
    setting = "jdbc.password" if given else "jdbc.password_file"
    try:
        if not path.is_file():
            raise BadInput(f"{setting}: {path} is not a file. Write the password to it.")
        if path.stat().st_mode & 0o077:
            raise BadInput(f"{setting}: other users have access to it. Run: chmod 600 {path}")
        with path.open("rb") as file:
            password = given or decode_text(file.read(_MAX_FILE_BYTES)).strip()
    except OSError as error:
        raise BadInput(f"{setting}: cannot read {path}: {error.strerror}.") from None
    except Malformed:
        password = ""
    if not password.isprintable() or not 0 < len(password.encode()) <= MAX_PASSWORD_BYTES:
        raise BadInput(f"{setting}: give one line of text, of 1 to {MAX_PASSWORD_BYTES} bytes.")
    return password


def _digest(user: str, password: str) -> bytes:
    """Of one length whatever was sent. As in Derby, the case of a user's name does not matter."""
    return b"".join(hashlib.sha256(text.encode()).digest() for text in (user.upper(), password))
