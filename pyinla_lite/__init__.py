"""Bayesian inference for latent Gaussian models by nested Laplace approximation."""

from pyinla_lite import priors
from pyinla_lite.errors import FitError, FitWarning, InputError, InputWarning
from pyinla_lite.files.graphs import read_graph
from pyinla_lite.files.polygons import read_polygons
from pyinla_lite.files.tables import read_table
from pyinla_lite.files.wonder import read_wonder
from pyinla_lite.files.writing import write_table
from pyinla_lite.fitting.comparing import compare
from pyinla_lite.fitting.fit import fit
from pyinla_lite.fitting.loading import load
from pyinla_lite.fitting.many.results import Fits
from pyinla_lite.fitting.many.study import fit_many
from pyinla_lite.fitting.result import Fit
from pyinla_lite.graph import Graph
from pyinla_lite.model.effects.adaptive_leroux import adaptive_leroux
from pyinla_lite.model.effects.ar1 import ar1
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
from pyinla_lite.model.weights import Frequency, Survey
from pyinla_lite.outputs.crude import direct_rates, expected_counts, smr
from pyinla_lite.outputs.direct import direct_estimates
from pyinla_lite.report.page import write_report

__version__ = "0.1.0"

__all__ = [
    "Binomial",
    "Cox",
    "Fit",
    "FitError",
    "FitWarning",
    "Fits",
    "Frequency",
    "Gaussian",
    "Graph",
    "Hurdle",
    "InputError",
    "InputWarning",
    "LogLogistic",
    "LogNormal",
    "NegativeBinomial",
    "Poisson",
    "Survey",
    "TruncatedPoisson",
    "Weibull",
    "ZeroInflated",
    "adaptive_leroux",
    "ar1",
    "bym",
    "bym2",
    "car",
    "compare",
    "custom",
    "direct_estimates",
    "direct_rates",
    "expected_counts",
    "exponential",
    "fit",
    "fit_many",
    "gmcar",
    "icar",
    "iid",
    "interaction",
    "leroux",
    "linked",
    "load",
    "matern",
    "mcar",
    "multivariate",
    "powered_exponential",
    "priors",
    "read_graph",
    "read_polygons",
    "read_table",
    "read_wonder",
    "rw1",
    "rw2",
    "sanova",
    "sar",
    "smr",
    "write_report",
    "write_table",
]
