"""How to compute, as opposed to what."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pyinla_lite.arrays import Array
from pyinla_lite.engine.threads import available_cores
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import whole_number

CORRECTIONS = ("auto", "full", "none")


@dataclass(frozen=True)
class Options:
    """`draws` and `warmup` are for each chain; None leaves them to the sampler.

    pilot: may give, for each part, a guess at the mode of theta and at the curvature there.
    weighing: whether a doubtful small fit is tested by importance sampling.
    """

    seed: int
    threads: int
    corrections: str = "auto"
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    pilot: Callable[[], Sequence[tuple[Array, Array] | None] | None] = lambda: None
    weighing: bool = True

    @classmethod
    def given(cls, seed: int | None, threads: int | None, *rest: Any, **more: Any) -> "Options":
        """From a user's arguments. Without a seed results still repeat, and without `threads` all cores work."""
        return cls(0 if seed is None else seed, available_cores() if threads is None else threads, *rest, **more)

    def __post_init__(self) -> None:
        for name, least in {"seed": 0, "threads": 1, "chains": 1, "draws": 10, "warmup": 20}.items():
            if getattr(self, name) is not None or name == "chains":
                whole_number(getattr(self, name), name, least)
        if self.corrections not in CORRECTIONS:
            raise InputError(f"corrections={self.corrections!r} is not known. Choose from {', '.join(CORRECTIONS)}.")
