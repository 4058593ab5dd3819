"""The effects that a formula may name."""

from collections.abc import Callable

from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.exports import exported_from

EFFECTS: dict[str, Callable[..., Effect]] = exported_from("model.effects.named")
