"""The effects that a formula may name."""

from collections.abc import Callable

from pyinla_lite.model.effects.ar1 import ar1
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.effects.icar import icar
from pyinla_lite.model.effects.iid import iid
from pyinla_lite.model.effects.interaction import interaction
from pyinla_lite.model.effects.walks import rw1, rw2

EFFECTS: dict[str, Callable[..., Effect]] = {
    effect.__name__: effect for effect in (iid, icar, ar1, rw1, rw2, interaction)
}
