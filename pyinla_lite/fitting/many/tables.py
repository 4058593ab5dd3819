"""The tables of a study by key, and the seed of each."""

import hashlib
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.model.columns import complete
from pyinla_lite.outputs.draws.groups import group_rows


class _Strata(Mapping[Any, pd.DataFrame]):
    """Each is cut out when it is asked for."""

    def __init__(self, data: pd.DataFrame, names: list[Any]) -> None:
        columns = [_one_type(complete(data, name, "by=").reset_index(drop=True)) for name in names]
        groups = pd.Series(np.arange(len(data))).groupby(columns, observed=True)
        self._data = data
        self._rows: dict[Any, Array] = {
            _plain(key if len(names) > 1 else key[0]): rows.to_numpy() for key, rows in groups
        }

    def __getitem__(self, key: Any) -> pd.DataFrame:
        return self._data.iloc[self._rows[key]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def _one_type(values: pd.Series) -> pd.Series:
    """Tables that were joined can hold one stratum as 1 and as "1"."""
    if not pd.api.types.infer_dtype(values).startswith("mixed"):
        return values
    groups = group_rows(values.to_frame("stratum"), "stratum")
    return pd.Series(groups.labels[groups.codes], name=values.name)


def _plain(key: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(map(_plain, key))
    return key.item() if isinstance(key, np.generic) and key.dtype.kind not in "mM" else key


def tables_by_key(data: Any, by: Any) -> tuple[Mapping[Any, pd.DataFrame], list[Any]]:
    """The tables, and a name for each part of their keys."""
    if isinstance(data, pd.DataFrame) != (by is not None) or (isinstance(by, list | tuple) and not by):
        raise InputError("fit_many takes one table with by=, the columns of its strata; or a dict or list of tables.")
    if by is not None:
        names = list(by) if isinstance(by, list | tuple) else [by]
        tables: Any = _Strata(data, names)
    elif isinstance(data, Mapping | list | tuple):
        tables = data if isinstance(data, Mapping) else dict(enumerate(data))
        widths = {len(key) if isinstance(key, tuple) else 1 for key in tables}
        names = [f"key{k + 1}" for k in range(max(widths))] if len(widths) == 1 and max(widths) > 1 else ["key"]
    else:
        raise InputError(f"data must be a dict or a list of tables, or one table with by=; not {type(data).__name__}.")
    if not len(tables):
        raise InputError("There is nothing to fit: data is empty. Check how it was read or filtered.")
    return tables, names


def _text(key: Any) -> str:
    """The same on any machine and in any session, which `hash` and `repr` are not."""
    if isinstance(key, tuple):
        return f"({','.join(map(_text, key))})"
    if isinstance(key, str):
        return f"{len(key)}:{key}"
    if isinstance(key, float) and key.is_integer():
        return str(int(key))
    if key is None or isinstance(key, int | float | date | pd.Interval | pd.Period | pd.Timedelta | np.datetime64):
        return str(key)
    raise InputError(f"The key {key!r} is a {type(key).__name__}. Use text, numbers, dates, or tuples of them.")


def seed_for(seed: int, key: Any) -> int:
    """From the key and not its position, so that no fit depends on which others there are."""
    text = f"{seed} {_text(_plain(key))}".encode(errors="surrogatepass")
    return int.from_bytes(hashlib.sha256(text).digest()[:8], "big") >> 1
