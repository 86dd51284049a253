"""Moving the memory that a daemon already uses onto huge pages, on Linux 6.1 and later.

A query runs a little of much code, whose objects lie all over the heap, and in a virtual machine
each page that it touches is slow to find. Asking for huge pages in advance would also help, but
then every half-empty one would count in full.
"""

import ctypes
import mmap
from collections.abc import Iterator
from pathlib import Path

_SETTINGS = Path("/sys/kernel/mm/transparent_hugepage")
_MADV_COLLAPSE = 25
# The share of a huge page that must be in use already. The rest is memory that the daemon gains.
_FULL = 15 / 16
# As on x86 and most ARM systems. Where they are 32 or 512 MB, moving one would stall the daemon.
_HUGE = 2 * 2**20


def gather_pages() -> None:
    """Blocks. It changes no contents, and does nothing where huge pages are off or unknown."""
    try:
        off = "[never]" in (_SETTINGS / "enabled").read_text()
        if off or int((_SETTINGS / "hpage_pmd_size").read_text()) != _HUGE:
            return
        mappings = Path("/proc/self/maps").read_bytes()
    except OSError:
        return
    libc, size = ctypes.CDLL(None), ctypes.c_size_t(_HUGE)
    pages = ctypes.create_string_buffer(_HUGE // mmap.PAGESIZE)
    for start in map(ctypes.c_void_p, _heap_spans(mappings)):
        if not libc.mincore(start, size, pages) and pages.raw.count(1) >= _FULL * len(pages):
            libc.madvise(start, size, _MADV_COLLAPSE)


def _heap_spans(mappings: bytes) -> Iterator[int]:
    """The start of each place where a huge page would fit in memory that belongs to no file."""
    for line in mappings.splitlines():
        span, access, _, _, _, *name = line.split()
        if access == b"rw-p" and name in ([], [b"[heap]"]):
            start, end = (int(address, 16) for address in span.split(b"-"))
            yield from range(start + -start % _HUGE, end - _HUGE + 1, _HUGE)
