"""Making room before a large allocation."""

import ctypes
import sys


def release_free_memory() -> None:
    """Hand back to the system what glibc has kept of the memory freed by a fit's threads, which no other can reuse."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
