"""What the ids of areas show of the larger regions that hold them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.ids import canonical, factorize
from pyinla_lite.study.labels.areas import CODE

# Numbers from 1 up begin one another by chance, so only ids this long are taken for codes.
SHORTEST_CODE = 4
# A region has at least this share of the people in the areas that its id begins.
OF_ITS_AREAS = 0.8
# The whole country has as many people as its areas, within this share.
ROUNDING = 0.01


def regions(people: pd.Series, ids: pd.Index) -> list[Any]:
    """The labels of `people` that are not on the map, but add up areas that are, as 26000 or DE1 do."""
    keys, on_map = pd.Index(canonical(people.index), dtype=object), set(canonical(ids))
    inside = pd.Series(people.to_numpy(), keys)[keys.isin(on_map)].sort_index()
    coded, found = min(map(len, on_map)) >= SHORTEST_CODE, []
    for label, key, own in zip(people.index, keys, people, strict=True):
        if key in on_map or not key:
            continue
        stem = re.sub(r"(?<=\d)000$|(?<=\d\d\d)00$", "", key)
        parts = inside[stem : stem + "\uffff"]
        parts = parts if stem == key else parts[parts.index.str.len() == len(key)]
        whole = len(inside) > 2 and abs(own - inside.sum()) <= ROUNDING * own
        # A code with one digit fewer has only lost a leading zero.
        begins = coded and len(parts) and not (key.isdecimal() and stem == key and len(key) + 1 >= len(parts.index[0]))
        if whole or (begins and own >= OF_ITS_AREAS * parts.sum()):
            found.append(label)
    return found


def state_of(ids: Any) -> np.ndarray:
    """The first two characters of ids that are codes of one length, as a state's are of a county's; or else ""."""
    codes, own = factorize(ids)
    keys = pd.Series(own[:-1], dtype=object)
    lengths = keys.str.len()
    if not keys.str.fullmatch(CODE).all() or lengths.min() < SHORTEST_CODE or lengths.max() - lengths.min() > 1:
        return np.full(len(codes), "")
    # The leading zero of a five-digit code is not part of its key.
    width = max(lengths.max(), 5 if keys.str.isdecimal().all() else 0)
    return np.append(keys.str.zfill(width).str[:2].to_numpy(object), "")[codes]
