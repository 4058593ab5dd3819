"""The rarer effects, as dense roots: curves, cycles, cohorts, and those built on another effect."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import linalg

from validation.random_models.effects import FLAT, DenseEffect, Effects, indicators, intrinsic, kron
from validation.random_models.hyperpriors import Hyper, beta_share, normal, uniform

KNOTS, EVEN = 8, 0.02
LAGS, SEASONS = 2, 3


def with_columns(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """An exposure `w` in one series over `when`, a second area for each row, and ages."""
    areas = data["area"].max() + 1
    other = (data["area"] + rng.integers(1, areas, len(data))) % areas
    return data.assign(w=rng.standard_normal(len(data)), when=data.index, other=other, age=data["area"] % 4)


def history(data: pd.DataFrame) -> pd.DataFrame:
    """Rows without a response, which give the first rows their lags. They repeat exposures from the series' end."""
    return data.tail(LAGS).assign(y=np.nan, when=np.arange(-LAGS, 0))


def smooth(effects: Effects) -> DenseEffect:
    """The slope changes at each inner knot, with a variance in proportion to the stretch around it."""
    w, even = effects.data["w"].to_numpy(), np.linspace(0, 1, KNOTS)
    places = (np.sort(w) - w.min()) / np.ptp(w)
    knots = np.interp(even, (places + np.linspace(0, 1, len(w))) / 2, places)
    knots = w.min() + np.ptp(w) * ((1 - EVEN) * knots + EVEN * even)
    design = np.column_stack([np.interp(w, knots, own) for own in np.eye(KNOTS)])
    bends = np.maximum(knots[:, None] - knots[1:-1], 0) * np.sqrt(knots[2:] - knots[:-2])
    bends -= np.vander(knots, 2) @ np.linalg.lstsq(np.vander(w, 2), design @ bends, rcond=None)[0]
    bends /= np.sqrt(((design @ bends) ** 2).sum(1).mean())
    line = FLAT * (knots - w.mean())[:, None]
    term = f"smooth(w, knots={KNOTS})"
    return DenseEffect(term, [effects.sd("sd")], design, lambda sd: np.block([sd * bends, line + 0 * sd]))


def distributed_lag(effects: Effects) -> DenseEffect:
    """Its levels are the effects of the least and of the greatest exposure, at each lag."""
    w, places = effects.data["w"].to_numpy(), np.log1p(np.arange(LAGS + 1) / 2)
    apart, ends = 4 * np.abs(places[:, None] - places), np.array([w.min(), w.max()])
    along = np.exp(-places / 2)[:, None] * np.linalg.cholesky((1 + apart) * np.exp(-apart))
    seen = np.append(w, w[-LAGS:])
    root = np.kron((ends - seen.mean())[:, None] / seen.std(), along / np.linalg.norm(along.sum(0)))
    upper = np.column_stack([np.roll((w - ends[0]) / np.ptp(ends), lag) for lag in range(LAGS + 1)])
    term = f"distributed_lag(w, when, lags={LAGS}, basis='linear')"
    return effects.scaled(term, np.hstack([1 - upper, upper]), root)


def weighted(effects: Effects) -> DenseEffect:
    design = (effects.areas + np.eye(len(effects.degrees))[effects.data["other"]]) / 2
    return replace(effects.bym2(), design=design, within="weighted({}, [area, other])")


def adaptive_leroux(effects: Effects) -> DenseEffect:
    def root(sd: np.ndarray, *each: np.ndarray) -> np.ndarray:
        rho, eye = np.block([*each]), np.eye(len(each))
        precision = eye * (1 - rho + rho * effects.degrees) - rho.swapaxes(1, 2) * rho * effects.adjacency
        return sd * np.linalg.inv(np.linalg.cholesky(precision)).swapaxes(1, 2)

    hypers = [effects.sd("sd"), *(beta_share(f"rho[{k}]", 2, 2) for k in range(len(effects.degrees)))]
    return DenseEffect("adaptive_leroux(area, rho=Beta(2, 2))", hypers, effects.areas, root)


def _across_groups(effects: Effects, term: str, hyper: Hyper, root: Callable[[np.ndarray], np.ndarray]) -> DenseEffect:
    hypers, design = [effects.sd("sd"), hyper], indicators(effects.data, "area", "g")
    return DenseEffect(term, hypers, design, lambda sd, own: sd * kron(effects.besag, root(own)))


def shared(effects: Effects) -> DenseEffect:
    loading = normal("loading[b]", 2)
    return _across_groups(effects, "shared(icar(area), g)", loading, lambda own: np.block([[own**0], [own]]))


def exchangeable(effects: Effects) -> DenseEffect:
    def root(rho: np.ndarray) -> np.ndarray:
        return np.block([[rho**0, 0 * rho], [rho, np.sqrt(1 - rho**2)]])

    return _across_groups(effects, "interaction(icar(area), exchangeable(g))", uniform("rho", -1), root)


def ar(effects: Effects) -> DenseEffect:
    def root(sd: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        eye = np.eye(effects.years.shape[1])
        rows = [eye[0] + 0 * sd, first * eye[0] + np.sqrt(1 - first**2) * eye[1]]
        for own in eye[2:]:
            new = np.sqrt((1 - first**2) * (1 - second**2)) * own
            rows.append(first * (1 - second) * rows[-1] + second * rows[-2] + new)
        return sd * np.concatenate(rows, axis=1)

    hypers = [effects.sd("sd"), uniform("pacf[1]", -1), uniform("pacf[2]", -1)]
    return DenseEffect("ar(year, 2)", hypers, effects.years, root)


def seasonal(effects: Effects) -> DenseEffect:
    count = effects.years.shape[1]
    sums = sum(np.eye(count - SEASONS + 1, count, k) for k in range(SEASONS))
    change, pattern = np.linalg.pinv(sums), FLAT * linalg.null_space(sums)
    term = f"seasonal(year, {SEASONS})"
    return DenseEffect(term, [effects.sd("sd")], effects.years, lambda sd: np.block([sd * change, pattern + 0 * sd]))


def apc(effects: Effects) -> DenseEffect:
    """Its levels are the ages, the periods, the cohorts and the drift."""
    data = effects.data.assign(cohort=effects.data["year"] - effects.data["age"])
    designs = [indicators(data, name) for name in ("age", "year", "cohort")]
    bends = [intrinsic((own := np.diff(np.eye(design.shape[1]), 2, axis=0)).T @ own) for design in designs]
    walks, ages, years = linalg.block_diag(*bends, np.zeros((1, 0))), *(np.arange(len(own)) for own in bends[:2])
    slopes = np.zeros((len(walks), 2))
    slopes[: len(ages), 0], slopes[-1, 1] = (ages - ages.mean()) / ages.std(), 1 / years.std()
    part = np.repeat(np.arange(3), [own.shape[1] for own in bends])

    def root(*sds: np.ndarray) -> np.ndarray:
        return np.block([walks * np.block([*sds])[..., part], 10 * effects.unit * slopes + 0 * sds[0]])

    hypers = [effects.sd(f"sd[{name}]") for name in ("age", "period", "cohort")]
    return DenseEffect("apc(age, year)", hypers, np.column_stack([*designs, data["year"] - years.mean()]), root)
