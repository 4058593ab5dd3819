"""The main findings, in sentences. They are read from the page's own data, so they agree with its table."""

from collections.abc import Iterator
from decimal import ROUND_HALF_UP, Decimal

from pyinla_lite.report.atlas import Atlas
from pyinla_lite.report.packing import Packed

LIKELY = 0.95


def _fixed(value: float, decimals: int, sign: str = "") -> str:
    """Rounded as the browser rounds."""
    rounded = Decimal(repr(value)).scaleb(decimals).to_integral_value(ROUND_HALF_UP).scaleb(-decimals)
    return f"{rounded:{sign},.{decimals}f}".replace("-", "−")


def areas(count: int) -> str:
    return "no area" if not count else "1 area" if count == 1 else f"{count:,} areas"


def findings(atlas: Atlas, data: Packed) -> list[str]:
    """On the time at which the page opens. There are none unless the estimates are known to be rates."""
    if atlas.per is None:
        return []
    now = {name: own[data["opening"] :: len(data["times"])] for name, own in data["values"].items()}
    sentences = [*_level(atlas, data), *_spread(data, now), *_trend(data), *_precision(now)]
    return [sentence[0].upper() + sentence[1:] for sentence in sentences]


def _when(data: Packed) -> str:
    return f"in {time}, " if (time := data["times"][data["opening"]]) else ""


def _level(atlas: Atlas, data: Packed) -> Iterator[str]:
    own = [data["overall"][key][data["opening"]] for key in ("mean", "low", "high")] if data["overall"] else []
    if own and None not in own:
        mean, low, high = (_fixed(value, data["decimals"]) for value in own)
        yield (
            f"{_when(data)}the {'age-adjusted ' * data['adjusted']}rate of all areas together was {mean} per "
            f"{atlas.per:,.10g} (95% interval {low} to {high})."
        )


def _spread(data: Packed, now: Packed) -> Iterator[str]:
    def rate_in(area: int) -> str:
        name = (data["names"] and data["names"][area]) or f"area {data['areas'][area]}"
        return f"{_fixed(now['mean'][area], data['decimals'])} in {name}"

    known = [area for area, mean in enumerate(now["mean"]) if mean is not None]
    if len(known) < 2:
        return
    lowest, highest = (pick(known, key=now["mean"].__getitem__) for pick in (min, max))
    lower, same, higher = (now.get("versus", []).count(side) for side in range(3))
    if same and not lower + higher:
        # Naming the extremes would single out areas for what may be chance.
        yield "no area's rate was clearly higher or lower than that of all areas together."
    else:
        yield f"the areas' smoothed rates ran from {rate_in(lowest)} to {rate_in(highest)}."
    if lower + higher:
        rest = f" In the other {same:,}, the difference is not clear." if same > 1 else ""
        yield f"the rate was clearly above that of all areas in {areas(higher)}, and below it in {areas(lower)}.{rest}"
    if data["above"] is not None and "exceedance" in now:
        count = sum(now["exceedance"][area] >= LIKELY for area in known)
        yield f"{areas(count)} had a rate above {data['above']} with a probability of {LIKELY:.0%} or more."


def _trend(data: Packed) -> Iterator[str]:
    if data["overallTrend"] is None:
        return
    own = {name: values[0] for name, values in data["overallTrend"].items()}
    interval = f"95% interval {_fixed(own['low'], 1, '+')}% to {_fixed(own['high'], 1, '+')}%"
    start = f"from {own['span']}, the rate of all areas together"
    if own["direction"] == 1:
        yield f"{start} showed no clear rise or fall ({_fixed(own['change'], 1, '+')}% a year; {interval})."
    else:
        verb = "rose" if own["direction"] else "fell"
        yield f"{start} {verb} by {_fixed(abs(own['change']), 1)}% a year on average ({interval})."


def _precision(now: Packed) -> Iterator[str]:
    if count := now.get("reliable", []).count(0):
        yield f"in {areas(count)}, the rate is too uncertain to be called reliable. The map and the table mark this."
