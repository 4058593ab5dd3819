"""From the study's cells to its fit, its rates, and the tables beside them."""

import warnings
from typing import Any

import pandas as pd

from pyinla_lite.errors import SeparationWarning
from pyinla_lite.fitting.fit import fit
from pyinla_lite.fitting.result import Fit
from pyinla_lite.outputs.indicators import indicators
from pyinla_lite.outputs.memory import release_free_memory
from pyinla_lite.plots.summaries import in_order
from pyinla_lite.posterior.tables import COLUMNS
from pyinla_lite.report.atlas import Atlas
from pyinla_lite.study import crude, models, overview, suppression
from pyinla_lite.study.labels.ages import covered
from pyinla_lite.study.labels.periods import midpoints
from pyinla_lite.study.log import Log
from pyinla_lite.study.parts import with_parts
from pyinla_lite.study.preparing import Prepared, prepare, standard_label
from pyinla_lite.study.request import Request
from pyinla_lite.study.study import Presentation, RateStudy


def _fitted(request: Request, prepared: Prepared, log: Log) -> Fit:
    cells, graph = prepared.cells, prepared.graph
    with log.keeping_warnings():
        model, cells = request.model or models.default_model(cells), with_parts(cells, graph)
        family = models.MODELS[model](cells, request.link or "cloglog")
        formula, prior = models.count_formula(cells), models.coefficient_priors(cells, model)
    log.tell(f"{graph!r}\nFitting the {model} model to {len(cells):,} rows")
    options: dict[str, Any] = {"method": request.method, "seed": request.seed, "threads": request.threads}
    with log.keeping_warnings():
        # `coefficient_priors` has named these age groups already, in the user's terms.
        warnings.simplefilter("ignore", SeparationWarning)
        return fit(formula, cells, family, graph=graph, fixed_prior=prior, **options)


def _as_the_user_wrote(table: Any, prepared: Prepared) -> Any:
    """Under the user's names for the columns, and with the remarks back on the times."""
    if table is None:
        return None
    labels = prepared.labels
    if labels and "time" in table.index.names:
        table = table.rename(index=labels, level="time" if table.index.nlevels > 1 else None)
    return table.rename_axis([prepared.columns.get(name, "areas") for name in table.index.names])


def _beside(smoothed: pd.DataFrame, direct: pd.DataFrame) -> pd.DataFrame:
    return smoothed.join(direct.rename(columns={"rate": "crude", "count": "cases"}))


def conduct(request: Request, log: Log) -> RateStudy:
    """All of `smooth_rates` but the writing."""
    with log.keeping_warnings():
        prepared = prepare(request, log)
    release_free_memory()
    fitted = _fitted(request, prepared, log)
    log.tell("Drawing the rates")

    cells, weights, per, limit = prepared.cells, prepared.weights, request.per, request.suppress
    by, age = [key for key in ("area", "time") if key in cells], None if weights is None else "age"
    times = in_order(pd.Index(cells["time"].unique())) if "time" in cells else None
    years = None if times is None else midpoints([time for time in times if time not in prepared.partial])
    with log.keeping_warnings():
        found = indicators(
            fitted._solution, "area", "time" if "time" in cells else None, age, weights, per, request.above, years=years
        )
        direct, together = (crude.crude_rates(cells, own, age, weights, per) for own in (by, by[1:]))
        release_free_memory()
        crude.check_level(_beside(found.overall, together), per, figures=limit is None)
        crude.check_last_time(together.drop(index=prepared.partial), times)
    account = prepared.account
    if limit is not None:
        shown = suppression.without_small_counts(direct, crude.listed(cells), by, weights, per, limit)
        account = suppression.account_without_small_counts(
            account, direct.loc[shown["suppressed"], "count"].to_numpy(float), limit
        )
        direct, together = shown, suppression.totals_without_small_counts(together, shown, cells, limit)
    direct, together = (own.astype({"count": "Int64"}) for own in (direct, together))

    comparisons, trends = found.comparisons, found.trends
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
        overall_trend=found.overall_trend,
        times=None if times is None else [prepared.labels.get(time, time) for time in times],
        provisional=[prepared.labels.get(time, time) for time in {*prepared.provisional, *prepared.partial}],
        per=per,
        ages=None if weights is None else covered(list(weights.index)),
        standard=standard_label(request.standard) if adjusted else None,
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
        _presentation(request, prepared, fitted, atlas),
    )


def _named(table: pd.DataFrame | None, prepared: Prepared) -> Any:
    if table is None or not prepared.names:
        return table
    names = pd.Series(prepared.names).reindex(table.index.get_level_values("area"))
    return table.assign(area_name=names.to_numpy())[["area_name", *table.columns]]


def _presentation(request: Request, prepared: Prepared, fitted: Fit, atlas: Atlas) -> Presentation:
    columns = prepared.columns
    facts = {"Columns": ", ".join(f"{role} is {name!r}" for role, name in columns.items())}
    if atlas.standard is not None and prepared.weights is not None:
        facts["Age weights"] = ", ".join(f"{age}: {weight:.4f}" for age, weight in prepared.weights.items())
    title = request.title or f"Rates of {columns['count']} by {' and '.join(map(str, atlas.table.index.names))}"
    subtitle = f"Smoothed by a Bayesian {type(fitted.family).__name__} model of {overview.scope(atlas)}."
    return Presentation(atlas, title, subtitle, facts, request.files())
