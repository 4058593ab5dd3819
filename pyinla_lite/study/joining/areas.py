"""The areas that cases, populations and the map have in common."""

import pandas as pd

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.ids import canonical
from pyinla_lite.study.joining.coverage import TOO_MANY_FOR_NONE
from pyinla_lite.study.joining.pair import Pair
from pyinla_lite.study.joining.totals import FEWEST_FOR_A_SUM
from pyinla_lite.study.labels.regions import regions, state_of
from pyinla_lite.study.labels.signs import read_signs
from pyinla_lite.study.maps import Map
from pyinla_lite.study.tables.account import TOTALS, Account
from pyinla_lite.study.tables.source import Source

# Real maps have few islands. With more areas than this share off the map, the populations reach beyond it.
MOST_ISLANDS = 0.2


def on_the_map(pair: Pair, populations: Source, map: Map, account: Account) -> Pair:
    """Without regions that add up the map's areas, and without the areas beyond it. A few may be islands."""
    cases, people = pair.cases, pair.people
    # Of all the rows, since a region is no longer the sum of its areas once some are left out.
    everyone = read_signs(populations.table[populations.columns["population"]], True, map.request.population_decimal)[
        "value"
    ]
    sizes = everyone.groupby(populations.ids, observed=True).sum()
    wholes = set(canonical(regions(sizes, map.graph.ids)))
    own, theirs = (pd.Series(canonical(rows["area"]), rows.index) for rows in (cases, people))
    cases, people = account.without(cases, own.isin(wholes), TOTALS), people[~theirs.isin(wholes)]
    own, theirs = own[cases.index], theirs[people.index]
    off = set(theirs) - set(canonical(map.graph.ids))
    if off and len(off) <= MOST_ISLANDS * theirs.nunique() and map.may_omit_islands(people["area"]):
        # An island without cases that should have many is a total, or lies outside the study.
        rate = cases["known"].sum() / people["population"].sum()
        mean = rate * people["population"].groupby(theirs).sum()
        states = pd.Series(state_of(mean.index), mean.index)
        abroad = ~states.isin(states.drop(list(off)))
        off = {key for key in off - set(own) if mean[key] > TOO_MANY_FOR_NONE or abroad[key]}
    if len(off) == theirs.nunique():
        raise InputError(
            f"None of the populations' areas ({examples(people['area'].unique(), 3)}) is on the map, whose ids are "
            f"{examples(map.graph.ids, 3)}. Name the columns of ids with population_area= and id=."
        )
    advice = "If they belong to the study, they need a population and a place on the map, under the same ids."
    lost = own.isin(off) | ~own.isin({*theirs, *canonical(map.graph.ids)})
    if quiet := people.loc[theirs.isin(off - set(own)), "area"].unique().tolist():
        warn(f"The populations of {examples(quiet)} have neither a place on the map nor cases, and were left out.")
    if lost.all():
        raise InputError(
            f"None of the cases' areas ({examples(cases['area'].unique(), 3)}) is on the map, whose ids are "
            f"{examples(map.graph.ids, 3)}. Give area= a column with such ids, or two that form them, as in "
            'area="state,county".'
        )
    # A row for the whole state, under any name.
    sums = cases.loc[lost, "known"].groupby(own[lost]).sum()
    whole = own.isin(sums.index[(sums == cases.loc[~lost, "known"].sum()) & (sums > FEWEST_FOR_A_SUM)])
    cases, lost = account.without(cases, whole, TOTALS), lost[~whole]
    cases = account.losing(cases, lost, "area not on the map", cases.loc[lost, "area"].unique(), advice)
    return Pair(cases, people[~theirs.isin(off)])
