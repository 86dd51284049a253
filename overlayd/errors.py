"""Errors whose messages are written for the user: each names the cause and, if known, the fix."""

from typing import ClassVar


class OverlaydError(Exception):
    """Something failed. `code` is the name that the socket and HTTP APIs give the failure."""

    code: ClassVar[str] = "failed"


class BadInput(OverlaydError):
    """The caller's mistake: a query, flag, file or setting that cannot be used."""

    code = "bad_input"


class Malformed(OverlaydError):
    """Another program's mistake: bytes that do not follow their format."""

    code = "malformed"


class Refused(OverlaydError):
    """The caller is not who it says, or may not do this."""

    code = "refused"


class Unavailable(OverlaydError):
    """A daemon, peer or server cannot be reached. Trying later may work."""

    code = "unavailable"
    server: str | None = None
    """Which one. Its name can identify a pod, so it is kept out of the message."""


class Overloaded(OverlaydError):
    """A limit on rate or concurrency was reached. Trying later may work."""

    code = "overloaded"


class Cancelled(OverlaydError):
    """The caller withdrew the request."""

    code = "cancelled"


def described(error: OverlaydError) -> str:
    """The message with the server that failed, for the user who made the request."""
    server = error.server if isinstance(error, Unavailable) else None
    return f"Cannot use {server}: {error}." if server else str(error)


def from_code(code: str, message: str) -> OverlaydError:
    """Rebuild an error that crossed a socket. Codes from later releases become the base class."""
    kinds = (BadInput, Malformed, Refused, Unavailable, Overloaded, Cancelled)
    return next((kind for kind in kinds if kind.code == code), OverlaydError)(message)
