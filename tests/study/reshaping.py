"""The simulated tables in other shapes."""

import numpy as np
import pandas as pd

import pyinla_lite as il
from tests import region

LISTED = {"count": None, "time": "date"}


TWO_STATES = il.Graph.from_edges(pd.concat([region.edges(), region.edges() + 1000]))


def divided(table, column, labels, measure="population"):
    """Each row split unevenly among the labels that `labels` gives it."""
    parts = table.assign(**{column: [labels(row) for row in table.itertuples()]}).explode(column)
    place, size = parts.groupby(level=0).cumcount(), parts.groupby(level=0)[measure].transform("size")
    reached = [np.floor(parts[measure] * (own / size) ** 1.3) for own in (place, place + 1)]
    return parts.assign(**{measure: (reached[1] - reached[0]).astype(int)}).reset_index(drop=True).infer_objects()


def by_sex(table, measure="population", labels=("F", "M")):
    return divided(table, "sex", lambda _: labels, measure)


def single_years(people):
    spans = {"0-44": range(45), "45-64": range(45, 65), "65+": range(65, 91)}
    return divided(people, "age", lambda row: list(spans[row.age]))


def across(table, key, measure, name="{}"):
    index = [column for column in table if column not in (key, measure)]
    return table.pivot(index=index, columns=key, values=measure).rename(columns=name.format).reset_index()


def in_another_state(table):
    return table.assign(fips=table["fips"].str.replace("010", "020", n=1))
