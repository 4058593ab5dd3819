"""Times whose counts are provisional, or cover only a part of them."""

import re
from typing import Any

import pandas as pd

from pyinla_lite.errors import BiasWarning, InputError, examples, warn
from pyinla_lite.files.wonder import PARTIAL, PROVISIONAL
from pyinla_lite.study.tables.account import Account
from pyinla_lite.study.tables.source import Source

_REMARK = re.compile(rf"\s*[(\[]?\s*(?:{PROVISIONAL.pattern}|{PARTIAL.pattern}).*", re.IGNORECASE)


def marked(rows: pd.DataFrame, source: Source) -> tuple[pd.DataFrame, dict[Any, Any]]:
    """The rows marked `provisional` or `partial`, and such remarks taken off their times; and each time's label."""
    if "time" not in rows:
        return rows.assign(partial=False), {}
    labels = source.labels("time")[rows.index]
    texts = [label for label in labels.unique() if isinstance(label, str)]
    partial, provisional = (labels.isin(list(filter(form.search, texts))) for form in (PARTIAL, PROVISIONAL))
    rows = rows.assign(partial=partial, provisional=rows["provisional"] | provisional)
    plain = {label: _REMARK.sub("", label) for label in rows["time"].unique() if isinstance(label, str)}
    if all(label == text for label, text in plain.items()):
        return rows, {}
    times = {label: int(text) if text.isdecimal() else text for label, text in plain.items()}
    without = rows["time"].astype(object).map(lambda label: times.get(label, label))
    return rows.assign(time=without), {time: label for label, time in times.items()}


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
