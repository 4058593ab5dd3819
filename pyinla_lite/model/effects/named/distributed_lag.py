"""The delayed effect of an exposure (Gasparrini, Armstrong and Kenward 2010)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters, join
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.keywords import whole_number
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.curves.history import History
from pyinla_lite.model.effects.curves.roots import exposure_root, lag_root
from pyinla_lite.model.effects.curves.shapes import Shape
from pyinla_lite.model.effects.curves.surface import Curved, LagSurface
from pyinla_lite.model.effects.precisions.rotation import VAGUE
from pyinla_lite.model.effects.structure import Growth, Levels, Rows, Structure, assemble
from pyinla_lite.model.hyper import POSITIVE, Scale, Setting, scalar
from pyinla_lite.model.priors import PC

LONGEST_LAG, MOST_COEFFICIENTS = 1000, 400
# With several copies, the engine keeps the product of each pair of a row's entries, in 12 bytes.
MOST_PAIRS = 1_000_000_000


@dataclass(frozen=True, kw_only=True)
class DistributedLag(Curved):
    time: str
    area: str | None = None
    lags: Any
    basis: str = "smooth"
    knots: Any = None
    degree: int | None = None
    bounds: Any = None
    lag_basis: str = "smooth"
    lag_knots: Any = None
    lag_degree: int | None = None
    sd_nonlinear: Setting = None

    def __post_init__(self) -> None:
        for keyword in ("lags", "knots", "bounds", "lag_knots"):
            if isinstance(given := getattr(self, keyword), np.ndarray | range):
                object.__setattr__(self, keyword, np.asarray(given).tolist())
        super().__post_init__()
        named = [self.columns[0], self.time, *([] if self.area is None else [self.area])]
        if not all(isinstance(name, str) for name in named) or len(set(named)) < len(named):
            raise InputError(
                "distributed_lag takes the names of different columns for the exposure, the time and the area, as in "
                "distributed_lag(temp, date, city, lags=21)."
            )
        for shape in self._shapes:
            shape.check()
        if self.sd_nonlinear is not None and self.basis != "smooth":
            raise InputError(f'sd_nonlinear= belongs to basis="smooth". With basis={self.basis!r}, give sd= alone.')
        self.steps()

    @property
    def _shapes(self) -> tuple[Shape, Shape]:
        across = Shape("", self.basis, self.knots, self.degree, self.bounds)
        return across, Shape("lag_", self.lag_basis, self.lag_knots, self.lag_degree)

    def steps(self) -> Array:
        """Every lag, from the first to the last."""
        given = self.lags if isinstance(self.lags, tuple) else (0, self.lags)
        ends = [whole_number(lag, "lags", 0, LONGEST_LAG) for lag in given]
        if len(ends) < 2 or ends[0] > ends[1] or (len(ends) > 2 and (np.diff(ends) != 1).any()):
            raise InputError(f"lags= takes the longest lag, or the first and the last as in (1, 6); got {self.lags!r}.")
        return np.arange(ends[0], ends[-1] + 1)

    def history(self, data: pd.DataFrame) -> History:
        return History.read(data, self.columns[0], self.time, self.area)

    def surface(self, context: Context) -> LagSurface:
        history, lags, (across, along) = self.history(context.data), self.steps(), self._shapes
        exposures, cells = history.behind(context.data, lags)
        used = exposures[np.unique(cells if context.live is None else cells[context.live])]
        # Knots and bounds come from the whole column, as in dlnm.
        values = history.cells.values[~np.isnan(history.cells.values)]
        if not np.nanmin(used, initial=np.inf) < np.nanmax(used, initial=-np.inf):
            raise InputError(f"Column {history.exposure!r} does not vary, so it has no effect to estimate. Drop it.")
        seen = values[(values >= np.nanmin(used)) & (values <= np.nanmax(used))]
        basis = across.of_exposure(seen if self.basis == "smooth" else values)
        straight = len(basis) == 2 and self.basis in ("linear", "smooth", "poly")
        baseline = {"threshold": len(basis) - 2, "below": 1, "strata": 0}.get(self.basis)
        reference = 0.0 if straight else None if baseline is None else float(basis.anchors[baseline])
        along_lags = along.of_lags(lags).at(lags.astype(float))
        return LagSurface(history.exposure, basis, seen, lags, along_lags, history, straight, reference)

    def prior(self, context: Context) -> Structure:
        surface = self.surface(context)
        anchors = self._shapes[1].of_lags(surface.lags).anchors
        if not 1 < len(surface.across) <= MOST_COEFFICIENTS // len(anchors) + 1:
            raise InputError(
                f"The lags of {surface.exposure!r} would have {(len(surface.across) - 1) * len(anchors):,} "
                f"coefficients, and can have from 1 to {MOST_COEFFICIENTS}. Change knots= or lag_knots=."
            )
        across = exposure_root(surface.across, surface.seen, self.basis == "smooth")
        readout = np.kron(across, lag_root(anchors, surface.along, self.lag_basis == "smooth"))
        size = readout.shape[1]
        if context.copies > 1 and len(context.data) * size**2 / 2 > MOST_PAIRS:
            raise InputError(
                f"With by=, {size} coefficients for the lags of {surface.exposure!r} are too many for "
                f"{len(context.data):,} rows. Use fewer, as with knots=2 and lag_knots=3, or fit each group apart."
            )
        parts = np.split(np.arange(size), [len(anchors)] if self.basis == "smooth" and size > len(anchors) else [])
        parameters, names = self._scales(context, size, len(parts) > 1), ("sd", "sd_nonlinear")[: len(parts)]

        def precisions(theta: Array) -> Array:
            values = parameters.values(theta)
            return np.array([values[name] for name in names], dtype=float) ** -2.0

        field = assemble(
            size,
            [(nodes, nodes, np.ones(len(nodes))) for nodes in parts],
            parameters=parameters,
            weights=precisions,
            log_det=lambda theta: np.log(precisions(theta)) @ [len(nodes) for nodes in parts],
            rank=size,
        )
        labels = pd.MultiIndex.from_product([surface.across.anchors, anchors], names=[surface.exposure, "lag"])
        levels = Levels(labels, _fitted_rows(surface, context), lambda new: (_new_rows(surface, new), Growth()))
        return Structure(field, levels, sparse.csr_array(readout))

    def replicated(self, context: Context) -> Structure:
        structure = super().replicated(context)
        return replace(structure, field=replace(structure.field, crowded=True))

    def _scales(self, context: Context, size: int, bends: bool) -> Parameters:
        weak, start = PC(3 * context.unit, 0.05), 0.1 * context.unit
        usual = Scale(sd=weak if "smooth" in (self.basis, self.lag_basis) else VAGUE * context.unit * size**0.5)
        scale = Scale(self.sd, self.variance, self.precision).parameters(chosen("lag_sd", usual), start)
        if not bends:
            return scale
        setting = chosen("sd_nonlinear", weak) if self.sd_nonlinear is None else self.sd_nonlinear
        return join(scale, scalar("sd_nonlinear", setting, POSITIVE, start))


def _rows(surface: LagSurface, table: pd.DataFrame, asked: Array | slice = slice(None)) -> tuple[Rows, Array]:
    """And which of them lack part of their history. That part stands at the median, which fits nothing."""
    exposures, cells = surface.behind(table)
    lacking = np.isnan(exposures.sum(1))
    wanted = np.unique(cells[asked])
    surface.warn_if_outside(exposures[wanted[~lacking[wanted]]])
    factors = surface.summed(np.nan_to_num(exposures, nan=np.median(surface.seen)))[cells]
    return Rows(np.broadcast_to(np.arange(factors.shape[1]), factors.shape), factors), lacking[cells]


def _fitted_rows(surface: LagSurface, context: Context) -> Rows:
    """Rows from before the first response are there as history, so their own past needs no remark."""
    assert surface.history is not None
    times = surface.history.line.codes
    rows, lacking = _rows(
        surface, context.data, times >= (times if context.live is None else times[context.live]).min()
    )
    # Each table's own rows without a history are out of the fit by now.
    if context.live is not None and (lacking & context.live).any():
        raise InputError(
            f"The tables that share the lags of {surface.exposure!r} have different steps in "
            f"{surface.history.line.name!r}, so a lag has no one length. Give both one step, or each its own term."
        )
    return rows


def _new_rows(surface: LagSurface, new: pd.DataFrame) -> Rows:
    rows, lacking = _rows(surface, new)
    if lacking.any():
        fault = (
            f"Rows {examples(new.index[lacking])} need {surface.exposure!r} at lags {surface.lags[0]} to "
            f"{surface.lags[-1]}, and neither the new rows nor the fitted table has all of those."
        )
        remedy = "Add rows that give it for each time since the fitted ones, in each area."
        if lacking.all():
            raise InputError(f"{fault} {remedy}")
        warn(f"{fault} They have no prediction, nor has any total that they are in. {remedy}")
    return rows


def distributed_lag(
    exposure: str,
    time: str,
    area: str | None = None,
    *,
    lags: int | Sequence[int],
    basis: str = "smooth",
    knots: int | Sequence[float] | None = None,
    degree: int | None = None,
    bounds: Sequence[float] | None = None,
    lag_basis: str = "smooth",
    lag_knots: int | Sequence[float] | None = None,
    lag_degree: int | None = None,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    sd_nonlinear: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """The sum over lags of f(exposure at that lag, lag), within each area. See `Fit.curve` and `Fit.attributable`.

    Rows whose history is not all in the table are left out of the fit. Rows without a response give history.

    Args:
        lags: the longest, counted in steps of `time` from 0; or the first and the last, such as (1, 6).
        basis: across the exposure: "smooth", which is penalised; or "linear", "ns", "bs", "poly", "strata",
            "threshold" (a line above one knot, or outside two) or "below" (a line below one).
        knots: a list of the inner knots. For a spline, a number places so many at quantiles.
        degree: of "bs" (3 by default) or "poly".
        bounds: the boundary knots of "ns" or "bs"; by default the exposure's range.
        lag_basis: along the lags: "smooth"; or "linear", "ns", "bs", "poly", "strata" or "free" (a value for each).
        lag_knots: as `knots`, but a number places them evenly on the log scale.
        sd: of the cumulative effect; under "smooth", of its straight line. With two named bases it is fixed and vague.
        sd_nonlinear: of the departure from that line.
    """
    return DistributedLag(
        columns=(exposure,),
        time=time,
        area=area,
        lags=lags,
        basis=basis,
        knots=knots,
        degree=degree,
        bounds=bounds,
        lag_basis=lag_basis,
        lag_knots=lag_knots,
        lag_degree=lag_degree,
        sd=sd,
        variance=variance,
        precision=precision,
        sd_nonlinear=sd_nonlinear,
        name=name or "",
        by=by,
        slope=slope,
    )
