"""The families by name."""

from pyinla_lite.model.families.base import Family
from pyinla_lite.model.families.binomial import Binomial
from pyinla_lite.model.families.cox import Cox
from pyinla_lite.model.families.gaussian import Gaussian
from pyinla_lite.model.families.hurdle import Hurdle
from pyinla_lite.model.families.log_logistic import LogLogistic
from pyinla_lite.model.families.log_normal import LogNormal
from pyinla_lite.model.families.negative_binomial import NegativeBinomial
from pyinla_lite.model.families.poisson import Poisson
from pyinla_lite.model.families.truncated_poisson import TruncatedPoisson
from pyinla_lite.model.families.weibull import Weibull
from pyinla_lite.model.families.zero_inflated import ZeroInflated

FAMILIES: dict[str, type[Family]] = {
    "poisson": Poisson,
    "truncated_poisson": TruncatedPoisson,
    "negative_binomial": NegativeBinomial,
    "binomial": Binomial,
    "hurdle": Hurdle,
    "zero_inflated": ZeroInflated,
    "gaussian": Gaussian,
    "weibull": Weibull,
    "log_logistic": LogLogistic,
    "log_normal": LogNormal,
    "cox": Cox,
}
