"""Independent levels."""

from dataclasses import dataclass, replace

from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.hyperparameters.student import student
from pyinla_lite.model.effects.levels import open_levels
from pyinla_lite.model.effects.structure import Structure, independent
from pyinla_lite.model.hyper import Setting


@dataclass(frozen=True, kw_only=True)
class IID(Scaled):
    df: Setting = None

    def structure(self, context: Context) -> Structure:
        levels = open_levels(context.data, self.columns)
        return Structure(independent(len(levels)), levels) if self.df is None else student(levels, self.df)

    def replicated(self, context: Context) -> Structure:
        # Replicates of independent levels are more levels, and only those that occur are needed.
        whole = self if self.by is None else replace(self, columns=(*self.columns, self.by), by=None)
        return whole.prior(context)


def iid(
    *columns: str,
    df: Setting = None,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """One N(0, sd^2) value for each combination of the columns that occurs.

    With `df`, a number or a prior, the values are sd times Student's t, and the model is fitted by MCMC.
    """
    return IID(
        columns=columns, df=df, sd=sd, variance=variance, precision=precision, name=name or "", by=by, slope=slope
    )
