"""What the page is and how to read it, in plain words. Each term is explained only if the page uses it."""

from pyinla_lite.report.atlas import Atlas
from pyinla_lite.report.findings import areas
from pyinla_lite.report.packing import Packed

OF_A_MODEL = (
    "This page describes a statistical model and what it estimates from the data. Each estimate comes with a 95% "
    "interval: the wider that is, the less the data say."
)


def scope(atlas: Atlas, data: Packed) -> str:
    """The line under the title, which also goes with a downloaded map."""
    if atlas.per is None:
        return ""
    times = data["times"]
    parts = [
        f"{'Age-adjusted rates' if data['adjusted'] else 'Rates'} per {atlas.per:,.10g}",
        atlas.ages and (_capital(atlas.ages) if "age" in atlas.ages.lower() else f"Ages {atlas.ages}"),
        f"Standard population: {atlas.standard}" if data["adjusted"] else "Not adjusted for age",
        areas(len(data["areas"])),
        f"{times[0]} to {times[-1]}" if len(times) > 1 else times[0],
    ]
    return " · ".join(filter(None, parts))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def introduction(data: Packed) -> list[str]:
    """For a page of rates."""
    also = " and from the other times" if len(data["times"]) > 1 else ""
    lines = [
        "Where few people live, a case or two can move a rate a long way by chance. The rates here are smoothed: a "
        f"statistical model steadies each one with evidence from neighbouring areas{also}. The smaller the area, the "
        "more its rate leans on the others.",
        "Each rate comes with a 95% interval, the range in which the true rate probably lies. A high rate does not "
        "show what caused it, or that living in the area is a risk.",
    ]
    if data["suppress"]:
        lines.append(f"To protect privacy, {_withheld(data)} are not shown.")
    if any(data["provisional"]):
        marked = [time for time, own in zip(data["times"], data["provisional"], strict=True) if own]
        lines.append(f"The figures for {', '.join(marked)} may still change.")
    return lines


def _withheld(data: Packed) -> str:
    return "counts of 0 and 1" if data["suppress"] == 2 else f"counts from 1 to {data['suppress'] - 1:,}"


def terms(atlas: Atlas, data: Packed) -> dict[str, str]:
    values, adjusted = data["values"], "age-adjusted " * data["adjusted"]
    explained = {
        "Smoothed rate": data["rates"]
        and f"The model's estimate of the area's underlying {adjusted}rate (the posterior mean).",
        "95% interval": "The true value lies in this range with a probability of 95%, if the model is right.",
        "Age-adjusted": data["adjusted"]
        and f"The rate that the area would have if its people had the ages of a standard population ({atlas.standard})"
        ". Older and younger areas can then be compared. Compare it only with rates for the same ages and standard.",
        "Unsmoothed": "crude" in values
        and f"The {adjusted}rate from the area's own cases alone. In small areas it varies widely by chance.",
        "Population": data["rates"]
        and "population" in values
        and "The people at risk. For a period of several years, it may be their sum over those years (person-years).",
        "Ratio to all areas": "ratio" in values
        and "The area's rate over that of all areas together at the same time: 1.20 is 20% higher. An area is "
        "clearly higher or lower if the ratio's whole interval lies above or below 1.",
        "Rank": "rank" in values
        and "1 is the highest rate at that time. Ranks are far less certain than they look, so read the interval.",
        "Reliable": "reliable" in values
        and "A rate is reliable if it is larger than the width of its interval (Quick and Song 2024, Reliable event "
        "rates for disease mapping). Without smoothing that takes about 16 cases. A small area can pass with fewer, "
        "on the strength of the others.",
        "Annual change": (data["trends"] or data["overallTrend"])
        and "The average change in the underlying rate, in per cent a year. The trend is rising or falling if its "
        "whole interval lies above or below zero. Stable means only that neither is clear.",
        "An area's own trend": data["trends"]
        and "It comes from a second model, which gives each area a trend of its own. The fewer an area's cases, the "
        "closer that stays to the common trend. The smoothed rates keep closer still to one common course, so judge "
        "an area's trend by its annual change, and not by the line on its chart or by how its rank has moved.",
        f"Probability above {data['above']}": data["above"] is not None
        and "exceedance" in values
        and f"The probability that the true value is above {data['above']}.",
        "Provisional": any(data["provisional"]) and "The counts for this time are not final, and may be incomplete.",
        "Suppressed": data["suppress"]
        and f"{_capital(_withheld(data))} are withheld, with the unsmoothed rates that would reveal them. Other "
        "figures may be withheld so that these cannot be found by subtraction."
        + " Where an age group has such a count, the unsmoothed rate is rounded or withheld." * data["adjusted"],
    }
    return {term: text for term, text in explained.items() if text}
