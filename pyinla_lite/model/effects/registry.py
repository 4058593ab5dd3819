"""The effects that a formula may name."""

from collections.abc import Callable

from pyinla_lite.model.effects.adaptive_leroux import adaptive_leroux
from pyinla_lite.model.effects.ar1 import ar1
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.effects.bym import bym
from pyinla_lite.model.effects.bym2 import bym2
from pyinla_lite.model.effects.car import car
from pyinla_lite.model.effects.custom import custom
from pyinla_lite.model.effects.exponential import exponential, powered_exponential
from pyinla_lite.model.effects.gmcar import gmcar
from pyinla_lite.model.effects.icar import icar
from pyinla_lite.model.effects.iid import iid
from pyinla_lite.model.effects.interaction import interaction
from pyinla_lite.model.effects.leroux import leroux
from pyinla_lite.model.effects.linked import linked
from pyinla_lite.model.effects.matern import matern
from pyinla_lite.model.effects.mcar import mcar
from pyinla_lite.model.effects.multivariate import multivariate
from pyinla_lite.model.effects.sanova import sanova
from pyinla_lite.model.effects.sar import sar
from pyinla_lite.model.effects.walks import rw1, rw2

EFFECTS: dict[str, Callable[..., Effect]] = {
    "adaptive_leroux": adaptive_leroux,
    "ar1": ar1,
    "bym": bym,
    "bym2": bym2,
    "car": car,
    "custom": custom,
    "exponential": exponential,
    "gmcar": gmcar,
    "icar": icar,
    "iid": iid,
    "interaction": interaction,
    "leroux": leroux,
    "linked": linked,
    "matern": matern,
    "mcar": mcar,
    "multivariate": multivariate,
    "powered_exponential": powered_exponential,
    "rw1": rw1,
    "rw2": rw2,
    "sanova": sanova,
    "sar": sar,
}
