"""Exports of CDC WONDER, with suppressed counts kept as the ranges that they are."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, InputWarning, examples, warn
from pyinla_lite.files.causes import nested_causes, rows_of_cause
from pyinla_lite.files.cells import Cells
from pyinla_lite.files.formats import read_cells
from pyinla_lite.files.hidden_rows import absent_rows, may_lack_rows
from pyinla_lite.files.layout import named_columns
from pyinla_lite.files.numbers import typed_columns
from pyinla_lite.files.text import PathLike, read_bytes

_COUNTS = ("deaths", "births", "count", "cases", "case_count")
_FLAGS = ("suppressed", "unreliable", "missing", "not applicable", "not available")
# Groupings that divide the deaths but not the population at risk.
_CAUSE = re.compile(r"cause|icd|injury|drug|cancer_sites|place_of_death|autopsy|weekday")
_OF_PEOPLE = re.compile(r"^(Sex|Gender|Years?|Year/Month)$|Race|Origin|Ethnicity|Ages?\b")
PROVISIONAL = re.compile(r"provisional|preliminary", re.IGNORECASE)
PARTIAL = re.compile(r"partial|year to date|\bytd\b", re.IGNORECASE)


class ExportWarning(InputWarning):
    """A fault of the export that a study of rates mends, or reports in its own way."""


@dataclass(frozen=True)
class Export:
    """`hidden` is the range of the counts in the rows that an export leaves out; `warning` says so if any may be.

    `query` has the values to which the query was confined, by the name of each setting.
    """

    hidden: tuple[int, int] | None = None
    warning: str | None = None
    query: dict[str, str] = field(default_factory=dict)

    def years(self) -> list[int]:
        """Those that the query names."""
        text = " ".join(value for name, value in self.query.items() if name.startswith("Year"))
        spans = re.findall(r"(\d{4})(?:-(\d{4}))?", text)
        return sorted({year for first, last in spans for year in range(int(first), int(last or first) + 1)})


def export_of(table: pd.DataFrame) -> Export | None:
    """What is known of a table that came from `read_wonder`; None for any other."""
    if "unreliable" not in table or not any(f"{name}_low" in table for name in _COUNTS):
        return None
    return Export(**table.attrs.get("wonder", {}))


def snake(name: object) -> str:
    return re.sub(r"[^a-z0-9]+", "_", str(name).lower().replace("%", "percent")).strip("_")


def _from_header(cells: Cells) -> Cells:
    """Without any titles that were typed above the export."""
    notes = (k for k, row in enumerate(cells.values[:20]) if snake(row[0]) == "notes" and sum(row != "") > 1)
    return cells.rows(slice(next(notes, 0), None))


def is_wonder(cells: Cells) -> bool:
    """Whether the cells are a WONDER export, with or without its footer."""
    cells = _from_header(cells)
    names = [snake(name) for name in cells.values[0]]
    coded = names[0] == "notes" and any(f"{name}_code" in names for name in names)
    return any(name in _COUNTS for name in names) and bool(
        coded or (names[0] == "notes" and "---" in cells.values[:, 0])
    )


def _split_footer(cells: Cells) -> tuple[Cells, str]:
    rules = np.flatnonzero(cells.values[:, 0] == "---")
    end = rules[0] if len(rules) else len(cells.values)
    notes = " ".join(str(cell) for cell in cells.values[end:].ravel() if cell != "")
    totals = np.array([str(cell).lower() == "total" for cell in cells.values[:end, 0]])
    return cells.rows(np.flatnonzero(~totals)), notes


def _query(cells: Cells) -> dict[str, str]:
    """The settings that choose among people or years. A long one runs over several lines."""
    lines = [str(cell) for cell in cells.values[:, 0] if cell != ""]
    text = "\n".join(lines).partition("Query Parameters:")[2].partition("\n---")[0]
    settings = dict(re.findall(r"^([A-Z][\w /-]*): (.*(?:\n(?![A-Z][\w /-]*: ).*)*)", text, re.MULTILINE))
    chosen = {name: " ".join(value.split()) for name, value in settings.items() if _OF_PEOPLE.search(name)}
    return {name: value for name, value in chosen.items() if not re.match(r"All\b|.*Male and Female", value)}


def _suppressed_range(notes: str, zeros_shown: bool) -> tuple[int, int]:
    """What "Suppressed" stands for. Where the notes say "less than 10" and no zero appears, it includes zero."""
    sentences = " ".join(part for part in re.split(r"\.\s", notes.lower()) if "suppress" in part)
    below = re.search(r"(?:less|fewer) than (\d+)(?![\d,])", sentences)
    from_zero = below or re.search(r"\b(?:0|zero) ?(?:-|to|through) ?(?:9|nine)\b", sentences)
    return int(zeros_shown or not from_zero), int(below[1]) - 1 if below else 9


def _measures(columns: dict[str, np.ndarray], path: PathLike) -> pd.DataFrame:
    plain = {}
    for name, cells in columns.items():
        text = pd.Series(cells).astype(str).str.replace(r"\s*\(Unreliable\)|%$", "", regex=True)
        plain[name] = text.mask(text.str.lower().isin(_FLAGS), "").to_numpy(object)
    return typed_columns(plain, str(path))


def _mark_nested(table: pd.DataFrame, causes: list[str], path: PathLike, allow: bool) -> pd.DataFrame:
    for column in causes:
        labels = table[column].dropna().astype(str).unique()
        if column.startswith(("mcd", "multiple_cause")) and len(labels) > 1:
            warn(f"One death may count under several values of {column!r} in {path}. Do not add them up.")
        nested = nested_causes(labels)
        if nested:
            inner, outer = next(iter(nested.items()))
            message = (
                f"{path} has causes that lie within others, such as {inner!r} within {outer!r}, so adding up its rows "
                "counts deaths twice. Choose one with cause="
            )
            if not allow:
                raise InputError(f"{message}: {examples(labels, 10)}.")
            warn(f"{message}, or drop the rows whose column 'nested' is true.")
            table = table.assign(nested=table[column].isin(list(nested)) | table.get("nested", False))
    return table


def tidy_wonder(
    cells: Cells,
    path: PathLike,
    *,
    cause: str | None = None,
    restore: bool | pd.DataFrame = False,
    suppressed: tuple[int, int] | None = None,
    allow_nested: bool = True,
) -> pd.DataFrame:
    """The table of an export's cells; see `read_wonder`."""
    if not isinstance(restore, bool | pd.DataFrame):
        raise InputError(f"restore= takes True or a table of populations, as from read_table, not {restore!r}.")
    body, notes = _split_footer(_from_header(cells))
    if not notes:
        warn(
            f"{path} lacks WONDER's closing notes, so it may be cut short, and whether it hides rows is unknown.",
            BiasWarning,
        )
    raw = {snake(name): values for name, values in named_columns(body, path, int(body.lines[0])).items()}
    names = list(raw)[1:]
    count = next(name for name in names if name in _COUNTS)
    first_measure = names.index(count)
    if first_measure > 1:
        # A total that has lost its mark in Notes still has neither label nor code in the innermost grouping.
        labelled = (raw[names[first_measure - 1]] != "") | (raw[names[first_measure - 2]] != "")
        raw = {name: values[labelled] for name, values in raw.items()}
    # WONDER repeats a label such as the year as its own code.
    groups = [
        name
        for name in names[:first_measure]
        if not (name.endswith("_code") and np.array_equal(raw[name], raw.get(name.removesuffix("_code"), [])))
    ]
    measures = _measures({name: raw[name] for name in names[first_measure:]}, path)
    for name in (count, "population"):
        if name in measures and not pd.api.types.is_numeric_dtype(measures[name]):
            raise InputError(f"Column {name!r} of {path} holds text that WONDER does not write. Export it again.")
    table = pd.concat([_groups(raw, groups, path), measures], axis=1)

    at_risk = table["population"] > 0 if "population" in table else True
    low, high = suppressed or _suppressed_range(notes, bool(((table[count] == 0) & at_risk).any()))
    if not 0 <= low <= high:
        raise InputError(f"suppressed= is the least and the greatest hidden count, such as (1, 9), not {suppressed}.")
    masked = np.array([str(cell).lower() == "suppressed" for cell in raw[count]])
    bounds = f"{count}_low", f"{count}_high"
    for offset, (name, bound) in enumerate(zip(bounds, (low, high), strict=True), start=1):
        table.insert(len(groups) + offset, name, table[count].mask(masked, bound))
    table["unreliable"] = np.any([["Unreliable" in str(cell) for cell in raw[name]] for name in measures], axis=0)

    hides_zeros = bool(re.search("Show Zero Values: False|Rows with zero", notes))
    hides_small = bool(re.search("Show Suppressed(?: Values)?: False|Rows with suppressed", notes))
    unmended: dict[str, object] = {}
    if hides_zeros or hides_small:
        least, most = 0 if hides_zeros else low, high if hides_small else 0
        hidden = (
            f"{path} leaves out the rows with {f'{least} to {most}' if most else 0} {count}, which biases rates "
            "upwards. Export it again with 'Show Zero Values' and 'Show Suppressed Values'"
        )
        if restore is False:
            unmended["hidden"] = least, most
            if may_lack_rows(table, count, groups):
                unmended["warning"] = f"{hidden}, or restore them from a table of populations, given as restore=."
                warn(str(unmended["warning"]), ExportWarning)
        else:
            of_cause = [name for name in groups if _CAUSE.search(name)]
            strata = [name for name in groups if name not in of_cause]
            absent = absent_rows(table, count, strata, of_cause, None if restore is True else restore)
            known = {count: np.nan if most else 0, bounds[0]: least, bounds[1]: most, "unreliable": True}
            if len(absent):
                table = pd.concat([table, absent.assign(**known)], ignore_index=True)
            if restore is True:
                warn(
                    f"{hidden}, or give a table of populations as restore=. Only the rows whose population appears "
                    "under another cause were restored.",
                    BiasWarning,
                )

    causes = [name for name in groups if _CAUSE.search(name) and not name.endswith("_code")]
    if cause is not None:
        table = table[rows_of_cause(table, causes, cause)].reset_index(drop=True)
    table = _mark_nested(table, causes, path, allow_nested)
    _mention_odd_rows(table, count, groups, path)
    table.attrs["wonder"] = unmended | {"query": _query(cells)}
    return table


