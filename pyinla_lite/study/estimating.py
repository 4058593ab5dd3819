"""From the study's cells to its fit, its rates, and the tables beside them."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from pyinla_lite.errors import FitWarning, SeparationWarning, warn
from pyinla_lite.fitting.boundary import guarded
from pyinla_lite.fitting.result import Fit
from pyinla_lite.graph import Graph
from pyinla_lite.memory import release_free_memory
from pyinla_lite.outputs.rates.indicators import Indicators, indicators
from pyinla_lite.plots.summaries import in_order
from pyinla_lite.posterior.tables import COLUMNS
from pyinla_lite.report.atlas import Atlas
from pyinla_lite.study import crude, models, overview, suppression
from pyinla_lite.study.area_trends import area_trends
from pyinla_lite.study.fitting import fit
from pyinla_lite.study.labels.ages import covered
from pyinla_lite.study.labels.periods import midpoints
from pyinla_lite.study.log import Log
from pyinla_lite.study.parts import with_parts
from pyinla_lite.study.preparing import Prepared, prepare, standard_label
from pyinla_lite.study.request import Request
from pyinla_lite.study.study import Presentation, RateStudy


class Smoothed(NamedTuple):
    """`area_trends` fits their model, unless it has done so already."""

    fit: Fit
    found: Indicators
    area_trends: Callable[[], Any]


def _fitted(request: Request, cells: pd.DataFrame, graph: Graph, log: Log) -> Fit:
    with log.keeping_warnings():
        model, cells = request.model or models.default_model(cells), with_parts(cells, graph)
        family = models.MODELS[model](cells, request.link or "cloglog")
        formula, prior = models.count_formula(cells), models.coefficient_priors(cells, model)
    log.tell(f"{graph!r}\nFitting the {model} model to {len(cells):,} rows")
    options: dict[str, Any] = {"method": request.method, "seed": request.seed, "threads": request.threads}
    with log.keeping_warnings():
        # `coefficient_priors` has named these age groups already, in the user's terms.
        warnings.simplefilter("ignore", SeparationWarning)
        warnings.filterwarnings("ignore", f"{models.ORIGIN}: ", FitWarning)
        return fit(formula, cells, family, graph=graph, fixed_prior=prior, **options)


def _smoothed(request: Request, prepared: Prepared, cells: pd.DataFrame, years: Any, log: Log) -> Smoothed:
    release_free_memory()
    fitted = _fitted(request, cells, prepared.graph, log)
    log.tell("Drawing the rates")
    keys = "area", "time" if "time" in cells else None, "age" if "age" in cells else None
    made: list[Any] = []

    def trends(by_age: pd.Series) -> Any:
        if not made:
            made.append(_area_trends(request, prepared.graph, fitted, by_age, years, log))
        return made[0]

    # A fit of counts that are to be withheld may yet be set aside.
    early: dict[str, Any] = {"meanwhile": trends} if request.suppress is None else {}
    with log.keeping_warnings(), guarded("the rates"):
        found = indicators(fitted._solution, *keys, prepared.weights, request.per, request.above, years=years, **early)
    return Smoothed(fitted, found, partial(trends, found.by_age))


def _area_trends(request: Request, graph: Graph, fitted: Fit, by_age: pd.Series, years: Any, log: Log) -> Any:
    if len(set((years or {}).values())) < 2:
        return None
    log.tell("Fitting the areas' trends")
    expected, options = models.expected(fitted.data, by_age), {"seed": request.seed, "threads": request.threads}
    return area_trends(fitted.data, expected, fitted.hyper["q0.5"], graph, years, log, **options)


def _discreetly(request: Request, prepared: Prepared, counts: pd.Series, years: Any, log: Log) -> Smoothed:
    """From all the counts, unless the rates would then give away those that are withheld."""
    cells, weights, limit, by = prepared.cells, prepared.weights, request.suppress, list(counts.index.names)
    first = _smoothed(request, prepared, cells, years, log)
    if limit is None or not (hidden := suppression.is_small(counts.to_numpy(float), limit)).any():
        return first
    rates = first.found.rates.loc[counts.index[hidden]]
    expected = models.expected(cells, first.found.by_age).groupby([cells[key] for key in by], observed=True).sum()
    usual = request.per * (first.found.by_age * (1 if weights is None else weights)).sum()
    fitted = expected.loc[rates.index] * rates["mean"] / usual
    # The fitted counts add up to the true total, which would leave a count that is the only one withheld.
    if hidden.sum() > 1 and not suppression.follow_own_counts(rates, fitted):
        log.note(suppression.FROM_ALL_COUNTS)
        return first
    del first
    with log.keeping_warnings():
        warn(suppression.FROM_RANGES)
    return _smoothed(request, prepared, suppression.as_ranges(cells, by, limit), years, log)


def _as_the_user_wrote(table: Any, prepared: Prepared) -> Any:
    """Under the user's names for the columns, and with the remarks back on the times."""
    if table is None:
        return None
    labels = prepared.labels
    if labels and "time" in table.index.names:
        table = table.rename(index=labels, level="time" if table.index.nlevels > 1 else None)
    return table.rename_axis([prepared.columns.get(name, "areas") for name in table.index.names])


