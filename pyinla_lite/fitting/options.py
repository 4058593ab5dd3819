"""How to compute, as opposed to what."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from pyinla_lite.errors import InputError

CORRECTIONS = ("auto", "full", "none")


def whole_number(value: Any, name: str, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name}= must be a whole number, {least} or more; got {value!r}.")
    return int(value)


@dataclass(frozen=True)
class Options:
    """`draws` and `warmup` are for each chain; None leaves them to the sampler."""

    seed: int
    threads: int
    corrections: str = "auto"
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None

    def __post_init__(self) -> None:
        for name, least in {"seed": 0, "threads": 1, "chains": 1, "draws": 10, "warmup": 20}.items():
            if getattr(self, name) is not None or name == "chains":
                whole_number(getattr(self, name), name, least)
        if self.corrections not in CORRECTIONS:
            raise InputError(f"corrections={self.corrections!r} is not known. Choose from {', '.join(CORRECTIONS)}.")
