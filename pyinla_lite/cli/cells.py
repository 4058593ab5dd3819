"""From the user's table to one row for each area, time and age group, under fixed column names.

The names are fixed (area, time, age, count, population, low, high) so that no text of the user's enters a formula.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyinla_lite.cli.inputs import column_in
from pyinla_lite.cli.totals import total_rows
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.graph.ids import canonical, distinct, order
from pyinla_lite.model.columns import complete, numbers, refuse
from pyinla_lite.model.families.count_columns import whole
from pyinla_lite.plots.summaries import in_order

KEYS = ("area", "time", "age")
_UNKNOWN_AGE = re.compile(r"(age )?(not stated|unknown|ns|unk)( age)?", re.IGNORECASE)
_SUPPRESSED = re.compile(r"suppressed|\*+|<=? ?\d+", re.IGNORECASE)
# A column with more values than this numbers or measures the rows; it does not divide a population.
MOST_STRATA = 200


def keys_of(cells: pd.DataFrame) -> list[str]:
    return [key for key in KEYS if key in cells]


def prepare(table: pd.DataFrame, columns: dict[str, str], censored: Sequence[str] | None = None) -> pd.DataFrame:
    """`columns` gives the table's name for each role.

    In the result, `low` and `high` are the range of each count, and `added` marks the cells whose population is a
    stand-in, because the table lacked them.
    """
    cells = _measures(table, columns, censored)
    keys = [key for key in KEYS if key in columns]
    others = _possible_strata(table, [*columns.values(), *(censored or ())], columns["count"])
    labels = table[[*(columns[key] for key in keys), *others]]
    if not labels.duplicated([columns[key] for key in keys]).any():
        labels = labels.drop(columns=others)
    cells = cells[~total_rows(labels, cells["count"], cells["population"])]
    if "age" in columns:
        cells = _with_known_age(cells, table.loc[cells.index, columns["age"]])
    cells = cells[cells["population"].notna() | (cells["low"] > 0)]
    if cells.empty:
        raise InputError(f"No row has a population in {columns['population']!r}.")
    table = table.loc[cells.index]
    _check_populations(cells, columns)
    cells = cells.assign(**{key: _one_spelling(complete(table, columns[key], f"--{key}")) for key in keys})
    return _sorted(_complete(_add_up(cells, table[others], columns).assign(added=False)))


def _sorted(cells: pd.DataFrame) -> pd.DataFrame:
    """Sums depend on the order of their terms in the last digits, and the order of the table's rows should not show."""

    def ranks(labels: pd.Series) -> pd.Series:
        own = pd.Index(labels.unique())
        own = own[order(canonical(own))]
        return pd.Series((own if labels.name == "area" else in_order(own)).get_indexer(labels))

    return cells.sort_values(keys_of(cells), key=ranks)


def _measures(table: pd.DataFrame, columns: dict[str, str], censored: Sequence[str] | None) -> pd.DataFrame:
    name = columns["count"]
    if not pd.api.types.is_numeric_dtype(table[name]):
        marked = table[name].astype(str).str.fullmatch(_SUPPRESSED).fillna(False).to_numpy(bool)
        if censored is None:
            fault = f"Column {name!r} holds {examples(table[name][marked].unique())}"
            refuse(table, marked, fault, "Give the range that this stands for, such as --censored 1 9.")
        table = table.assign(**{name: table[name].mask(marked)})
    else:
        marked = np.zeros(len(table), dtype=bool)
    count = numbers(table, name, "--count", missing=True)
    count = whole(table, count, f"Column {name!r} (--count)", "Give numbers of cases, not rates.")
    ends = {"low": count, "high": count}
    if censored is None and {f"{name}_low", f"{name}_high"} <= set(table.columns):
        censored = f"{name}_low", f"{name}_high"
    if censored is not None:
        hidden = marked if marked.any() else np.isnan(count)
        for end, text in zip(list(ends), censored, strict=True):
            source = int(text) if text.isdecimal() else column_in(table, text, "--censored")
            ends[end] = np.where(hidden, numbers(table, source, "--censored", missing=True), count)
    population = numbers(table, columns["population"], "--population", missing=True)
    return pd.DataFrame({"count": count, "population": population, **ends}, index=table.index)


