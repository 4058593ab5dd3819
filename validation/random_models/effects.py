"""Each effect as a dense root of its prior covariance, written out again from the manual."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, spatial

from validation.random_models.hyperpriors import Hyper, lkj, normal, pc_range, pc_share, student_scale, uniform

FLAT = 300.0  # The sd that stands for the flat prior of a trend.


@dataclass(frozen=True)
class DenseEffect:
    """Its levels are root(*values) z, for a standard normal z, and the rows see `design` times the levels.

    The values of the `hypers` come as (draws, 1, 1). `derived` gives further reported values from them.
    The formula has the `term`, with its keywords, `within` any other.
    """

    term: str
    hypers: list[Hyper]
    design: np.ndarray
    root: Callable[..., np.ndarray]
    derived: Callable[..., dict[str, np.ndarray]] = lambda *values: {}
    within: str = "{}"


def indicators(data: pd.DataFrame, *columns: str) -> np.ndarray:
    codes = data.groupby(list(columns)).ngroup().to_numpy()
    return np.eye(codes.max() + 1)[codes]


def intrinsic(precision: np.ndarray) -> np.ndarray:
    """A root of the generalised inverse, scaled so that the geometric mean of the variances is one."""
    values, vectors = np.linalg.eigh(precision)
    root = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    return root / np.exp(0.5 * np.log((root**2).sum(1)).mean())


def kron(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of two stacks of matrices."""
    product = a[..., :, None, :, None] * b[..., None, :, None, :]
    return product.reshape(*product.shape[:-4], a.shape[-2] * b.shape[-2], -1)


def _pair(first: np.ndarray, second: np.ndarray, corr: np.ndarray) -> np.ndarray:
    return np.block([[first, 0 * first], [second * corr, second * np.sqrt(1 - corr**2)]])


def _correlation(root: np.ndarray) -> dict[str, np.ndarray]:
    """Between two groups, from the covariance averaged over the areas."""
    a, b = root[:, ::2], root[:, 1::2]
    return {"corr[a,b]": (a * b).sum((1, 2)) / np.sqrt((a * a).sum((1, 2)) * (b * b).sum((1, 2)))}


