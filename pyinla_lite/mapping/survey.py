"""The survey as the model takes it, with an account of the rows that are left out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import BiasWarning, InputError, InputWarning, examples, warn
from pyinla_lite.files.table_formats.signatures import format_of
from pyinla_lite.files.text import read_bytes, suffix
from pyinla_lite.graph.layers import SUFFIXES, read_layer
from pyinla_lite.mapping import placing, strays
from pyinla_lite.mapping.districts import Districts
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.model.columns import numbers, outcomes
from pyinla_lite.study.log import Log
from pyinla_lite.study.request import READING
from pyinla_lite.study.tables.account import READ, USED, Account
from pyinla_lite.study.tables.columns import column_for
from pyinla_lite.study.tables.selection import chosen_rows
from pyinla_lite.study.tables.source import is_path, loaded, renaming

# The model's own columns, which no covariate may be called.
ROLES = ("response", "trials", "exposure", "longitude", "latitude", "time", "cluster")
FEWEST_SITES = 5
# To lose more than this share of the rows puts the map in doubt.
MANY = 0.05


@dataclass(frozen=True, eq=False)
class SurveyRows:
    """`table` has some of `ROLES`, under the user's row labels. `columns` are the user's names for them."""

    table: pd.DataFrame
    columns: dict[str, Any]
    account: Account
    counted: bool

    @property
    def lonlat(self) -> tuple[Array, Array]:
        return self.table["longitude"].to_numpy(), self.table["latitude"].to_numpy()

    def enter(self, line: str, rows: Any = slice(None)) -> None:
        cases = self.table["response"][rows].fillna(0)
        self.account.enter(line, pd.DataFrame({"rows": 1, "known": cases * self.counted}))

    def without(self, lost: Array, reason: str, advice: str | None = None) -> "SurveyRows":
        """With `advice`, the loss is a warning."""
        if not lost.any():
            return self
        if lost.all():
            raise InputError(
                f"No row of the survey is left ({reason}). {advice or 'Check the columns that you named.'}"
            )
        if advice is not None:
            fault = f"Left out {lost.sum():,} of {len(lost):,} rows ({reason}): {examples(self.table.index[lost])}."
            warn(f"{fault} {advice}", BiasWarning if lost.mean() > MANY else InputWarning)
        self.enter(f"Left out: {reason}", lost)
        return replace(self, table=self.table[~lost])

    def closed(self) -> pd.DataFrame:
        """The account, once no more rows will go."""
        sites = len(self.table[["longitude", "latitude"]].drop_duplicates())
        if sites < FEWEST_SITES:
            raise InputError(f"The survey has {sites} distinct places, and a map needs at least {FEWEST_SITES}.")
        self.enter(USED)
        return self.account.as_table()[["rows", "cases"] if self.counted else ["rows"]]


def _table(request: MapRequest) -> pd.DataFrame:
    source = request.table
    if (
        is_path(source)
        and suffix(source) in (*SUFFIXES, ".zip")
        and format_of(read_bytes(source), source) == "polygons"
    ):
        with renaming({"layer": "sheet"}):
            points = read_layer(source, request.sheet)
        return loaded(points.set_axis(pd.RangeIndex(1, len(points) + 1)), str(source))
    return loaded(source, "The survey", **{name: getattr(request, name) for name in READING})


def _observations(table: pd.DataFrame, columns: dict[str, Any], request: MapRequest) -> pd.DataFrame:
    """The family checks them first under the user's names, so that its messages use those."""
    own, names = pd.DataFrame(table).rename(columns=str), {role: str(name) for role, name in columns.items()}
    y = pd.Series(outcomes(own, names["response"], "the response", missing=True), table.index, name=names["response"])
    found, size = y.to_frame("response"), request.kind.size
    if size in names:
        found[size] = numbers(own, names[size], size, missing=True)
    if (whole := found.notna().all(axis=1)).any():
        request.kind.family_of(names).bind(y[whole], own[whole], "weak")
    return found.assign(time=table[columns["time"]]) if "time" in columns else found


def read_survey(request: MapRequest, districts: Districts | None, log: Log) -> SurveyRows:
    table = _table(request)
    given = {role: getattr(request, role) for role in ("response", "trials", "exposure", "time")}
    columns = {role: column_for(table, name, role) for role, name in given.items() if name is not None}
    wanted, account = chosen_rows(table, request.keep, request.drop, columns), Account()
    table = table[wanted]
    observed, places = _observations(table, columns, request), placing.read_places(table, request, districts)
    lon, lat = places.lonlat()
    survey = SurveyRows(observed.assign(longitude=lon, latitude=lat), columns, account, request.kind.size is not None)
    survey.enter(READ if wanted.all() else f"Chosen, of the {len(wanted):,} that were read")
    for role, name in columns.items():
        empty = survey.table[role].isna().to_numpy()
        survey = survey.without(empty, f"{name} is empty", "Fill it in if known." if empty.mean() > MANY else None)
    if request.kind.size in columns:
        survey = survey.without(
            survey.table[request.kind.size].to_numpy() == 0, f"{columns[request.kind.size]} is zero"
        )
    for lost, reason, advice in (
        (~np.isfinite(places.x + places.y), "no coordinates", "Fill them in if they are known."),
        (placing.at_origin(places), "at (0, 0)", "Surveys such as the DHS write that where the place is not known."),
    ):
        survey = survey.without(pd.Series(lost, table.index)[survey.table.index].to_numpy(), reason, advice)
    kept = table.index.isin(survey.table.index)
    places = replace(places, x=places.x[kept], y=places.y[kept])
    if districts is None:
        strays.check_alone(places, survey.table.index)
    elif beyond := strays.check_against(places, districts, survey.table.index):
        log.note(f"The districts do not hold {beyond:,} of the {kept.sum():,} rows, which are fitted all the same.")
    return survey
