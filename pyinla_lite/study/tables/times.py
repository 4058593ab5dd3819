"""Times whose counts are provisional, or cover only a part of them."""

import re
from typing import Any

import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.wonder import PARTIAL, PROVISIONAL
from pyinla_lite.study.labels import words
from pyinla_lite.study.labels.periods import YEAR, months_named
from pyinla_lite.study.tables.account import Account
from pyinla_lite.study.tables.source import Source, relabelled

_WORDS = re.compile(rf"\s*[(\[]?\s*(?:{PROVISIONAL.pattern}|{PARTIAL.pattern}).*|\s*\*+$", re.IGNORECASE)
_YEAR_AND_MORE = re.compile(rf"{YEAR}\W+(.*[a-z].*)", re.IGNORECASE)
_SOME_MONTHS = re.compile(r"through|until|to date|half|week|\b[hq][1-4]\b")
_STATUSES = {
    "partial": re.compile(r"(provisional and )?(partial|incomplete)( year| data)?|year to date|ytd", re.IGNORECASE),
    "provisional": re.compile(rf"(?:{PROVISIONAL.pattern})( data| and partial)?", re.IGNORECASE),
}


def _remark(label: Any, among_years: bool) -> tuple[Any, str]:
    """The time itself, and "partial", "provisional" or "". Among whole years, "2021 (Jan-Jun)" is a part of one."""
    if not isinstance(label, str):
        return label, ""
    found = _YEAR_AND_MORE.fullmatch(label)
    if found and among_years:
        months = months_named(found[2].lower())
        if months != [1, 12] and (months or _SOME_MONTHS.search(found[2].lower())):
            return int(found[1]), "partial"
    if not (text := _WORDS.sub("", label)):
        return label, ""
    mark = "partial" if PARTIAL.search(label) else "provisional" if text != label else ""
    return int(text) if text.isdecimal() else text, mark


def _remarks(labels: pd.Series) -> dict[Any, tuple[Any, str]]:
    own = labels.dropna().unique().tolist()
    years = sum(re.fullmatch(rf"{YEAR}(\.0)?", str(label)) is not None for label in own)
    return {label: _remark(label, 0 < years >= len(own) - 2) for label in own}


def marked(rows: pd.DataFrame, source: Source) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """The rows marked `provisional` or `partial`, and such remarks taken off their times; and each time's label."""
    rows = rows.assign(partial=False)
    if "time" not in rows:
        return rows, {}
    labels, others = source.labels("time")[rows.index], source.others(rows.index)
    marks = {label: mark for label, (_, mark) in _remarks(labels).items()}
    statuses = [values.astype(str) for name, values in others.items() if words.names(words.REMARK, name)]
    for mark, form in _STATUSES.items():
        rows[mark] |= labels.isin([label for label, own in marks.items() if own == mark])
        for status in statuses:
            # A status that speaks of the time holds for all of its rows.
            said = status.isin([own for own in status.dropna().unique() if form.fullmatch(own)])
            rows[mark] |= said.groupby(rows["time"]).transform("all").eq(True) & (mark != "partial" or not said.all())
    remarks = _remarks(rows["time"])
    if not any(mark for _, mark in remarks.values()):
        return rows, {}
    times = {label: time for label, (time, _) in remarks.items()}
    return rows.assign(time=relabelled(rows, "time", times)), {time: label for label, time in times.items()}


def whole_years(rows: pd.DataFrame, partial: str, account: Account) -> pd.DataFrame:
    """Without the times that have a row marked `partial`, unless the user keeps them."""
    if not rows["partial"].any():
        return rows
    times = rows.loc[rows["partial"], "time"].unique()
    lost, fault = rows["time"].isin(times), f"The cases of {examples(times)} cover only a part of that time"
    if partial == "keep":
        warn(
            f"{fault}, but the population is that of the whole. Unless there were no other cases, those rates are too "
            "low. They are left out of the trends.",
            BiasWarning,
        )
        return rows
    way_out = 'If there were no other cases in that time, give partial="keep".'
    if lost.all():
        raise InputError(f"{fault}, which gives no rate for the whole. {way_out}")
    return account.losing(rows, lost, "partial year", times, f"Part of a year gives no yearly rate. {way_out}")
