"""Running chains in other processes, each of which builds the problem's `System` once for all its runs."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.threads import computing


@lru_cache(maxsize=1)
def _system(packed: bytes) -> System:
    with computing():
        return System(pickle.loads(packed))


def _prepare(packed: bytes) -> None:
    _system(packed)


def _work(packed: bytes, job: Callable, *arguments: Any) -> Any:
    return job(_system(packed), *arguments)


def _forget() -> None:
    _system.cache_clear()


class Workers:
    """`count` processes; one is the caller's own. Others start, and build their systems, while the caller plans."""

    def __init__(self, problem: Problem, count: int) -> None:
        import cloudpickle

        self.count = count
        # Packed here and now: joblib would pickle it in another thread, while planning fills its caches.
        self._packed = cloudpickle.dumps(problem) if count > 1 else b""

    def _start(self, job: Callable, arguments: Iterable[tuple]) -> Iterable:
        from joblib import Parallel, delayed

        return Parallel(self.count, return_as="generator", max_nbytes=None)(delayed(job)(*own) for own in arguments)

    @contextmanager
    def starting(self) -> Iterator[None]:
        started = self._start(_prepare, [(self._packed,)] * self.count) if self.count > 1 else ()
        try:
            yield
        finally:
            list(started)

    def each(self, job: Callable, system: System, arguments: Iterable[tuple]) -> list:
        """`job(system, *own)` for each of the arguments. Other processes use their own copies of the system."""
        if self.count < 2:
            return [job(system, *own) for own in arguments]
        return list(self._start(_work, ((self._packed, job, *own) for own in arguments)))

    def release(self) -> None:
        """Give back the systems' memory. A process that this misses holds its system until joblib ends it as idle."""
        if self.count > 1:
            list(self._start(_forget, [()] * (2 * self.count)))
