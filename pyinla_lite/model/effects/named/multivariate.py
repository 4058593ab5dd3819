"""Any effect, correlated across groups or across the coefficients of several columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.model.choices import default
from pyinla_lite.model.columns import numbers
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled, Structured, part, root_mean_square
from pyinla_lite.model.effects.hyperparameters.covariance import covariance
from pyinla_lite.model.effects.hyperparameters.groups import pair_names, read_groups
from pyinla_lite.model.effects.named.iid import IID
from pyinla_lite.model.effects.precisions.product import product
from pyinla_lite.model.effects.structure import Growth, Levels, Rows, Structure
from pyinla_lite.model.effects.times.origin import far_centre, recentred
from pyinla_lite.model.hyper import Scale
from pyinla_lite.model.priors import Wishart

# At this theta a hyperparameter is at the end of its range.
FAR_OUT = 30.0


def _r_inla_wishart(effect: Scaled, groups: int) -> Wishart | None:
    """The prior of `iid2d` to `iid5d`, then of `iidkd`. R-INLA has no such model for other effects, or more groups."""
    if not isinstance(effect, IID) or effect.df is not None or groups > 24:
        return None
    return Wishart({2: 4, 3: 7, 4: 11, 5: 16}.get(groups, 30), 1.0)


@dataclass(frozen=True, kw_only=True)
class Correlated(Structured):
    """An effect whose precision is that of `effect`, Kronecker that of its groups."""

    effect: Scaled
    correlation: Any = None

    def default_scale(self, context: Context) -> Scale:
        return self.effect.default_scale(context)

    def across(self, context: Context, groups: Levels, contexts: list[Context]) -> Structure:
        effect = self
        if all(own is None for own in (self.sd, self.variance, self.precision, self.correlation)):
            wishart = default("wishart", context.defaults, None, _r_inla_wishart(self.effect, len(groups)))
            effect = replace(self, precision=wishart)
        between = covariance(effect, self.correlation, contexts, list(groups.labels))
        return product(self.effect.structure(context), Structure(between.field(), groups))


@dataclass(frozen=True, kw_only=True)
class Multivariate(Correlated):
    order: Any = None

    def prior(self, context: Context) -> Structure:
        groups = read_groups(context.data, self.columns[-1], self.order)
        return self.across(context, groups, [context] * len(groups))


@dataclass(frozen=True, kw_only=True)
class Slopes(Correlated):
    slopes: tuple[str | int, ...]

    def prior(self, context: Context) -> Structure:
        def rows_of(data: pd.DataFrame) -> Rows:
            factors = np.column_stack([numbers(data, source, "slopes=") for source in self.slopes])
            return Rows(np.broadcast_to(np.arange(len(self.slopes)), factors.shape), factors)

        labels = pd.Index([source if isinstance(source, str) else "Intercept" for source in self.slopes], name="slope")
        rows = rows_of(context.data)
        sizes = [root_mean_square(values) for values in np.transpose(rows.factors)]
        if not all(sizes):
            raise InputError(f"Column {labels[sizes.index(0)]!r} (slopes=) is zero in every row. Leave it out.")
        groups = Levels(labels, rows, lambda new: (rows_of(new), Growth()))
        centres = np.array([far_centre(values) for values in np.transpose(rows.factors)])
        if not (centres.any() and self.ignores_origin(context)):
            return self.across(context, groups, [replace(context, unit=context.unit / size) for size in sizes])
        # Around a far origin the maximum lies on a ridge with a correlation of -0.99999, which no search follows.
        sizes = [root_mean_square(values) for values in np.transpose(rows.factors - centres)]
        # Without priors only the range of the covariance matters, and the default's is unrestricted too.
        plain = replace(self, sd=None, variance=None, precision=None)
        between = covariance(plain, None, [replace(context, unit=context.unit / size) for size in sizes], list(labels))
        return product(self.effect.structure(context), recentred(between, groups, centres, self.slopes.index(1)))

    def ignores_origin(self, context: Context) -> bool:
        """Whether the fit is the same around any origin: it has an intercept, no priors and nothing fixed."""
        if not context.centring or 1 not in self.slopes:
            return False
        count = len(self.slopes)
        labels = [source if isinstance(source, str) else "Intercept" for source in self.slopes]
        between = covariance(self, self.correlation, [context] * count, labels)
        if between.parameters.size < count * (count + 1) // 2:
            return False
        ends = between.parameters.values(np.tile([-FAR_OUT, FAR_OUT], (between.parameters.size, 1)))
        sds = np.sort([ends[f"sd[{label}]"] for label in labels])
        # Only the prior of a single correlation can have a narrower range.
        whole = count > 2 or np.ptp(ends[pair_names(labels)[0]]) > 2 - 1e-6
        return bool(whole and sds[:, 0].max() < 1e-6 and sds[:, 1].min() > 1e6)


def multivariate(
    effect: Effect,
    group: str | None = None,
    *,
    slopes: Any = None,
    order: Any = None,
    correlation: Any = None,
    sd: Any = None,
    variance: Any = None,
    precision: Any = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """One copy of `effect` for each group, with covariance sd[g] sd[h] corr[g,h] times that of the effect.

    Give `precision=Wishart(...)`, or `sd=` (one prior, or a dict by group) and `correlation=`. In place of a group,
    `slopes=[1, "x"]` correlates an intercept with the slope of x. `order` lists the groups.
    """
    inner = part(effect, "multivariate")
    shared: dict[str, Any] = {
        "effect": inner,
        "correlation": correlation,
        "sd": sd,
        "variance": variance,
        "precision": precision,
        "name": name or "",
        "by": by,
        "slope": slope,
    }
    if group is not None and slopes is None:
        return Multivariate(columns=(*inner.columns, group), order=order, **shared)
    listed = isinstance(slopes, list | tuple) and all(
        isinstance(s, str) or (np.ndim(s) == 0 and s == 1) for s in slopes
    )
    if group is not None or order is not None or not listed or not 2 <= len(set(slopes)) == len(slopes):
        raise InputError(
            "multivariate() takes either a column of groups, or slopes= with two or more different entries, each a "
            "column or 1 for the intercept: multivariate(iid(id), slopes=[1, 'x'])."
        )
    return Slopes(columns=inner.columns, slopes=tuple(slopes), **shared)
