"""Settings for the whole process, which a command may choose and a library may not."""

import atexit
import ctypes
import gc
import sys

# Seconds. A thread in NumPy needs the interpreter after every call, and by default waits 0.005 for it each time.
TURN = 1e-4
# New objects between searches for cycles. By default 700, so that imports start hundreds of searches.
COLLECTED_EVERY = 100_000
# glibc's M_ARENA_MAX, M_MMAP_MAX and M_TRIM_THRESHOLD: one heap for all threads, which keeps what is freed. Otherwise
# each large array is made of fresh pages, and waiting for those can take a sixth of the time on a national table.
ONE_HEAP = {-8: 1, -4: 0, -1: 2**30}


def tune_interpreter() -> None:
    sys.setswitchinterval(TURN)
    gc.set_threshold(COLLECTED_EVERY)
    atexit.register(gc.freeze)  # The last search would only free what the system is about to.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in ONE_HEAP.items():
            mallopt(option, value)
