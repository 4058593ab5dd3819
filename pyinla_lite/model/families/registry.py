"""The families by name."""

from pyinla_lite.model.families.base import Family
from pyinla_lite.model.families.named.binomial import Binomial
from pyinla_lite.model.families.named.cox import Cox
from pyinla_lite.model.families.named.gaussian import Gaussian
from pyinla_lite.model.families.named.hurdle import Hurdle
from pyinla_lite.model.families.named.log_logistic import LogLogistic
from pyinla_lite.model.families.named.log_normal import LogNormal
from pyinla_lite.model.families.named.negative_binomial import NegativeBinomial
from pyinla_lite.model.families.named.poisson import Poisson
from pyinla_lite.model.families.named.truncated_poisson import TruncatedPoisson
from pyinla_lite.model.families.named.weibull import Weibull
from pyinla_lite.model.families.named.zero_inflated import ZeroInflated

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
