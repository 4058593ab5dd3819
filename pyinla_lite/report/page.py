"""The report of a fit: its verdict, maps, pictures and tables."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pyinla_lite.errors import FitWarning, InputError
from pyinla_lite.files.text import PathLike
from pyinla_lite.files.writing import atomic_file
from pyinla_lite.fitting.result import Fit
from pyinla_lite.model.families.survival import Survival
from pyinla_lite.plots import diagnostics, summaries
from pyinla_lite.report import markup
from pyinla_lite.report.atlas import Atlas
from pyinla_lite.report.figures import picture

MOST_COEFFICIENTS, MOST_PRIORS = 40, 12
# Beyond this, cross-validation would add much to the wait.
MOST_ROWS_FOR_PIT = 100_000
_WITHOUT_POSTERIOR = ("reml", "ml")
_CRITERIA = {
    "dic": "DIC",
    "p_dic": "Effective parameters (DIC)",
    "waic": "WAIC",
    "p_waic": "Effective parameters (WAIC)",
    "log_marginal_likelihood": "Log marginal likelihood",
    "loglik": "Log likelihood",
    "aic": "AIC",
    "bic": "BIC",
}


def write_report(
    fit: Fit, path: PathLike, *, rates: pd.DataFrame | None = None, polygons: Any = None, title: str = "Model report"
) -> None:
    """Write one HTML file, which needs no network: the verdict of `fit.check()`, maps, pictures and tables.

    Args:
        rates: a summary by area, or by area and time, such as `fit.rates(...)`; a column `crude` is shown beside it.
            Without it, the spatial effects are shown.
        polygons: a GeoDataFrame or GeoSeries for the map. By default, those of the fit's graph.
    """
    if not str(path).lower().endswith((".html", ".htm")):
        raise InputError(f"A report is a web page, so its name must end in .html, unlike {path}.")
    if polygons is not None and not hasattr(polygons, "geom_type"):
        raise InputError("polygons= takes a GeoDataFrame or a GeoSeries. il.read_polygons(path) reads one.")
    with atomic_file(path) as scratch:
        if rates is None:
            atlases = effect_atlases(fit, polygons)
        else:
            own = _own_polygons(fit, rates.index.names[0]) if isinstance(rates, pd.DataFrame) else None
            atlases = [Atlas("Estimates by area", rates, own if polygons is None else polygons)]
        scratch.write_text(render(fit, fit.check(), atlases, title, fit.formula), encoding="utf-8")


def _own_polygons(fit: Fit, area: Any) -> Any:
    graph = fit._solution.model.specification.graphs.get(area)
    return None if graph is None else graph.polygons


def effect_atlases(fit: Fit, polygons: Any) -> list[Atlas]:
    """One for each effect whose levels are a graph's areas, or those areas at each level of another column."""
    graphs, found = fit._solution.model.specification.graphs, []
    for name, levels in fit._solution.effect_levels.items():
        columns = list(levels.labels.names)
        area = next((column for column in columns if column in graphs), None)
        if area is not None and len(columns) <= 2:
            table = fit.effects[name] if columns[0] == area else fit.effects[name].swaplevel()
            shapes = _own_polygons(fit, area) if polygons is None else polygons
            found.append(Atlas(f"The effect {name}, on the scale of the predictor", table, shapes, "Effect"))
    return found


def render(
    fit: Fit,
    check: Any,
    atlases: Sequence[Atlas],
    title: str,
    subtitle: str,
    notes: Sequence[str] = (),
    facts: Mapping[str, str] | None = None,
    *,
    warnings: Sequence[str] = (),
    account: pd.DataFrame | None = None,
) -> str:
    """The page. The atlas supplies the words on ages, the standard and suppression, so `subtitle` need not.

    Args:
        warnings: what a reader must know before using the results. The failed findings of `check` join them.
        notes: the lesser remarks.
        account: what became of the cases: a line in words, with its `rows` and `cases` as numbers, text or missing.
    """
    summary = fit.summary()
    criteria = {_CRITERIA.get(name, name): f"{value:,.2f}" for name, value in fit.criteria.dropna().items()}
    parts = [
        markup.verdict(check),
        markup.notes([*warnings, *notes]),
        *map(markup.explorer, atlases),
        markup.section("Overview", markup.figures(own for atlas in atlases for own in _overview(atlas))),
        "" if account is None else account.to_html(na_rep=""),
        markup.section(
            "The model",
            markup.facts({**(facts or {}), **summary.facts}),
            *(markup.table(name, table) for name, table in summary.tables.items()),
            f"<h3>Criteria</h3>{markup.facts(criteria)}",
        ),
        markup.section("Diagnostics", markup.figures(_diagnostics(fit))),
    ]
    return markup.page(title, subtitle, parts)


def _overview(atlas: Atlas) -> Iterator[str]:
    table, overall = atlas.table, atlas.overall
    if overall is not None and len(overall) > 1:
        yield picture(
            "All areas together, with the 95% interval.", lambda ax: summaries.trend(overall, None, atlas.label, ax)
        )
    if {"crude", "population"} <= set(table.columns) and table["crude"].notna().any():
        yield picture(
            "Crude rates scatter where the population is small; smoothing draws those towards their neighbours.",
            lambda ax: diagnostics.shrinkage(table["crude"], table["mean"], table["population"], atlas.label, ax),
        )


def _pit(fit: Fit, bins: int) -> Iterator[str]:
    """A doubt about the leave-out scores concerns this picture alone, so it stands beside it and is no warning."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", FitWarning)
        figure = picture(
            "Where each observation falls in its prediction from the others. Flat is good; a U means too much "
            "confidence, and a hump too little.",
            lambda ax: fit.plot.pit(bins=bins, ax=ax),
        )
    yield figure
    yield from (markup.aside(str(doubt.message)) for doubt in doubts if issubclass(doubt.category, FitWarning))


def _diagnostics(fit: Fit) -> Iterator[str]:
    solution = fit._solution
    if isinstance(solution.model.response.likelihood, Survival):
        yield picture("Survival under the model, and as observed.", lambda ax: fit.plot.survival(ax=ax))
    elif len(solution.model.data) <= MOST_ROWS_FOR_PIT and fit.method not in _WITHOUT_POSTERIOR:
        yield from _pit(fit, bins=10 if len(solution.model.data) < 1000 else 20)
    fixed = fit.fixed.head(MOST_COEFFICIENTS)
    if len(fixed) > 1:
        size = 5.4, summaries.forest_size(len(fixed))[1] * 0.85
        yield picture("Coefficients, with 95% intervals.", lambda ax: fit.plot.forest(fixed, reference=0, ax=ax), size)
    names = list(fit.hyper.index[fit.hyper["sd"] > 0][:MOST_PRIORS])
    if names and fit.method not in (*_WITHOUT_POSTERIOR, "eb"):
        yield picture(
            "Hyperparameters. Where the posterior follows the prior, the data say little.",
            lambda ax: fit.plot.prior_posterior(names, ax=ax),
            (2.7, 2.0),
            len(names),
            4,
        )