def _possible_strata(table: pd.DataFrame, used: list[str], count: str) -> list[str]:
    """The other columns that could divide a cell, as sex or race do."""
    derived = {*used, f"{count}_low", f"{count}_high", "unreliable"}
    return [
        name
        for name, values in table.items()
        if name not in derived
        and not (pd.api.types.is_float_dtype(values) and (values.dropna() % 1 != 0).any())
        and 1 < values.nunique() <= min(MOST_STRATA, len(table) // 2)
    ]


def _with_known_age(cells: pd.DataFrame, ages: pd.Series) -> pd.DataFrame:
    unknown = ages.isin([age for age in ages.unique() if _UNKNOWN_AGE.fullmatch(str(age))])
    if unknown.any():
        cases = cells["count"][unknown].sum()
        warn(f"Left out {unknown.sum():,} rows of unknown age, with {cases:,.0f} cases: they have no population.")
    return cells[~unknown]


def _check_populations(cells: pd.DataFrame, columns: dict[str, str]) -> None:
    label, people = f"Column {columns['population']!r} (--population)", cells["population"].to_numpy()
    some = cells["low"].to_numpy() > 0
    refuse(cells, np.isnan(people), f"{label} is missing", "Fill it in, or drop those rows.")
    refuse(cells, people < 0, f"{label} is negative", "Give the number of people, or of person-years.")
    refuse(cells, some & (people == 0), f"{label} is zero although there are cases", "Correct or drop those rows.")
    if not some.any():
        raise InputError(f"No count in {columns['count']!r} is above zero, so there are no rates to estimate.")
    if cells["count"].sum() > cells["population"].sum():
        raise InputError(
            f"There are more cases ({columns['count']!r}) than people ({columns['population']!r}). Check that --count "
            "and --population are not swapped, and that the population is not in thousands."
        )


def _one_spelling(values: pd.Series) -> pd.Series:
    """Each label as it is first written. A blank in a row of totals must not turn 1979 into 1979.0."""
    if pd.api.types.is_float_dtype(values) and (values % 1 == 0).all():
        values = values.astype(np.int64)
    spellings = distinct(values)
    return pd.Series(spellings[pd.Index(canonical(spellings)).get_indexer(canonical(values))], index=values.index)


def _add_up(cells: pd.DataFrame, others: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """One row a cell. Rows that another column tells apart are different people, and are added."""
    keys = keys_of(cells)
    shared = cells.duplicated(keys, keep=False)
    if not shared.any():
        return cells
    cell = cells.groupby(keys, sort=False).ngroup()
    named = " and ".join(repr(columns[key]) for key in keys)
    varying = others[shared].groupby(cell[shared]).nunique(dropna=False) > 1
    # A real stratum divides most cells; a column that differs in a stray pair of rows is a correction or a comment.
    strata = [name for name in others if varying[name].sum() > cell.nunique() / 2]
    marks = pd.concat([cell, others[strata]], axis=1, ignore_index=True)
    repeats = marks.duplicated(keep=False)
    if repeats.any():
        first = cell[repeats].iloc[0]
        raise InputError(
            f"Rows {examples(cells.index[repeats & (cell == first)])} have the same {named} "
            f"({examples(cells.loc[cell == first, keys].iloc[0])}), and no other column tells them apart; "
            f"{marks.duplicated().sum():,} rows in all repeat an earlier one. Drop the repeats, or add them up."
        )
    people = cells["population"][shared].groupby(cell[shared])
    if (people.nunique() == 1)[people.max() > 0].mean() > 0.9:
        raise InputError(
            f"Rows with the same {named} differ in {examples(strata)} but repeat one population, so adding them would "
            f"count the same people twice. Choose one value with --keep '{strata[0]}=VALUE', name that column with "
            "--time or --age, or add up the counts yourself."
        )
    unused = " or ".join(f"--{key}" for key in KEYS if key not in keys)
    warn(
        f"Counts and populations were added up over {examples(strata)}. To use one value only, give --keep"
        + (f"; if that is what {unused} should name, give it." if unused else ".")
    )
    measures = ["count", "population", "low", "high"]
    unknown = cells[measures].isna().groupby(cell).any()
    sums = cells[measures].groupby(cell).sum().mask(unknown)
    return cells.loc[~cell.duplicated(), keys].assign(**{name: sums[name].to_numpy() for name in measures})


def _complete(cells: pd.DataFrame) -> pd.DataFrame:
    """Add the age groups that an area lacks at some time: an adjusted rate needs them all. They are predicted."""
    keys = keys_of(cells)
    places = [key for key in keys if key != "age"]
    grid = cells[places].drop_duplicates()
    absent = int(np.prod([cells[key].nunique() for key in places])) - len(grid)
    if "age" in cells:
        grid = grid.merge(cells[["age"]].drop_duplicates(), how="cross")
    lacking = len(grid) - len(cells)
    if (absent or lacking) and cells["low"].min() == 1 and (cells["count"] == 1).any():
        raise InputError(
            f"The table has no row with a count of zero, and lacks {absent + lacking:,} combinations of "
            f"{' and '.join(keys)}. It seems to leave its zeros out, which would make every rate too high. "
            "Add those rows, with their populations."
        )
    if absent:
        warn(
            f"{absent:,} combinations of area and time have no row, and so get no rate. To have them predicted, add "
            "rows with a population and an empty count; if they had no cases, write 0."
        )
    if not lacking:
        return cells
    new = grid.merge(cells[keys], how="left", indicator=True)
    new = new[new.pop("_merge") == "left_only"]
    shown = examples((" / ".join(map(str, row)) for row in new.itertuples(index=False)), 3)
    warn(
        f"The table lacks {lacking:,} cells ({shown}). Their counts are taken as unknown, not as zero, and are "
        "predicted. If they had no cases, add rows that say 0, or the rates will be too high."
    )
    new.index = pd.RangeIndex(len(new)) + cells.index.max() + 1
    return pd.concat([cells, new.assign(population=_likely_population(cells, new), added=True)])


def _likely_population(cells: pd.DataFrame, new: pd.DataFrame) -> pd.Series:
    """That of the same area and age at other times, or else the age group's usual size scaled to the area."""
    usual = cells.groupby("age")["population"].transform("mean")
    size = cells["population"].groupby(cells["area"]).sum() / usual.groupby(cells["area"]).sum()
    scaled = new["area"].map(size) * new["age"].map(usual.groupby(cells["age"]).first())
    own = new.join(cells.groupby(["area", "age"])["population"].mean(), on=["area", "age"])["population"]
    return own.fillna(scaled).fillna(0.0)
