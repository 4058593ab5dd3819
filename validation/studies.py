"""Every study, by the name of its module, with the data sets that it reads."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from validation import data_sets, exact_posteriors, published_fits
from validation.comparison import Comparison


@dataclass(frozen=True)
class Study:
    """A study with no `data_sets` simulates its own. A `long` one runs only when named, or with --full."""

    title: str
    data_sets: tuple[str, ...] = ()
    long: bool = False

    def runner(self, name: str) -> Callable[..., list[Comparison]]:
        return import_module(f"validation.{name}").run


STUDIES = {
    "data_sets": Study("PyPI's copies of the data against the folder's", tuple(data_sets.SHIPPED)),
    "published_fits": Study("Published R-INLA fits", published_fits.DATA_SETS),
    "exact_posteriors": Study("Long runs of the no-U-turn sampler", exact_posteriors.DATA_SETS),
    "biochemists": Study("Hurdle and zero-inflated models against pscl", ("biochemists",)),
    "fay_herriot": Study("Fay-Herriot models against sae", ("grapes", "milk")),
    "georgia_vote": Study("Poststratification against a counted vote", ("cces_georgia_2016",)),
    "minnesota": Study("GMCAR, MCAR and SANOVA for cancers in Minnesota", ("minnesota_cancer",)),
    "published_survival": Study("Cure and frailty models against INLAjoint", ("bone_marrow", "kidney")),
    "smoking_cure": Study("A spatial cure model, by both engines", ("smoking_cessation",)),
    "piemonte": Study("A space-time Matérn field against three published fits", ("piemonte_pm10",)),
    "multivariate_recovery": Study("Multivariate effects recover known values", long=True),
    "calibration": Study("Simulation-based calibration of both engines", long=True),
    "random_models.study": Study("Small random models against their exact posteriors", long=True),
    "hurdle_simulation": Study("Hurdle against Poisson, by DIC", long=True),
    "suppression": Study("Rates from suppressed counts", long=True),
    "area_trends": Study("Coverage of the areas' trends", long=True),
    "infants": Study("Spatial frailties for 267,646 births", ("simulated", "us_counties"), long=True),
    "sar_exponential": Study("SAR against exponential covariance", long=True),
    "survey_coverage": Study("Coverage of design-based intervals", long=True),
    "large_survey": Study("A survey of 336,000, poststratified to 32,000 areas", long=True),
    "point_survey": Study("Surveys of 20,000 clusters over 10 years, summed over districts", long=True),
}


def sources(study: Study, data: Path | None) -> list[str]:
    return [data_sets.provenance(name, data) for name in study.data_sets] or ["simulated by the study"]