def _mention_odd_rows(table: pd.DataFrame, count: str, groups: list[str], path: PathLike) -> None:
    for name in groups:
        labels = [label for label in table[name].unique() if isinstance(label, str)]
        if partial := list(filter(PARTIAL.search, labels)):
            warn(
                f"In {path}, {examples(partial)} covers only a part of its time, but has the population of the whole. "
                "Leave it out of any rates.",
                ExportWarning,
            )
        if pooled := [label for label in labels if label.startswith("Unidentified Counties")]:
            share = table.loc[table[name].isin(pooled), count].sum() / table[count].sum()
            warn(
                f"In {path}, {share:.1%} of the {count} are in 'Unidentified Counties': WONDER pools the small "
                "counties of each state under a code that ends in 999, which is on no map.",
                ExportWarning,
            )


def _groups(raw: dict[str, np.ndarray], groups: list[str], path: PathLike) -> pd.DataFrame:
    """Labels and codes stay text, so that a county code has one type in every state. Years are numbers."""
    table = pd.DataFrame({name: [str(cell) for cell in raw[name]] for name in groups}, index=range(len(raw["notes"])))
    for name in {"year", "year_code"}.intersection(groups):
        if table[name].str.isdecimal().all():
            table[name] = table[name].astype(np.int64)
    if groups and table.duplicated().any():
        repeated = table[table.duplicated()].astype(str).agg(", ".join, axis=1)
        raise InputError(f"{path} has more than one row for {examples(repeated, 3)}. Export it again.")
    return table


def read_wonder(
    path: PathLike,
    *,
    cause: str | None = None,
    restore: bool | pd.DataFrame = False,
    suppressed: tuple[int, int] | None = None,
) -> pd.DataFrame:
    """Read a CDC WONDER export without its totals and notes, under column names such as `county_code` and `deaths`.

    A suppressed count is NaN, and `deaths_low` and `deaths_high` hold its range; on other rows they equal the count.
    `suppressed` overrides the range that the notes imply. `cause` keeps one cause of death, by label or code.
    `restore` brings back the rows that the export hides, as ranges: True where another cause gives their
    population, or a table with the grouping columns and `population` for every cell.
    """
    cells = read_cells(read_bytes(path), path)
    if not is_wonder(cells):
        raise InputError(
            f"{path} is not a CDC WONDER export, which starts with a column 'Notes' and has one of counts, such as "
            "'Deaths'. Use read_table for other tables."
        )
    return tidy_wonder(cells, path, cause=cause, restore=restore, suppressed=suppressed)
