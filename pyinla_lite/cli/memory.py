"""Keeping the peak of memory down between the steps of a large run."""

import ctypes
import gc
import platform

# Below this many rows there is too little to gain.
MANY_ROWS = 100_000


def release(rows: int) -> None:
    """Hand freed memory back. glibc keeps it in a pool for each thread, where the next step cannot reuse it."""
    if rows >= MANY_ROWS and platform.libc_ver()[0] == "glibc":
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
