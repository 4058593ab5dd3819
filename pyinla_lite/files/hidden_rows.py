"""The rows that a WONDER export leaves out, found from the populations that they had."""

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.columns import find_column
from pyinla_lite.ids import canonical, distinct, respell

# Two vintages of one population estimate differ by less than this factor.
SAME_PEOPLE = 1.15
# Where the export's own rate leads one to expect this many cases, a row is hardly hidden for having fewer than ten.
TOO_MANY_TO_HIDE = 50
_OTHER_NAMES = {"county_code": ("fips", "geoid")}
_PLACES = ("county", "county_code", "state", "state_code")


def absent_rows(
    table: pd.DataFrame, count: str, strata: list[str], causes: list[str], supplied: pd.DataFrame | None
) -> pd.DataFrame:
    """The combinations that the export lacks and whose population is known, from other causes or from the user."""
    # Exports of births call it "Total Population" or "Female Population".
    people = next((name for name in table.columns if name.endswith("population")), None)
    if people is None:
        raise InputError(
            "Hidden rows cannot be restored in an export without a Population column. For rates, give the populations "
            "as populations= instead."
        )
    table = table.rename(columns={people: "population"})
    cells = table[[*strata, "population"]]
    if supplied is not None:
        cells = pd.concat([cells, _population_cells(table, strata, supplied)])
    cells = cells[cells["population"] > 0].drop_duplicates(strata or None)
    if causes:
        cells = cells.merge(table[causes].drop_duplicates(), how="cross")
    found = cells.merge(table[[*strata, *causes]].drop_duplicates(), how="left", indicator=True)
    absent = found[found.pop("_merge") == "left_only"]
    # Causes are left out: a rare one is shown only where it is unusually common, so its rate says little.
    if supplied is not None and not causes:
        _doubt_large(absent, table, count, strata)
    return absent.rename(columns={"population": people})


def may_lack_rows(table: pd.DataFrame, count: str, groups: list[str]) -> bool:
    """False if every combination of the groupings is there, and no value of one is likely to be hidden whole."""
    free: list[str] = []
    # A county settles its state, and a code its label.
    for name in sorted(groups, key=lambda name: -table[name].nunique()):
        if table[name].nunique() > 1 and not any(table.groupby(own)[name].nunique().max() == 1 for own in free):
            free.append(name)
    if len(table) < np.prod([float(table[name].nunique()) for name in free]):
        return True
    return len(free) < 2 and not table[count].min() > TOO_MANY_TO_HIDE


def _own_name(supplied: pd.DataFrame, key: str) -> str | None:
    for name in (key, *_OTHER_NAMES.get(key, ())):
        try:
            return find_column(supplied, name)
        except InputError:
            continue
    return None


def _population_cells(table: pd.DataFrame, strata: list[str], supplied: pd.DataFrame) -> pd.DataFrame:
    """The user's populations, under the export's column names and spellings."""
    people = _own_name(supplied, "population")
    choices = {
        name: [key for key in (f"{name}_code", name) if key in strata] for name in strata if not name.endswith("_code")
    }
    keys = {name: next((key for key in own if _own_name(supplied, key)), "") for name, own in choices.items()}
    if people is None or not all(keys.values()):
        needed = [*(own[0] for own in choices.values()), "population"]
        raise InputError(
            f"The table given as restore= needs the columns {examples(needed, 20)}, and has "
            f"{examples(supplied.columns, 20)}."
        )
    if not pd.api.types.is_numeric_dtype(supplied[people]):
        raise InputError(f"Column {people!r} of restore= holds text. Give numbers of people.")
    cells = pd.DataFrame({"population": supplied[people].to_numpy()}, index=supplied.index)
    for name, key in keys.items():
        cells[key] = respell(pd.Index(supplied[_own_name(supplied, key)]), distinct(table[key]))
        if not np.isin(canonical(distinct(table[key])), canonical(distinct(cells[key]))).any():
            raise InputError(
                f"No {key!r} in restore= occurs in the export, which has {examples(distinct(table[key]))}."
            )
        for twin in set(choices[name]) - {key}:
            cells[twin] = cells[key].map(table.drop_duplicates(key).set_index(key)[twin])
    repeated = cells.duplicated(list(keys.values()))
    if repeated.any():
        raise InputError(
            f"Rows {examples(cells.index[repeated])} of restore= repeat a cell. Keep the years and groups that the "
            f"query covered, and add them up to one row for each {' and '.join(keys.values())}."
        )
    _require_same_people(table, cells, list(keys.values()))
    if "year" in cells and len(lacking := table["year"][~table["year"].isin(cells["year"])].unique()):
        warn(
            f"restore= has no populations for the years {examples(lacking)}, so their rates remain too high.",
            BiasWarning,
        )
    return _within_query(cells, table)


def _require_same_people(table: pd.DataFrame, cells: pd.DataFrame, keys: list[str]) -> None:
    both = cells.merge(table.drop_duplicates(keys), on=keys, suffixes=("", "_shown")) if keys else cells.iloc[:0]
    ratio = (both["population"] / both["population_shown"]).median() if len(both) else 1.0
    if ratio > SAME_PEOPLE or ratio < 1 / SAME_PEOPLE:
        raise InputError(
            f"The populations in restore= are typically {ratio:.2g} times those of the same rows in the export. Give "
            "those of the sexes and ages that the query covered, added up over its years."
        )


def _within_query(cells: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """A state or year without a single row was probably not asked for; to restore it would map it as free of deaths."""

    def scopes(rows: pd.DataFrame) -> dict[str, pd.Series]:
        found = {"years": rows["year"]} if "year" in rows else {}
        if "county_code" in rows:
            found["states"] = rows["county_code"].astype(str).str.zfill(5).str[:2]
        return found

    for name, shown in scopes(table).items():
        own = scopes(cells)[name]
        outside = own.notna() & ~own.isin(shown)
        if outside.any():
            warn(
                f"The export has no row for the {name} {examples(own[outside].unique())}, so they are taken to lie "
                "outside its query, and are not restored."
            )
        cells = cells[~outside]
    return cells


def _doubt_large(absent: pd.DataFrame, table: pd.DataFrame, count: str, strata: list[str]) -> None:
    alike = [name for name in strata if name not in _PLACES]
    shown = table[table[count].notna()].assign(everywhere=0).groupby(["everywhere", *alike])
    rate = (shown[count].sum() / shown["population"].sum()).rename("rate").reset_index()
    expected = absent.assign(everywhere=0).merge(rate, on=["everywhere", *alike])
    large = expected[expected["population"] * expected["rate"] > TOO_MANY_TO_HIDE]
    if len(large):
        names = (" / ".join(map(str, row.dropna())) for _, row in large[strata].head(50).iterrows())
        warn(
            f"{len(large):,} restored rows have so many people that over {TOO_MANY_TO_HIDE} {count} would be expected, "
            f"such as {examples(list(names)[:3])}. If the query did not cover them, take them out of restore=, or "
            "their rates will be far too low.",
            BiasWarning,
        )
