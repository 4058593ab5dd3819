"""Everything that a file may hold, under tags that outlive the modules' names.

A record is stored by the names of its fields. A new field needs a default; any other change needs a migration.
"""

from dataclasses import dataclass

from pyinla_lite.engine.estimation.maximum import Maximum
from pyinla_lite.engine.latent.point import Point, Sites
from pyinla_lite.engine.mcmc.sampled import Chains
from pyinla_lite.engine.sandwich import Sandwich
from pyinla_lite.engine.theta.corrections import Correction
from pyinla_lite.engine.theta.integration import Approximation, Report
from pyinla_lite.graph.graph import Graph
from pyinla_lite.model import priors
from pyinla_lite.model.effects.named.adaptive_leroux import AdaptiveLeroux
from pyinla_lite.model.effects.named.ar1 import AR1
from pyinla_lite.model.effects.named.bym import BYM
from pyinla_lite.model.effects.named.bym2 import BYM2
from pyinla_lite.model.effects.named.car import CAR
from pyinla_lite.model.effects.named.custom import Custom
from pyinla_lite.model.effects.named.exponential import PoweredExponential
from pyinla_lite.model.effects.named.gmcar import GMCAR
from pyinla_lite.model.effects.named.icar import ICAR
from pyinla_lite.model.effects.named.iid import IID
from pyinla_lite.model.effects.named.interaction import Interaction
from pyinla_lite.model.effects.named.leroux import Leroux
from pyinla_lite.model.effects.named.linked import Linked
from pyinla_lite.model.effects.named.matern import Matern
from pyinla_lite.model.effects.named.mcar import MCAR
from pyinla_lite.model.effects.named.multivariate import Multivariate, Slopes
from pyinla_lite.model.effects.named.sanova import SANOVA
from pyinla_lite.model.effects.named.sar import SAR
from pyinla_lite.model.effects.named.walks import Walk
from pyinla_lite.model.families.registry import FAMILIES
from pyinla_lite.model.specification import Specification
from pyinla_lite.model.weights import Frequency, Survey
from pyinla_lite.outputs.summaries.summary import Summary
from pyinla_lite.storage.codec import Encoder, UnstorableError, record
from pyinla_lite.storage.fingerprint import Fingerprint
from pyinla_lite.storage.posteriors import Widened
from pyinla_lite.storage.tables import TABLES
from pyinla_lite.storage.values import VALUES


@dataclass(frozen=True)
class Omitted:
    """Stands in the place of an effect that holds a function."""

    name: str


RECORDS: dict[str, type] = {
    "specification": Specification,
    "graph": Graph,
    "summary": Summary,
    "fingerprint": Fingerprint,
    "weights.survey": Survey,
    "weights.frequency": Frequency,
    # The names by which `fit` takes a family are public, so they are stable too.
    **{f"family.{name}": family for name, family in FAMILIES.items()},
    "effect.adaptive_leroux": AdaptiveLeroux,
    "effect.ar1": AR1,
    "effect.bym": BYM,
    "effect.bym2": BYM2,
    "effect.car": CAR,
    "effect.custom": Custom,
    "effect.gmcar": GMCAR,
    "effect.icar": ICAR,
    "effect.iid": IID,
    "effect.interaction": Interaction,
    "effect.leroux": Leroux,
    "effect.linked": Linked,
    "effect.matern": Matern,
    "effect.mcar": MCAR,
    "effect.multivariate": Multivariate,
    "effect.omitted": Omitted,
    "effect.powered_exponential": PoweredExponential,
    "effect.sanova": SANOVA,
    "effect.sar": SAR,
    "effect.slopes": Slopes,
    "effect.walk": Walk,
    "prior.beta": priors.Beta,
    "prior.flat": priors.Flat,
    "prior.gamma": priors.Gamma,
    "prior.half_cauchy": priors.HalfCauchy,
    "prior.half_normal": priors.HalfNormal,
    "prior.inverse_gamma": priors.InverseGamma,
    "prior.lkj": priors.LKJ,
    "prior.log_normal": priors.LogNormal,
    "prior.normal": priors.Normal,
    "prior.pc": priors.PC,
    "prior.uniform": priors.Uniform,
    "prior.wishart": priors.Wishart,
    "state.approximation": Approximation,
    "state.chains": Chains,
    "state.correction": Correction,
    "state.maximum": Maximum,
    "state.point": Point,
    "state.report": Report,
    "state.sandwich": Sandwich,
    "state.sites": Sites,
    "state.widened": Widened,
}

KINDS = (*VALUES, *TABLES, *(record(tag, cls) for tag, cls in RECORDS.items()))


def storable(value: object) -> bool:
    try:
        Encoder(KINDS)(value)
    except UnstorableError:
        return False
    return True