class Effects:
    """The effects of one table. `sd(name)` makes the prior of a scale."""

    def __init__(self, data: pd.DataFrame, adjacency: np.ndarray, sd: Callable[[str], Hyper], unit: float = 1) -> None:
        self.data, self.adjacency, self.sd, self.degrees = data, adjacency, sd, adjacency.sum(1)
        self.unit = unit
        self.areas, self.years = indicators(data, "area"), indicators(data, "year")
        self.laplacian = np.diag(self.degrees) - adjacency
        self.besag = intrinsic(self.laplacian)

    def scaled(self, term: str, design: np.ndarray, root: np.ndarray) -> DenseEffect:
        return DenseEffect(term, [self.sd("sd")], design, lambda sd: sd * root)

    def _walk(self, order: int) -> np.ndarray:
        differences = np.diff(np.eye(self.years.shape[1]), order, axis=0)
        return intrinsic(differences.T @ differences)

    def _car(self, rho: np.ndarray) -> np.ndarray:
        values, vectors = linalg.eigh(self.adjacency, np.diag(self.degrees))
        return vectors / np.sqrt(1 - rho * np.minimum(values, 1))

    def _ar1(self, rho: np.ndarray) -> np.ndarray:
        steps = np.arange(self.years.shape[1])
        return np.tril(rho ** np.abs(steps[:, None] - steps)) * np.where(steps, np.sqrt(1 - rho**2), 1)

    def iid(self, *columns: str) -> DenseEffect:
        design = indicators(self.data, *columns)
        return self.scaled(f"iid({', '.join(columns)})", design, np.eye(design.shape[1]))

    def student(self) -> DenseEffect:
        """Each level has a hidden hyperparameter, so there must be few."""
        hypers = [self.sd("sd"), *(student_scale(f"hidden{k}", 4) for k in range(len(self.degrees)))]
        each = np.eye(len(self.degrees))
        return DenseEffect("iid(area, df=4)", hypers, self.areas, lambda sd, *own: sd * np.block([*own]) * each)

    def linked(self) -> DenseEffect:
        """Across the two stages of a hurdle."""
        hypers = [self.sd("sd[main]"), self.sd("sd[nonzero]"), lkj("corr[main,nonzero]")]
        design = np.vstack([np.kron(self.areas, [1, 0]), np.kron(self.areas, [0, 1])])
        return DenseEffect("linked(icar(area))", hypers, design, lambda *v: kron(self.besag, _pair(*v)))

    def icar(self) -> DenseEffect:
        return self.scaled("icar(area)", self.areas, self.besag)

    def _convolution(self, structured: np.ndarray, noise: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.besag @ self.besag.T)
        return vectors * np.sqrt(structured * np.maximum(values, 0) + noise)

    def bym(self) -> DenseEffect:
        hypers = [self.sd("sd_spatial"), self.sd("sd_iid")]
        return DenseEffect("bym(area)", hypers, self.areas, lambda u, v: self._convolution(u * u, v * v))

    def bym2(self) -> DenseEffect:
        hypers = [self.sd("sd"), pc_share("phi", (self.besag**2).sum(0))]
        return DenseEffect("bym2(area)", hypers, self.areas, lambda sd, phi: sd * self._convolution(phi, 1 - phi))

    def leroux(self) -> DenseEffect:
        values, vectors = np.linalg.eigh(self.laplacian)
        hypers, values = [self.sd("sd"), uniform("rho", 0)], np.maximum(values, 0)
        return DenseEffect("leroux(area)", hypers, self.areas, lambda sd, r: sd * vectors / np.sqrt(1 - r + r * values))

    def car(self) -> DenseEffect:
        return DenseEffect("car(area)", [self.sd("sd"), uniform("rho", 0)], self.areas, lambda sd, r: sd * self._car(r))

    def sar(self) -> DenseEffect:
        def root(sd: np.ndarray, rho: np.ndarray) -> np.ndarray:
            return sd * np.linalg.inv(np.eye(len(self.degrees)) - rho * self.adjacency / self.degrees[:, None])

        return DenseEffect("sar(area)", [self.sd("sd"), uniform("rho", -1)], self.areas, root)

    def points(self, term: str, correlation: Callable[[np.ndarray], np.ndarray]) -> DenseEffect:
        sites = self.data.groupby("area")[["px", "py"]].first().to_numpy()
        distances = spatial.distance_matrix(sites, sites)

        def root(sd: np.ndarray, reach: np.ndarray) -> np.ndarray:
            return sd * np.linalg.cholesky(correlation(distances / reach) + 1e-10 * np.eye(len(sites)))

        return DenseEffect(term, [self.sd("sd"), pc_range("range", distances.max())], self.areas, root)

    def rw1(self) -> DenseEffect:
        return self.scaled("rw1(year)", self.years, self._walk(1))

    def rw2(self) -> DenseEffect:
        walk = self._walk(2)
        trend = FLAT * np.linspace(-1, 1, len(walk))[:, None]
        return DenseEffect("rw2(year)", [self.sd("sd")], self.years, lambda sd: np.block([sd * walk, trend + 0 * sd]))

    def ar1(self) -> DenseEffect:
        hypers = [self.sd("sd"), uniform("rho", -1)]
        return DenseEffect("ar1(year)", hypers, self.years, lambda sd, rho: sd * self._ar1(rho))

    def interaction(self, space: str, time: str) -> DenseEffect:
        first = self.besag if space == "icar" else np.eye(len(self.degrees))
        term, design = f"interaction({space}(area), {time}(year))", indicators(self.data, "area", "year")
        if time == "ar1":
            hypers = [self.sd("sd"), uniform("rho", -1)]
            return DenseEffect(term, hypers, design, lambda sd, rho: sd * kron(first, self._ar1(rho)))
        return self.scaled(term, design, np.kron(first, self._walk(1) if time == "rw1" else np.eye(len(self.years.T))))

    def slopes(self) -> DenseEffect:
        design = np.kron(self.areas, [1, 0]) + np.kron(self.areas * self.data[["x"]].to_numpy(), [0, 1])
        hypers, each = [self.sd("sd[Intercept]"), self.sd("sd[x]"), lkj("corr[Intercept,x]")], np.eye(len(self.degrees))
        return DenseEffect("multivariate(iid(area), slopes=[1, 'x'])", hypers, design, lambda *v: kron(each, _pair(*v)))

    def mcar(self) -> DenseEffect:
        hypers, design = [self.sd("sd[a]"), self.sd("sd[b]"), lkj("corr[a,b]")], indicators(self.data, "area", "g")
        return DenseEffect("mcar(area, g, intrinsic=True)", hypers, design, lambda *v: kron(self.besag, _pair(*v)))

    def sanova(self) -> DenseEffect:
        def root(mean: np.ndarray, contrast: np.ndarray) -> np.ndarray:
            return kron(self.besag, np.block([[mean, contrast], [mean, -contrast]]) / np.sqrt(2))

        hypers, design = [self.sd("sd[mean]"), self.sd("sd[contrast1]")], indicators(self.data, "area", "g")
        return DenseEffect("sanova(area, g)", hypers, design, root, lambda *values: _correlation(root(*values)))

    def gmcar(self) -> DenseEffect:
        def root(*values: np.ndarray) -> np.ndarray:
            sd_a, sd_b, rho_a, rho_b, eta0, eta1 = values
            later, link = sd_b * self._car(rho_b), eta0 * np.eye(len(self.degrees)) + eta1 * self.adjacency
            own, shared = sd_a * self._car(rho_a), link @ later
            return sum(map(kron, (own, shared, 0 * own, later), np.eye(4).reshape(4, 2, 2)))

        hypers = [self.sd("sd[a]"), self.sd("sd[b]"), uniform("rho[a]", 0), uniform("rho[b]", 0)]
        hypers += [normal("eta0", 1), normal("eta1", 1)]
        design = indicators(self.data, "area", "g")
        return DenseEffect("gmcar(area, g, order=['a', 'b'])", hypers, design, root, lambda *v: _correlation(root(*v)))


