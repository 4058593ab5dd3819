"""Choropleths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples
from pyinla_lite.ids import canonical
from pyinla_lite.plots.canvas import axes, legend, panels, plain
from pyinla_lite.plots.outlines import Outlines, rings

_NO_VALUE: dict[str, Any] = {"facecolor": "white", "edgecolor": "#999999", "hatch": "/////", "linewidth": 0.3}


@dataclass(frozen=True)
class Measure:
    """What a map shows of a summary. All the colour scales are safe for colour-blind readers."""

    label: str
    read: Callable[[pd.DataFrame], pd.Series]
    colours: str = "viridis_r"
    limits: tuple[float, float] | None = None


MEASURES = {
    "mean": Measure("Posterior mean", lambda table: table["mean"]),
    "width": Measure("Width of the 95% interval", lambda table: table["q0.975"] - table["q0.025"], "Purples"),
    "exceedance": Measure("Probability of exceedance", lambda table: table["exceedance"], "RdBu_r", (0, 1)),
}


def _measured(values: Any, show: str) -> tuple[pd.Series, Measure]:
    if isinstance(values, pd.Series):
        label = "" if values.name is None else str(values.name)
        return values, MEASURES.get(label if show == "mean" else show, Measure(label, lambda table: table))
    if not isinstance(values, pd.DataFrame):
        raise InputError(f"A map shows a summary or a Series, indexed by area; got a {type(values).__name__}.")
    measure = MEASURES.get(show, Measure(show, lambda table: table[show]))
    try:
        return measure.read(values), measure
    except KeyError as error:
        raise InputError(
            f"show={show!r} needs the column {error}, and the table has {examples(values.columns, 10)}. "
            "For exceedance, pass above= to fit.rates or fit.relative_risks."
        ) from None


def by_area(values: pd.Series, time: Any) -> pd.Series:
    """The values of one time. The first level of the index is the area."""
    index = values.index
    if index.nlevels > 2 or (index.nlevels == 1 and time is not None):
        raise InputError(f"A map needs values by area, or by area and time with time=; these are by {index.names}.")
    if index.nlevels == 1:
        return values
    times = index.get_level_values(1)
    chosen = canonical(times) == canonical([times[0] if time is None else time])[0]
    if not chosen.any() or (time is None and not chosen.all()):
        raise InputError(f"Choose one {times.name or 'time'} with time=: {examples(times.unique(), 20)}.")
    return values[chosen].droplevel(1)


def colour_scale(measure: Measure, values: Array, limits: Any) -> Any:
    """The colours of the values. Where they lie on both sides of zero, as an effect does, zero is white."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    known = values[np.isfinite(values)]
    if not len(known):
        raise InputError("No area on the map has a value.")
    signed = measure.limits is None and known.min() < 0 < known.max()
    own = (-np.abs(known).max(), np.abs(known).max()) if signed else (known.min(), known.max())
    low, high = limits if limits is not None else measure.limits or own
    return ScalarMappable(Normalize(low, high), "RdBu_r" if signed and np.isclose(low, -high) else measure.colours)


def as_paths(shapes: Array) -> list[Any]:
    from matplotlib.path import Path

    return [Path.make_compound_path(*(Path(ring, closed=True) for ring in rings(shape))) for shape in shapes]


def paint(ax: Any, shapes: Array, values: Array, scale: Any) -> None:
    from matplotlib.collections import PathCollection
    from matplotlib.patches import Patch

    paths, known = as_paths(shapes), np.isfinite(values)
    border: dict[str, Any] = {"edgecolor": "#555555", "linewidth": min(0.3, 150 / len(paths))}
    filled = PathCollection([paths[j] for j in np.flatnonzero(known)], cmap=scale.cmap, norm=scale.norm, **border)
    filled.set_array(values[known])
    ax.add_collection(filled)
    if not known.all():
        ax.add_collection(PathCollection([paths[j] for j in np.flatnonzero(~known)], **_NO_VALUE))
        legend(ax, [(Patch(**_NO_VALUE), "No value")])
        ax.get_legend().set_loc("upper left")
        ax.get_legend().set_bbox_to_anchor((0, 0))
    ax.margins(0.01)
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()


def colour_bar(where: list[Any], scale: Any, values: Array, label: str) -> None:
    below, above = (values < scale.norm.vmin).any(), (values > scale.norm.vmax).any()
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    where[0].figure.colorbar(scale, ax=where, shrink=0.7, label=plain(label), extend=extend)


def choropleth(values: Any, polygons: Any, show: str, time: Any, limits: Any, label: str | None, ax: Any) -> Any:
    series, measure = _measured(values, show)
    series = by_area(series, time)
    outlines = Outlines.of(polygons, series.index)
    drawn = outlines.values(series.to_numpy(float, na_value=np.nan))
    scale, ax = colour_scale(measure, drawn, limits), axes(ax, (6.4, 5.0))
    paint(ax, outlines.shapes, drawn, scale)
    colour_bar([ax], scale, drawn, measure.label if label is None else label)
    ax.set_title("" if time is None else plain(time))
    return ax


def crude_and_smoothed(crude: Any, smoothed: Any, polygons: Any, time: Any, limits: Any, label: str, ax: Any) -> Any:
    """One scale serves both. It ends where the smoothed values or the middle 90% of the crude ones do."""
    if isinstance(crude, pd.DataFrame):
        # The tables of `direct_rates` and `smr`.
        crude = next((crude[name] for name in ("rate", "smr") if name in crude), crude)
    raw, smooth = (by_area(_measured(values, "mean")[0], time) for values in (crude, smoothed))
    areas = smooth.index.append(raw.index[~pd.Index(canonical(raw.index)).isin(canonical(smooth.index))])
    outlines = Outlines.of(polygons, areas)
    left, right = (
        outlines.values(own.set_axis(canonical(own.index)).reindex(canonical(areas)).to_numpy(float, na_value=np.nan))
        for own in (raw, smooth)
    )
    middle: Any = np.quantile(left[np.isfinite(left)], [0.05, 0.95]) if np.isfinite(left).any() else []
    scale, pair = colour_scale(MEASURES["mean"], np.r_[middle, right], limits), panels(ax, 2, (5.0, 4.6), 2)
    for panel, values, title in zip(pair, (left, right), ("Crude", "Smoothed"), strict=True):
        paint(panel, outlines.shapes, values, scale)
        panel.set_title(title if time is None else f"{title}, {plain(time)}")
    colour_bar(pair, scale, np.r_[left, right], label)
    return pair[0].figure
