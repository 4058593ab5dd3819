"""Bayesian inference for latent Gaussian models by nested Laplace approximation."""

from pyinla_lite import priors
from pyinla_lite.files.graphs import read_graph
from pyinla_lite.files.polygons import read_polygons
from pyinla_lite.files.tables import read_table
from pyinla_lite.files.wonder import read_wonder
from pyinla_lite.files.writing import write_table
from pyinla_lite.graph import Graph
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

__all__ = [
    "Binomial",
    "Cox",
    "Gaussian",
    "Graph",
    "Hurdle",
    "LogLogistic",
    "LogNormal",
    "NegativeBinomial",
    "Poisson",
    "TruncatedPoisson",
    "Weibull",
    "ZeroInflated",
    "priors",
    "read_graph",
    "read_polygons",
    "read_table",
    "read_wonder",
    "write_table",
]
