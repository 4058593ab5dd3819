"""From a request to its fit, and from the fit to the map of one time."""

from typing import Any

from pyinla_lite.errors import warn
from pyinla_lite.fitting.boundary import finite, finite_or_empty, remarked
from pyinla_lite.fitting.result import Fit
from pyinla_lite.mapping import model, tables
from pyinla_lite.mapping.drawing import draw_map
from pyinla_lite.mapping.preparing import MapInputs, prepare
from pyinla_lite.mapping.region import round_km
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.mapping.sheet import Sheet
from pyinla_lite.memory import release_free_memory
from pyinla_lite.study.log import Log


def fit_survey(request: MapRequest, log: Log) -> tuple[MapInputs, Fit]:
    with log.keeping_warnings():
        inputs = prepare(request, log)
    # A time that cannot be mapped should not cost a fit.
    model.chosen_time(request.at, inputs.times)
    log.tell(f"Fitting the model to {len(inputs.survey.table):,} rows")
    with log.keeping_warnings():
        fit = model.fitted(inputs.survey, inputs.terms, request)
        _check_resolution(inputs, fit)
    return inputs, fit


def _check_resolution(inputs: MapInputs, fit: Fit) -> None:
    size = inputs.pixels.grid.cell_km(*inputs.region.middle)
    if inputs.region.districts is None or "field.range" not in fit.hyper.index:
        return
    reach, longest = fit.hyper.loc["field.range", ["q0.5", "q0.975"]]
    if size > longest:
        warn(
            f"The pixels ({size:.3g} km) are larger than the field's range ({reach:.3g} km). A pixel has the value at "
            f"its centre, which then says little of the rest. Give a finer grid, such as "
            f"resolution={round_km(reach / 2):g}."
        )


def map_at(inputs: MapInputs, fit: Fit, time: Any, log: Log) -> Sheet:
    log.tell(f"Drawing {len(inputs.pixels.table):,} pixels")
    release_free_memory()
    table = inputs.survey.table
    sites = tables.observed(table if time is None else table[table["time"] == time])
    with log.keeping_warnings():
        summary, sums = draw_map(fit._solution, inputs.pixels, time, inputs.request)
        overall, levels = tables.district_tables(sums, sites, inputs)
        finite(summary, "The map")
        for own in levels.values():
            finite_or_empty(own, "The districts' values")
        if inputs.request.family == "poisson":
            remarked(summary, "the pixels")
    surfaces = {str(name): inputs.pixels.image(values.to_numpy()) for name, values in summary.items()}
    return Sheet(inputs, time, surfaces, overall, levels, sites, sums.shape[1])
