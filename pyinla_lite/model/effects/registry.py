"""The effects that a formula may name."""

from collections.abc import Callable

from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.effects.named.adaptive_leroux import adaptive_leroux
from pyinla_lite.model.effects.named.ar1 import ar1
from pyinla_lite.model.effects.named.bym import bym
from pyinla_lite.model.effects.named.bym2 import bym2
from pyinla_lite.model.effects.named.car import car
from pyinla_lite.model.effects.named.custom import custom
from pyinla_lite.model.effects.named.exponential import exponential, powered_exponential
from pyinla_lite.model.effects.named.gmcar import gmcar
from pyinla_lite.model.effects.named.icar import icar
from pyinla_lite.model.effects.named.iid import iid
from pyinla_lite.model.effects.named.interaction import interaction
from pyinla_lite.model.effects.named.leroux import leroux
from pyinla_lite.model.effects.named.linked import linked
from pyinla_lite.model.effects.named.matern import matern
from pyinla_lite.model.effects.named.mcar import mcar
from pyinla_lite.model.effects.named.multivariate import multivariate
from pyinla_lite.model.effects.named.sanova import sanova
from pyinla_lite.model.effects.named.sar import sar
from pyinla_lite.model.effects.named.walks import rw1, rw2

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
