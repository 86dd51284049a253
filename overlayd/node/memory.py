"""Collecting garbage, and giving freed memory back, which glibc is slow to do by itself."""

import ctypes
import gc
import itertools

import trio

from overlayd.node.huge_pages import gather_pages

_M_ARENA_MAX = -8
_INTERVAL = 5.0
_TURNS_PER_FULL_COLLECTION = 24
# Python's 700 would collect several times in each query, and walk its columns every time.
_YOUNG_OBJECTS = 10_000


async def keep_lean() -> None:
    gc.set_threshold(_YOUNG_OBJECTS)
    libc = ctypes.CDLL(None)
    if glibc := hasattr(libc, "malloc_trim"):
        # Threads share one arena. They allocate under Python's lock, so more would only fragment.
        libc.mallopt(_M_ARENA_MAX, 1)
    for turn in itertools.count(1):
        await trio.sleep(_INTERVAL)
        # Too few dead objects to set off a collection may still hold large buffers.
        gc.collect(1 if turn % _TURNS_PER_FULL_COLLECTION else 2)
        if glibc:
            libc.malloc_trim(0)
        if turn % _TURNS_PER_FULL_COLLECTION == 1:
            await trio.to_thread.run_sync(gather_pages)