def _matern(reduced: np.ndarray) -> np.ndarray:
    return (1 + 3**0.5 * reduced) * np.exp(-(3**0.5) * reduced)


def _points(term: str, correlation: Callable[[np.ndarray], np.ndarray]) -> Callable[[Effects], DenseEffect]:
    return partial(Effects.points, term=term, correlation=correlation)


OF_AREAS = [
    *(Effects.icar, Effects.bym, Effects.bym2, Effects.leroux, Effects.car, Effects.sar, Effects.slopes),
    lambda effects: effects.iid("area"),
    _points("matern(px, py)", _matern),
    _points("matern(px, py, sparse=True)", _matern),
    _points("exponential(px, py)", lambda reduced: np.exp(-reduced)),
    _points("powered_exponential(px, py, power=1.5)", lambda reduced: np.exp(-(reduced**1.5))),
]
OF_GROUPS = [Effects.mcar, Effects.sanova, Effects.gmcar]
OF_YEARS = [Effects.rw1, Effects.rw2, Effects.ar1]
OF_BOTH = [
    *[lambda effects: effects.iid("area", "year")] * 3,
    *(
        partial(Effects.interaction, space=space, time=time)
        for space, time in (("iid", "rw1"), ("icar", "iid"), ("icar", "rw1"), ("iid", "ar1"))
    ),
]
