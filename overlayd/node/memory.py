"""Giving freed memory back to the system, which glibc is slow to do in a threaded process."""

import ctypes

import trio

_M_ARENA_MAX = -8
_INTERVAL = 5.0


async def keep_lean() -> None:
    """Returns at once with any other C library."""
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "malloc_trim"):
        return
    # Threads share one arena. They allocate under Python's lock, so more would only fragment.
    libc.mallopt(_M_ARENA_MAX, 1)
    while True:
        await trio.sleep(_INTERVAL)
        libc.malloc_trim(0)
