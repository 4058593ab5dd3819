"""Each multivariate effect recovers known values from simulated data, and the two engines agree on it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import pyinla_lite as il
from validation import dense_priors as dense
from validation.comparison import Comparison
from validation.simulated_map import simulated_map

# In posterior sds: from the truth, between the engines' medians, and between two orders of the diseases.
TRUTH, ENGINES, ORDERS = 3.5, 0.3, 0.1
SDS, CORRELATION = [0.6, 0.3], 0.7
PAIR = {"u.sd[a]": SDS[0], "u.sd[b]": SDS[1], "u.corr[a,b]": CORRELATION}
Rng = np.random.Generator


@dataclass(frozen=True)
class Case:
    """`effect` has the true values of the effect `u`, in the order of its labels."""

    formula: str
    table: pd.DataFrame
    family: Any
    truth: dict[str, float]
    effect: np.ndarray
    laplace: bool = True


def _diseases(term: str, risks: np.ndarray, truth: dict[str, float], rng: Rng, laplace: bool = True) -> Case:
    """`risks` has a row of log relative risks for each disease."""
    area, disease = np.indices(risks.T.shape).reshape(2, -1)
    levels, effect = np.array([0.2, -0.1, 0.0]), risks.T.ravel()
    names = np.array(list("abc"))
    table = pd.DataFrame({"area": area, "disease": names[disease], "expected": 200.0})
    table["y"] = rng.poisson(200 * np.exp(levels[disease] + effect))
    truth = truth | {f"C(disease)[{names[k]}]": levels[k] for k in range(len(risks))}
    return Case(f"y ~ 0 + C(disease) + {term}", table, il.Poisson(exposure="expected"), truth, effect, laplace)


def gmcar(links: np.ndarray, rng: Rng) -> Case:
    second = 0.6 * dense.car(links, 0.8, rng)
    first = 0.6 * second + 0.15 * links @ second + 0.3 * dense.car(links, 0.5, rng)
    truth = {"u.sd[a]": 0.3, "u.sd[b]": 0.6, "u.rho[a]": 0.5, "u.rho[b]": 0.8, "u.eta0": 0.6, "u.eta1": 0.15}
    return _diseases("gmcar(area, disease, order=['a', 'b'], name='u')", np.array([first, second]), truth, rng)


def proper_mcar(links: np.ndarray, rng: Rng) -> Case:
    rhos, root = (0.9, 0.5), dense.mixing(SDS, CORRELATION)
    risks = root @ [dense.car(links, rho, rng) for rho in rhos]
    variances = [np.trace(np.linalg.inv(np.diag(links.sum(1)) - rho * links)) for rho in rhos]
    within = root * variances @ root.T
    truth = {"u.rho[a]": rhos[0], "u.rho[b]": rhos[1], "u.corr[a,b]": within[0, 1] / np.sqrt(np.diag(within).prod())}
    return _diseases("mcar(area, disease, name='u')", risks, PAIR | truth, rng)


def intrinsic_mcar(links: np.ndarray, rng: Rng) -> Case:
    risks = dense.mixing(SDS, CORRELATION) @ [dense.icar(links, rng) for _ in SDS]
    return _diseases("mcar(area, disease, intrinsic=True, name='u')", risks, PAIR, rng)


def sanova(links: np.ndarray, rng: Rng) -> Case:
    contrasts, sds = {"all": [1, 1, 1], "first": [2, -1, -1], "rest": [0, 1, -1]}, (0.8, 0.4, 0.2)
    parts = zip(contrasts.values(), sds, strict=True)
    risks = sum(sd * np.outer(own / np.linalg.norm(own), dense.icar(links, rng)) for own, sd in parts)
    truth = {f"u.sd[{name}]": sd for name, sd in zip(contrasts, sds, strict=True)}
    return _diseases(f"sanova(area, disease, contrasts={contrasts}, name='u')", np.asarray(risks), truth, rng)


def multivariate(links: np.ndarray, rng: Rng) -> Case:
    precision = 0.3 * np.eye(len(links)) + 0.7 * dense.laplacian(links)
    risks = dense.mixing(SDS, CORRELATION) @ [dense.proper(precision, rng) for _ in SDS]
    return _diseases("multivariate(leroux(area), disease, name='u')", risks, PAIR | {"u.rho": 0.7}, rng)


def slopes(links: np.ndarray, rng: Rng) -> Case:
    lines = dense.mixing(SDS, -CORRELATION) @ rng.normal(size=(2, len(links)))
    person, x = np.repeat(np.arange(len(links)), 4), np.tile([-1.0, 0.0, 1.0, 2.0], len(links))
    y = 1 + lines[0, person] + (0.5 + lines[1, person]) * x + rng.normal(0, 0.2, len(x))
    truth = {"u.sd[Intercept]": SDS[0], "u.sd[x]": SDS[1], "u.corr[Intercept,x]": -CORRELATION, "family.sd": 0.2}
    formula = "y ~ x + multivariate(iid(person), slopes=[1, 'x'], name='u')"
    table = pd.DataFrame({"person": person, "x": x, "y": y})
    return Case(formula, table, il.Gaussian(), truth | {"Intercept": 1, "x": 0.5}, lines.T.ravel())


def adaptive_leroux(links: np.ndarray, rng: Rng) -> Case:
    rho = rng.beta(4, 1.5, len(links))
    risks = 0.6 * dense.proper(np.diag(1 - rho + rho * links.sum(1)) - np.outer(rho, rho) * links, rng)
    truth = {"u.sd": 0.6, "u.nu1": 4, "u.nu2": 1.5}
    return _diseases("adaptive_leroux(area, name='u')", risks[None], truth, rng, laplace=False)


def linked(links: np.ndarray, rng: Rng) -> Case:
    count, nonzero = dense.mixing([0.4, 0.9], CORRELATION) @ [dense.icar(links, rng) for _ in SDS]
    area, term = np.repeat(np.arange(len(links)), 20), "linked(icar(area), name='u')"
    y = (rng.random(len(area)) < special.expit(nonzero[area])) * dense.positive_poisson(np.exp(2 + count[area]), rng)
    truth = {"u.sd[main]": 0.4, "u.sd[nonzero]": 0.9, "u.corr[main,nonzero]": CORRELATION}
    truth |= {"Intercept": 2, "nonzero.Intercept": 0}
    family = il.Hurdle(nonzero=f"~ 1 + {term}", link="logit")
    return Case(f"y ~ 1 + {term}", pd.DataFrame({"area": area, "y": y}), family, truth, np.c_[count, nonzero].ravel())


CASES: dict[str, Callable[[np.ndarray, Rng], Case]] = {
    own.__name__: own
    for own in (gmcar, proper_mcar, intrinsic_mcar, sanova, multivariate, slopes, adaptive_leroux, linked)
}


class Experiment:
    """One simulated data set on a simulated map."""

    def __init__(self, name: str, areas: int) -> None:
        rng = np.random.default_rng(2005)
        links = simulated_map(areas, rng)[1]
        self.name, self.case, self.graph = name, CASES[name](links, rng), il.Graph.from_sparse(links, range(areas))

    def fit(self, method: str, **options: Any) -> il.Fit:
        return il.fit(self.case.formula, self.case.table, self.case.family, graph=self.graph, method=method, **options)

    def recovery(self, fit: il.Fit) -> list[Comparison]:
        study, table, effect = f"{self.name}, by {fit.method}", _parameters(fit), fit.effects["u"]
        found = [
            Comparison(study, name, table.at[name, "mean"], value, TRUTH * table.at[name, "sd"], "the truth")
            for name, value in self.case.truth.items()
        ]
        covered = np.mean((effect["q0.025"] <= self.case.effect) & (self.case.effect <= effect["q0.975"]))
        # The levels of one data set err together, so this is a coarse check; `calibration` makes the fine one.
        return [*found, Comparison(study, "coverage of the effect's levels", covered, 0.95, 0.1, "the truth")]

    def agreement(self, laplace: il.Fit, mcmc: il.Fit) -> list[Comparison]:
        study, one, two = f"{self.name}, Laplace", _parameters(laplace), _parameters(mcmc)
        found = [
            Comparison(study, f"{name}, median", one.at[name, "q0.5"], row["q0.5"], ENGINES * row["sd"], "MCMC")
            for name, row in two.iterrows()
        ]
        gap = np.sqrt(np.mean(_gaps(laplace.effects["u"], mcmc.effects["u"]) ** 2))
        return [*found, Comparison(study, "levels, root mean square gap in sds", gap, 0, ENGINES, "MCMC")]

    def reversal(self, fit: il.Fit) -> list[Comparison]:
        """Swapping the diseases' names swaps their order. The points of integration move, and nothing else should."""
        table = self.case.table.assign(disease=self.case.table["disease"].map({"a": "b", "b": "a"}))
        other = il.fit(self.case.formula, table, self.case.family, graph=self.graph, method="laplace")
        swaps = {f"u.{name}[{a}]": f"u.{name}[{b}]" for name in ("sd", "rho") for a, b in ("ab", "ba")}
        gaps = {
            "hyperparameters": _gaps(other.hyper.rename(swaps), fit.hyper),
            "predictor": _gaps(other.linear_predictor, fit.linear_predictor),
        }
        study = f"{self.name}, in the other order"
        return [Comparison(study, f"{name}, worst gap in sds", gap.max(), 0, ORDERS) for name, gap in gaps.items()]


def _parameters(fit: il.Fit) -> pd.DataFrame:
    return pd.concat([fit.fixed, fit.hyper])


def _gaps(one: pd.DataFrame, two: pd.DataFrame) -> np.ndarray:
    return (one - two)[["q0.025", "q0.5", "q0.975"]].abs().div(two["sd"], axis=0).to_numpy()


def run(data: Path | None, areas: int = 200) -> list[Comparison]:
    found = []
    for name in CASES:
        experiment = Experiment(name, areas)
        mcmc = experiment.fit("mcmc")
        found += experiment.recovery(mcmc)
        if experiment.case.laplace:
            laplace = experiment.fit("laplace")
            found += experiment.recovery(laplace) + experiment.agreement(laplace, mcmc)
            found += experiment.reversal(laplace) if name.endswith("_mcar") else []
    return found
