import mmap
import re
from pathlib import Path

import pytest

from overlayd.node.huge_pages import gather_pages

MB = 2**20


def kilobytes(memory_size, field):
    """Of the one mapping of that size."""
    mappings = Path("/proc/self/smaps").read_text().split("\nSize:")
    [own] = [text for text in mappings if text.split()[0] == str(memory_size // 1024)]
    return int(re.search(rf"^{field}: +(\d+)", own, re.MULTILINE)[1])


def test_only_memory_that_is_in_use_moves_to_huge_pages_and_it_keeps_its_contents():
    setting = Path("/sys/kernel/mm/transparent_hugepage/enabled")
    if not setting.exists() or "[madvise]" not in setting.read_text():
        pytest.skip("huge pages are not given on request here")
    size = 34 * MB + 3 * mmap.PAGESIZE
    with mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE) as memory:
        memory.madvise(mmap.MADV_DONTFORK)  # So that it is not merged with its neighbours.
        memory[: 8 * MB] = content = bytes(range(256)) * (8 * MB // 256)
        for at in range(12 * MB, size, MB):
            memory[at] = 1
        before = kilobytes(size, "Rss")
        gather_pages()
        assert kilobytes(size, "Rss") <= before + 128
        assert memory[: 8 * MB] == content
        if not kilobytes(size, "AnonHugePages"):
            pytest.skip("the kernel is older than 6.1, or has no huge page free")
