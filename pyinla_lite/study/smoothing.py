"""`smooth_rates`: the main job in one call."""

from collections.abc import Sequence
from typing import Any

from pyinla_lite.study.estimating import conduct
from pyinla_lite.study.log import Log
from pyinla_lite.study.request import Request
from pyinla_lite.study.results import OF_RATES, ResultsFolder
from pyinla_lite.study.study import RateStudy


def smooth_rates(
    table: Any,
    *,
    graph: Any,
    area: Any,
    time: Any = None,
    age: Any = None,
    count: Any = None,
    population: Any = None,
    populations: Any = None,
    name: Any = None,
    empty: str | None = None,
    censored: Sequence[Any] | None = None,
    partial: str = "drop",
    keep: Any = None,
    drop: Any = None,
    model: str | None = None,
    link: str | None = None,
    standard: Any = None,
    per: float = 100_000,
    above: float | None = None,
    suppress: int | None = None,
    polygons: Any = None,
    title: str | None = None,
    out: Any = None,
    method: str = "auto",
    seed: int | None = None,
    threads: int | None = None,
    population_area: Any = None,
    population_time: Any = None,
    population_age: Any = None,
    population_keep: Any = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    cause: str | None = None,
    restore: Any = False,
    population_decimal: str | None = None,
    population_separator: str | None = None,
    population_encoding: str | None = None,
    population_sheet: str | None = None,
    population_header: int | None = None,
    id: str | None = None,
    ids: Any = None,
    layer: str | None = None,
    snap: float | None = None,
    columns: Sequence[str] | None = None,
    graph_header: bool | None = None,
    graph_encoding: str | None = None,
    graph_sheet: str | None = None,
    polygon_id: str | None = None,
    polygon_layer: str | None = None,
) -> RateStudy:
    """Smoothed, age-adjusted rates by area and time, from cases, populations and a map.

    Each keyword is the flag of `pyinla-lite rates` with the same name. Tables and maps are objects or paths.

    Args:
        table: the cases: counts by area, time and age, with times or ages across its columns, or one row for each case.
        graph: which areas are neighbours: anything that `read_graph` reads, or that `fit` takes as a graph.
        area: the column of ids, or of labels that hold them; or two columns, as in "state,county".
        time: the column of years, periods or dates. Where they are across the columns, a name for them.
        age: the column of age groups, or of ages in years. Without it, the rates are not adjusted.
        count: the column of cases. Without it, each row is one case.
        population: the column of people or person-years: in `populations` if that is given, and otherwise in `table`.
            In `populations` it is looked for by default.
        populations: a table of its own, whose cells are the study's. A cell without a row of cases has none.
        name: the column of area names, in either table or among the polygons. By default it is looked for.
        empty: "zero" or "unknown": what an empty count means.
        censored: the range of a suppressed count, as two numbers or columns.
        partial: "drop" or "keep": what becomes of a year that the cases cover only in part.
        keep: the only rows to use, as {"sex": "F"} or "sex=F"; for ages and times also a range, as "year=2015-2019".
        drop: rows to leave out, in the same forms. Both apply to the populations too.
        model: "hurdle" or "poisson". By default the hurdle, unless no count is zero.
        link: "cloglog" or "logit", for the hurdle's first stage.
        standard: the name of a standard population ("us2010" by default), or weights by age: a dict, table or file.
        per: the number of people that a rate refers to.
        above: adds the probability that each rate exceeds this.
        suppress: no table or file shows a count from 1 to one below this, or lets a reader work one out. The
            smoothed rates remain, and as estimates from all the counts they hint at the withheld ones.
        polygons: for the report's map. By default, those of the graph.
        title: of the report.
        out: a folder, in which the results are then written.
        method: "auto", "laplace", "eb" or "mcmc". This, `seed` and `threads` are as in `fit`.
        population_area: the populations' column of areas. Like the next two, it is found if it is not named.
        population_time: their column of times; or "none", to use the same populations for every time.
        population_age: their column of ages.
        population_keep: as `keep`, for the populations alone.
        decimal: as in `read_table`, and so are the keywords up to `restore`. Those that begin with `population_` are
            the same for the populations.
        id: as in `read_graph`, and so are the keywords up to `graph_sheet`. `ids` may be a file and its column.
        polygon_id: as `id`, for `polygons`; and `polygon_layer` as `layer`.
    """
    request = Request(**locals())
    if out is not None:
        ResultsFolder.tested(out, OF_RATES, request.files())
    study = conduct(request, Log())
    if out is not None:
        study.write(out)
    return study
