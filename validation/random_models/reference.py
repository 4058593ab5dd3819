"""The exact posterior of a random model, by importance sampling. It shares no code with the library.

Theta is drawn from a mixture of Student's t that is adapted to a flattened posterior, so that the tails get many
draws. The latent field is then annealed from a Gaussian to its exact conditional.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from validation.random_models.conditional import Latent
from validation.random_models.models import RandomModel

QUANTILES = {"q0.025": 0.025, "q0.5": 0.5, "q0.975": 0.975}
FREEDOM, FLATTENING, COMPONENTS = 5, 0.55, 8
BATCH, DRAWS = 256, 8  # Thetas in a batch, and draws of the field at each.
# Batches go on until every table's own error is below so many sds, or they have taken about five seconds of work.
FEWEST_BATCHES, ENOUGH, WORK = 8, 0.03, 1_100_000
MOST_ROWS = 16  # Of a table, evenly spread: sorting the draws of them all would take most of the time.


@dataclass(frozen=True)
class Mixture:
    """Of Student's t, in equal shares."""

    means: np.ndarray
    roots: np.ndarray

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        uniform = stats.qmc.Sobol(self.means.shape[1] + 2, seed=rng).random(BATCH).clip(1e-9, 1 - 1e-9)
        which = (uniform[:, 0] * len(self.means)).astype(int)
        spread = special.ndtri(uniform[:, 1:-1]) / np.sqrt(stats.chi2.ppf(uniform[:, -1:], FREEDOM) / FREEDOM)
        return self.means[which] + np.einsum("tij,tj->ti", self.roots[which], spread)

    def components(self, thetas: np.ndarray) -> np.ndarray:
        """(components, thetas): log densities, up to a common constant."""
        white = np.linalg.inv(self.roots) @ (thetas - self.means[:, None]).transpose(0, 2, 1)
        scale = np.linalg.slogdet(self.roots)[1][:, None] + np.log(len(self.means))
        return -0.5 * (FREEDOM + thetas.shape[1]) * np.log1p((white**2).sum(1) / FREEDOM) - scale

    def log_density(self, thetas: np.ndarray) -> np.ndarray:
        return special.logsumexp(self.components(thetas), axis=0)

    @classmethod
    def fitted(cls, thetas: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> "Mixture":
        """By EM, with each covariance shrunk towards the whole. One component is the whole, widened."""
        whole, effective = np.atleast_2d(np.cov(thetas.T, aweights=weights)), 1 / (weights @ weights)
        root = np.linalg.cholesky(whole)
        own = cls(rng.choice(thetas, COMPONENTS - 1, p=weights), np.array([0.6 * root] * (COMPONENTS - 1)))
        for _ in range(8):
            shares = special.softmax(own.components(thetas), axis=0) * weights * effective + 1e-12
            gaps = thetas - (means := shares @ thetas / shares.sum(1)[:, None])[:, None]
            scatter = (gaps.transpose(0, 2, 1) * shares[:, None]) @ gaps + 0.5 * len(whole) * whole
            own = cls(means, np.linalg.cholesky(scatter / (shares.sum(1) + len(whole))[:, None, None]))
        return cls(np.vstack([own.means, weights @ thetas]), np.vstack([own.roots, 1.3 * root[None]]))


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


class Sampler:
    """Keeps the modes that it has found, to start Newton's method from the nearest."""

    def __init__(self, model: RandomModel, seed: int) -> None:
        self.model, self.rng = model, np.random.default_rng(seed)
        self.middle, self.spread = np.array([own.around for own in model.hypers]).T
        self.known, self.modes = self.middle[None], Latent.at(model, self.middle[None]).offset[None]

    def batch(self, proposal: Mixture) -> tuple[np.ndarray, np.ndarray, Latent, tuple]:
        """Thetas, their log prior, and the latent field with its Gaussian. Those beyond all reason get no weight."""
        thetas = proposal.draw(self.rng)
        held = thetas.clip(self.middle - np.minimum(9 * self.spread, 14), self.middle + np.minimum(7 * self.spread, 14))
        prior = sum(own.log_prior(t) for own, t in zip(self.model.hypers, held.T, strict=True))
        prior = np.where((held == thetas).all(1) & (prior > -60), prior, -np.inf)
        held[prior == -np.inf] = self.middle
        nearest = (((held[:, None] - self.known) / self.spread) ** 2).sum(2).argmin(1)
        latent = Latent.at(self.model, held)
        return thetas, prior, latent, latent.gaussian(self.modes[nearest])

    def adapt(self) -> Mixture:
        """Population Monte Carlo on Laplace's approximation, tempered as far as keeps the weights usable."""
        proposals, size = [Mixture(self.middle[None], np.diag(self.spread)[None])], len(self.middle)
        thetas, logs = np.zeros((0, size)), np.zeros(0)
        for _ in range(4 + 2 * size):
            new, prior, latent, (mode, _, evidence) = self.batch(proposals[-1])
            thetas, logs = np.vstack([thetas, new]), np.append(logs, prior + evidence)
            good = prior + evidence > logs.max() - 15
            modes = latent.offset + np.einsum("tnd,td->tn", latent.loadings[good], mode[good])
            self.known, self.modes = np.vstack([self.known, new[good]]), np.vstack([self.modes, modes])
            drawn, power = special.logsumexp([own.log_density(thetas) for own in proposals], axis=0), FLATTENING
            while _effective(power * logs - drawn) < 10 + 5 * size and power > 1e-4:
                power *= 0.7
            proposals.append(Mixture.fitted(thetas, special.softmax(power * logs - drawn), self.rng))
            if power == FLATTENING and _effective(power * logs - drawn) > 60 * size:
                break
        return proposals[-1]

    def annealing_steps(self, proposal: Mixture) -> int:
        """Enough to even out the weights of the draws at one theta."""
        thetas, prior, latent, (mode, factor, evidence) = self.batch(proposal)
        shares = special.softmax(prior + evidence - proposal.log_density(thetas))
        for steps in (0, 2, 6)[len(self.model.coefficients) - 1 :]:
            weights = special.softmax(latent.draw(mode, factor, DRAWS, steps, self.rng)[1], axis=1)
            if shares @ (weights**2).sum(1) * DRAWS < 1.3 + 0.1 * (steps > 0):
                return steps
        return 14


def _summary(values: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """For (batches, draws, quantities). `noise` is the mean variance of the quantiles, from the batches' scatter."""
    rows, levels = [], np.array(list(QUANTILES.values()))
    for own in np.moveaxis(values, 2, 0):
        order = own.argsort(axis=None)
        ordered, cdf = own.ravel()[order], np.cumsum(weights.ravel()[order]) - weights.ravel()[order] / 2
        found = np.interp(levels, cdf, ordered)
        gaps = (((own <= found[:, None, None]) - levels[:, None, None]) * weights).sum(2)
        error = np.sqrt(len(own) * gaps.var(1, ddof=1))
        low, high = (np.interp(levels + side * error, cdf, ordered) for side in (-1, 1))
        rows.append([*found, np.mean(((high - low) / 2) ** 2) / ((found[2] - found[0]) / 3.92) ** 2])
    return pd.DataFrame(rows, columns=[*QUANTILES, "noise"])


def exact_posterior(model: RandomModel, seed: int = 0, enough: float = ENOUGH) -> pd.DataFrame:
    """Quantiles by table and name, with their `noise` in squared sds and the effective sample size `ess`."""
    with np.errstate(all="ignore"):
        sampler = Sampler(model, seed)
        steps = sampler.annealing_steps(proposal := sampler.adapt())
        batches, logs, wanted = [], [], FEWEST_BATCHES
        while len(logs) < wanted:
            thetas, prior, latent, (mode, factor, _) = sampler.batch(proposal)
            w, log_weights = latent.draw(mode, factor, DRAWS, steps, sampler.rng)
            logs.append((log_weights + (prior - proposal.log_density(thetas))[:, None]).ravel())
            tables = latent.tables(w)
            rows = {key: np.arange(0, own.shape[2], -(-own.shape[2] // MOST_ROWS)) for key, own in tables.items()}
            batches.append({key: own[..., rows[key]].reshape(BATCH * DRAWS, -1) for key, own in tables.items()})
            if len(logs) == wanted:
                weights = special.softmax(logs)
                found = {key: _summary(np.array([own[key] for own in batches]), weights) for key in tables}
                worst = max(own["noise"].mean() for own in found.values())
                height, width = latent.loadings.shape[1:]
                most = max(
                    WORK // (8000 + width * (height + 2 * width) + steps * 25 * (height + 2 * width)),
                    2 * FEWEST_BATCHES,
                )
                needed = wanted * np.nan_to_num(worst, nan=1) / enough**2
                wanted = wanted if needed < wanted else int(min(1.3 * needed, most))
    names = rows | {"hyper": list(latent.hyper), "fixed": [name for own, *_ in model.coefficients for name in own]}
    table = pd.concat(own.assign(table=key, name=list(map(str, names[key]))) for key, own in found.items())
    return table.assign(ess=round(_effective(np.array(logs)))).set_index(["table", "name"])
