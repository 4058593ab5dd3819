"""A progress bar that appears only once a fit has proved slow."""

import sys
import threading
import time
from typing import Any

PATIENCE = 2.0


def _interactive() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """`show` is True, False, or None for only where someone is watching and after two seconds.

    Once closed, a tick raises, which stops the other threads of a fit that was interrupted.
    """

    def __init__(self, show: bool | None, label: str, unit: str, total: int | None = None) -> None:
        self.due = time.monotonic() + (0 if show else PATIENCE if show is None and _interactive() else float("inf"))
        self.label, self.unit, self.count, self.closed = label, unit, 0, False
        self.total = total
        self.lock = threading.Lock()
        self.bar: Any = None

    def tick(self, steps: int = 1) -> None:
        if self.closed:
            raise InterruptedError("the fit was stopped")
        with self.lock:
            self.count += steps
            if self.bar is not None:
                self.bar.update(steps)
            elif time.monotonic() >= self.due:
                from tqdm import tqdm

                self.bar = tqdm(desc=self.label, unit=f" {self.unit}", initial=self.count, total=self.total)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self.closed = True
        if self.bar is not None:
            self.bar.close()