def _with_labelled_span(trends: pd.DataFrame, prepared: Prepared) -> pd.DataFrame:
    ends = {end: [prepared.labels.get(time, time) for time in trends[end]] for end in ("first_time", "last_time")}
    return trends.assign(**{end: pd.Series(times, trends.index, object) for end, times in ends.items()})


def _trends(prepared: Prepared, smoothed: Smoothed) -> tuple[Any, Any]:
    """Those of the areas, and that of all of them together. Either may be None."""
    if smoothed.found.overall_trend is None:
        return None, None
    areas = smoothed.area_trends()
    overall = _with_labelled_span(smoothed.found.overall_trend.to_frame().T, prepared).iloc[0]
    return None if areas is None else _with_labelled_span(areas, prepared), overall


def _beside(smoothed: pd.DataFrame, direct: pd.DataFrame) -> pd.DataFrame:
    return smoothed.join(direct.rename(columns={"rate": "crude", "count": "cases"}))


def conduct(request: Request, log: Log) -> RateStudy:
    """All of `smooth_rates` but the writing."""
    with log.keeping_warnings():
        prepared = prepare(request, log)
    cells, weights, per, limit = prepared.cells, prepared.weights, request.per, request.suppress
    by, age = [key for key in ("area", "time") if key in cells], None if weights is None else "age"
    times = in_order(pd.Index(cells["time"].unique())) if "time" in cells else None
    years = None if times is None else midpoints([time for time in times if time not in prepared.partial])
    direct, together = (crude.crude_rates(cells, own, age, weights, per) for own in (by, by[1:]))
    fitted, found, _ = smoothed = _discreetly(request, prepared, direct["count"], years, log)
    with log.keeping_warnings():
        crude.check_level(_beside(found.overall, together), per, figures=limit is None)
        crude.check_last_time(together.drop(index=prepared.partial), times)
    account = prepared.account
    if limit is not None:
        tables = direct, together, account, crude.listed(cells)
        direct, together, account = suppression.without_small_counts(*tables, weights, per, limit)
    direct, together = (own.astype({"count": "Int64"}) for own in (direct, together))

    comparisons, (trends, overall_trend) = found.comparisons, _trends(prepared, smoothed)
    if times is not None:
        comparisons = comparisons.assign(
            provisional=comparisons.index.get_level_values("time").isin([*prepared.provisional, *prepared.partial])
        )
    comparisons, trends = (_named(own, prepared) for own in (comparisons, trends))
    rates, overall, direct, comparisons, trends = (
        _as_the_user_wrote(own, prepared)
        for own in (_beside(found.rates, direct), _beside(found.overall, together), direct, comparisons, trends)
    )
    adjusted, unit = weights is not None and len(weights) > 1, f"per {per:,.10g}"
    atlas = Atlas(
        f"{'Age-adjusted rate' if adjusted else 'Rate'} {unit}",
        rates,
        prepared.polygons,
        f"Rate {unit}",
        overall,
        prepared.names,
        request.above,
        comparisons=comparisons,
        trends=trends,
        overall_trend=overall_trend,
        times=None if times is None else [prepared.labels.get(time, time) for time in times],
        provisional=[prepared.labels.get(time, time) for time in {*prepared.provisional, *prepared.partial}],
        per=per,
        ages=None if weights is None else covered(list(weights.index)),
        standard=overview.standard_in_words(standard_label(request.standard)) if adjusted else None,
        suppress=limit,
    )
    return RateStudy(
        rates[COLUMNS],
        direct.drop(columns="suppressed", errors="ignore"),
        overall[COLUMNS],
        comparisons,
        trends,
        None if request.above is None else rates["exceedance"],
        account,
        tuple(log.serious),
        tuple(log.notes),
        fitted,
        _presentation(request, prepared, atlas),
    )


def _named(table: pd.DataFrame | None, prepared: Prepared) -> Any:
    if table is None or not prepared.names:
        return table
    names = pd.Series(prepared.names).reindex(table.index.get_level_values("area"))
    return table.assign(area_name=names.to_numpy())[["area_name", *table.columns]]


def _presentation(request: Request, prepared: Prepared, atlas: Atlas) -> Presentation:
    columns = prepared.columns
    facts = {"Columns": ", ".join(f"{role} is {name!r}" for role, name in columns.items())}
    if atlas.standard is not None and prepared.weights is not None:
        facts["Age weights"] = ", ".join(f"{age}: {weight:.4f}" for age, weight in prepared.weights.items())
    title = request.title or overview.title(columns["count"], atlas)
    return Presentation(atlas, title, facts, request.files())
