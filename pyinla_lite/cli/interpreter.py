"""Settings for the whole process, which a command may choose and a library may not."""

import atexit
import gc
import sys

from pyinla_lite.memory import use_one_heap

# Seconds. A thread in NumPy needs the interpreter after every call, and by default waits 0.005 for it each time.
TURN = 1e-4
# New objects between searches for cycles. By default 700, so that imports start hundreds of searches.
COLLECTED_EVERY = 100_000


def tune_interpreter() -> None:
    sys.setswitchinterval(TURN)
    gc.set_threshold(COLLECTED_EVERY)
    atexit.register(gc.freeze)  # The last search would only free what the system is about to.
    use_one_heap()
