"""Pictures that test a fit: prior against posterior, the PIT, and how far rates were smoothed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.outputs.summaries.marginals import marginal
from pyinla_lite.plots.canvas import COLOURS, GREY, axes, finish, legend, panels
from pyinla_lite.posterior.solution import Solution

PANEL, COLUMNS, MOST_PANELS = (3.2, 2.3), 3, 24


def _prior(solution: Solution, name: str) -> Callable[[Array], Array] | None:
    """The log density of a hyperparameter's or a coefficient's marginal prior, where that is known and proper."""
    for posterior in solution.posteriors:
        if name in posterior.problem.parameters.densities:
            return posterior.problem.parameters.densities[name]
    for predictor in (predictor for own in solution.model.outcomes for predictor in own.predictors):
        if name in predictor.names:
            j, precision = predictor.names.index(name), predictor.prior.precision
            proper = np.flatnonzero(precision.diagonal())
            if j not in proper:
                return None
            variance = np.linalg.solve(precision[np.ix_(proper, proper)], proper == j)[proper == j][0]
            mean = predictor.prior.mean[j]
            return lambda x: -0.5 * ((x - mean) ** 2 / variance + np.log(2 * np.pi * variance))
    return None


def prior_posterior(solution: Solution, names: Any, ax: Any) -> Any:
    names = list(solution.hyper_samples) if names is None else [names] if isinstance(names, str) else list(names)
    if not 0 < len(names) <= MOST_PANELS:
        raise InputError(f"Name from 1 to {MOST_PANELS} hyperparameters or coefficients to draw; got {len(names)}.")
    posteriors = [marginal(solution, name, None) for name in names]
    grid = panels(ax, len(names), PANEL, COLUMNS)
    for panel, name, posterior in zip(grid, names, posteriors, strict=True):
        x = np.linspace(posterior.ppf(0.001), posterior.ppf(0.995), 300)
        density, prior = posterior.pdf(x), _prior(solution, name)
        panel.fill_between(x, density, color=COLOURS[0], alpha=0.18, linewidth=0)
        entries = [(panel.plot(x, density, color=COLOURS[0])[0], "Posterior")]
        if prior is None:
            panel.set_title("The prior is flat or has no closed form", fontsize="small", color=GREY)
        else:
            entries.append((panel.plot(x, np.exp(prior(x)), color=COLOURS[1], linestyle="--")[0], "Prior"))
        panel.set_ylim(0, 1.3 * density.max())
        panel.locator_params(nbins=5)
        finish(panel, name, "Density" if panel is grid[0] else "")
        if panel is grid[0]:
            legend(panel, entries)
    return grid[0].figure


def pit(values: Array, bins: int, ax: Any) -> Any:
    """A histogram, with the band in which 95% of bars would lie if the values were uniform."""
    from scipy.stats import binom

    values = values[np.isfinite(values)]
    ax, expected = axes(ax), len(values) / bins
    ax.hist(values, bins=bins, range=(0, 1), density=True, color=COLOURS[0], alpha=0.75, edgecolor="white")
    band = ax.axhspan(*binom.ppf([0.025, 0.975], len(values), 1 / bins) / expected, color=GREY, alpha=0.3, linewidth=0)
    band.set_zorder(0)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(0, 1.15 * ax.get_ylim()[1]))
    legend(ax, [(band, "95% range if calibrated")])
    return finish(ax, "Leave-one-out PIT", "Density")


def shrinkage(crude: pd.Series, smoothed: pd.Series, population: pd.Series, label: str, ax: Any) -> Any:
    """Both rates against the population: crude ones fan out where it is small, and smoothed ones should not."""
    ax, shown = axes(ax), population > 0
    style = {"s": float(np.clip(6000 / shown.sum(), 1.5, 14)), "linewidths": 0, "rasterized": True}
    entries = [
        (ax.scatter(population[shown], values[shown], color=colour, alpha=0.55, **style), name)
        for values, colour, name in ((crude, COLOURS[4], "Unsmoothed"), (smoothed, COLOURS[0], "Smoothed"))
    ]
    ax.set_xscale("log")
    if population[shown].max() > 100 * population[shown].min():
        # 10,000 reads better than a power of ten, and takes far less time to set. A short axis needs its minor ticks.
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.locator_params(axis="x", numticks=6)
        ax.minorticks_off()
    legend(ax, entries, "upper right")  # The fan leaves that corner free, and a search among many points is slow.
    for handle in ax.get_legend().legend_handles:
        handle.set(sizes=[24], alpha=1)
    return finish(ax, "Population", label)
