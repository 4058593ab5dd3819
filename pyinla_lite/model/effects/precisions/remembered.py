"""Sharing one costly step between the weights, the determinant and the gradient at a point."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from pyinla_lite.arrays import Array

Result = TypeVar("Result")


class Remembered(Generic[Result]):
    """A function of theta that keeps its last result, though not in a pickle."""

    def __init__(self, function: Callable[[Array], Result]) -> None:
        self._function = function
        self._last: tuple[bytes, Result] | None = None

    def __call__(self, theta: Array) -> Result:
        last, key = self._last, theta.tobytes()
        if last is None or last[0] != key:
            self._last = last = key, self._function(theta)
        return last[1]

    def __getstate__(self) -> dict[str, Any]:
        return {"_function": self._function, "_last": None}
