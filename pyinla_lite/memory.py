"""What glibc does with memory that has been freed. Other systems are left as they are."""

import ctypes
import sys
from typing import Any

# M_ARENA_MAX, M_MMAP_MAX and M_TRIM_THRESHOLD: one heap for all threads, which keeps what is freed.
ONE_HEAP = {-8: 1, -4: 0, -1: 2**30}

_one_heap = False


def _of_glibc(name: str) -> Any:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def use_one_heap() -> None:
    """For the whole process. Otherwise each large array is made of fresh pages, and waiting for those can take a sixth
    of the time on a national table."""
    global _one_heap
    if mallopt := _of_glibc("mallopt"):
        _one_heap = all(mallopt(option, value) for option, value in ONE_HEAP.items())


def release_free_memory() -> None:
    """Before a large allocation, hand back what a fit's threads have freed, if they had heaps that no other can use."""
    if not _one_heap and (trim := _of_glibc("malloc_trim")):
        trim(0)
