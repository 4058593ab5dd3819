"""The exact posterior of a random model, by importance sampling. It shares no code with the library.

Theta is drawn from a mixture of Student's t that is adapted to a flattened posterior, and then to where the quantiles
are decided. The latent field is drawn from expectation propagation's Gaussian, bent to the likelihood if need be.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import spatial, special, stats

from validation.random_models.conditional import Gaussian, Latent
from validation.random_models.drawing import draw, stages_of
from validation.random_models.models import RandomModel

QUANTILES = {"q0.025": 0.025, "q0.5": 0.5, "q0.975": 0.975}
FREEDOM, FLATTENING, COMPONENTS = 5, 0.55, 8
BATCH, DRAWS = 256, 8  # Thetas in a batch, and draws of the field at each.
# Batches go on until every table's own error is below so many sds, or they have taken so many microseconds, roughly.
FEWEST_BATCHES, ENOUGH, WORK = 6, 0.033, 12_000_000
UNEVEN = 0.25  # The variance of the weights at one theta, beyond which the draws are bent.
FALSE_PEAK = 6  # An approximate log evidence so far above that of every draw is a failure of the approximation.
MOST_ROWS = 12  # Of a table, evenly spread: sorting the draws of them all would take most of the time.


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

    def __add__(self, other: "Mixture") -> "Mixture":
        return Mixture(np.vstack([self.means, other.means]), np.vstack([self.roots, other.roots]))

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
        kept = np.argsort(weights)[-1500:]
        thetas, weights = thetas[kept], weights[kept] / weights[kept].sum()
        whole, effective = np.atleast_2d(np.cov(thetas.T, aweights=weights)), 1 / (weights @ weights)
        root = np.linalg.cholesky(whole := whole + 1e-6 * np.eye(len(whole)))
        own = cls(rng.choice(thetas, COMPONENTS - 1, p=weights), np.array([0.6 * root] * (COMPONENTS - 1)))
        for _ in range(8):
            shares = special.softmax(own.components(thetas), axis=0) * weights * effective + 1e-12
            gaps = thetas - (means := shares @ thetas / shares.sum(1)[:, None])[:, None]
            scatter = (gaps.transpose(0, 2, 1) * shares[:, None]) @ gaps + 0.5 * len(whole) * whole
            own = cls(means, np.linalg.cholesky(scatter / (shares.sum(1) + len(whole))[:, None, None]))
        return cls(np.vstack([own.means, weights @ thetas]), np.vstack([own.roots, 1.3 * root[None]]))


def _effective(log_weights: np.ndarray) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


def _quantiles(batches: list[dict], weights: np.ndarray) -> Iterator[tuple[tuple[str, str], np.ndarray, np.ndarray]]:
    """Each quantity's name and quantiles, and what each theta adds to their errors, in sds."""
    levels = np.array(list(QUANTILES.values()))
    for key in batches[0]:
        values = np.concatenate([own[key] for own in batches])
        own = weights if values.shape == weights.shape else weights.sum(1, keepdims=True)
        order = values.argsort(axis=None)
        ordered, cdf = values.ravel()[order], np.cumsum(own.ravel()[order]) - own.ravel()[order] / 2
        found = np.interp(levels, cdf, ordered)
        terms = np.einsum("ltd,td->lt", (values <= found[:, None, None]) - levels[:, None, None], own)
        reach = np.sqrt((terms**2).sum(1)).clip(0.002, 0.015)
        slope = (np.interp(levels + reach, cdf, ordered) - np.interp(levels - reach, cdf, ordered)) / (2 * reach)
        yield key, found, terms * slope[:, None] / ((found[2] - found[0]) / 3.92)


def _summary(batches: list[dict], weights: np.ndarray) -> pd.DataFrame:
    """`noise` is the mean variance of the quantiles, in squared sds, from the scatter between batches."""
    rows = {
        key: [*found, (terms.reshape(len(found), -1, BATCH).sum(2) ** 2).sum(1).mean()]
        for key, found, terms in _quantiles(batches, weights)
    }
    index = pd.MultiIndex.from_tuples(rows, names=["table", "name"])
    return pd.DataFrame(list(rows.values()), index, [*QUANTILES, "noise"])


def _tempered(log_weights: Callable[[float], np.ndarray], power: float, fewest: float) -> tuple[np.ndarray, float]:
    """The weights under the largest power, up to that given, which leaves so many effective; and that power."""
    while _effective(log_weights(power)) < fewest and power > 1e-4:
        power *= 0.7
    return special.softmax(log_weights(power)), power


class Sampler:
    """Keeps the means that it has found, to start Newton's method from the nearest."""

    def __init__(self, model: RandomModel, seed: int) -> None:
        self.model, self.rng, self.uneven = model, np.random.default_rng(seed), False
        self.middle, self.spread = np.array([own.around for own in model.hypers]).T
        self.known, self.means = self.middle[None], Latent.at(model, self.middle[None]).offset[None]

    def batch(self, proposal: Mixture) -> tuple[np.ndarray, np.ndarray, Latent, Gaussian]:
        """Thetas, their log prior, and the latent field with its Gaussian. Those beyond all reason get no weight."""
        thetas = proposal.draw(self.rng)
        held = thetas.clip(self.middle - np.minimum(9 * self.spread, 14), self.middle + np.minimum(7 * self.spread, 14))
        prior = sum(own.log_prior(t) for own, t in zip(self.model.hypers, held.T, strict=True))
        prior = np.where((held == thetas).all(1) & (prior > -60), prior, -np.inf)
        held[prior == -np.inf] = self.known[-1]
        nearest = spatial.distance.cdist(held / self.spread, self.known / self.spread, "sqeuclidean").argmin(1)
        latent = Latent.at(self.model, held)
        return thetas, prior, latent, latent.gaussian(self.means[nearest])

    def unevenness(self, latent: Latent, gaussian: Gaussian, density: np.ndarray) -> float:
        """The variance of the weights at one theta. It is largest in the tails, so those count in full."""
        probable = density > density.max() - 6 - len(self.middle)
        weights = special.softmax(draw(latent, gaussian, [], DRAWS, self.rng)[1], axis=1)
        return float((weights[probable] ** 2).sum(1).mean() * DRAWS - 1)

    def aimed(self, thetas: np.ndarray, logs: np.ndarray, drawn: np.ndarray, batches: list[dict]) -> Mixture:
        """Half for the flattened density, and half for where the quantiles are decided.

        The `thetas` have the log density `drawn`, and `logs` has the log weights of the field's draws at each.
        """
        size, density = len(self.middle), special.logsumexp(logs, axis=1)
        terms = [own for *_, own in _quantiles(batches, special.softmax(logs - drawn[:, None]))]
        tables = [table for table, _ in batches[0]]
        worth = sum((own**2).sum(0) / tables.count(table) for table, own in zip(tables, terms, strict=True))
        flat, _ = _tempered(lambda power: power * density - drawn, FLATTENING, 10 + 5 * size)
        weights, _ = _tempered(lambda power: power * np.log(np.fmax(worth, 1e-300)), 0.5, 10 * size)
        return Mixture.fitted(thetas, flat, self.rng) + Mixture.fitted(thetas, weights, self.rng)

    def adapt(self) -> Mixture:
        """Population Monte Carlo on the approximate evidence, tempered as far as keeps the weights usable."""
        proposals, size = [Mixture(self.middle[None], np.diag(self.spread)[None])], len(self.middle)
        thetas, logs, batches = np.zeros((0, size)), np.zeros(0), []
        for _ in range(6 + 3 * size):
            new, prior, latent, gaussian = self.batch(proposals[-1])
            rough = draw(latent, gaussian, [], 4, self.rng)[1].max(1)
            density = prior + np.minimum(gaussian.evidence, rough + FALSE_PEAK)
            thetas, logs = np.vstack([thetas, new]), np.append(logs, density)
            good = density > logs.max() - 15
            means = latent.offset + np.einsum("tnd,td->tn", latent.loadings[good], gaussian.mean[good, 0])
            self.known, self.means = np.vstack([self.known, new[good]]), np.vstack([self.means, means])
            normals = self.rng.standard_normal((BATCH, 4, gaussian.mean.shape[2]))
            batches.append(latent.tables(gaussian.mean + normals @ gaussian.colour, MOST_ROWS // 2))
            drawn = special.logsumexp([own.log_density(thetas) for own in proposals], axis=0)
            weights, power = _tempered(lambda power: power * logs - drawn, FLATTENING, 10 + 5 * size)  # noqa: B023
            proposals.append(Mixture.fitted(thetas, weights, self.rng))
            if power == FLATTENING and 1 / (weights @ weights) > min(60 * size, 400) and len(batches) > 2:
                break
        self.uneven = self.unevenness(latent, gaussian, density) > UNEVEN
        return self.aimed(thetas, np.tile(logs[:, None], 4), drawn, batches)


def exact_posterior(model: RandomModel, seed: int = 0, enough: float = ENOUGH, work: float = WORK) -> pd.DataFrame:
    """Quantiles by table and name, with their `noise` in squared sds and the effective sample size `ess`.

    Each round of batches has a proposal that is fitted to those before, and weights are against the mixture of all.
    """
    with np.errstate(all="ignore"):
        sampler = Sampler(model, seed)
        rounds = [(sampler.adapt(), FEWEST_BATCHES)]
        stages = stages_of(model) if sampler.uneven else []
        batches, positions, logs = [], [], []
        while True:
            for _ in range(rounds[-1][1]):
                thetas, prior, latent, gaussian = sampler.batch(rounds[-1][0])
                w, log_weights = draw(latent, gaussian, stages, DRAWS, sampler.rng)
                positions.append(thetas)
                logs.append(log_weights + prior[:, None])
                batches.append(latent.tables(w, MOST_ROWS))
            thetas, count = np.vstack(positions), len(logs)
            drawn = np.logaddexp.reduce([np.log(share) + own.log_density(thetas) for own, share in rounds])
            found = _summary(batches, special.softmax(log_weights := np.vstack(logs) - drawn[:, None]))
            height, width = latent.loadings.shape[1:]
            each = (60 + width * (height + 2 * width) / 40) * (2 if stages else 1) + 3 * height * bool(stages)
            needed = count * found["noise"].fillna(1).groupby("table").mean().max() / enough**2
            if needed < count or (wanted := int(min(1.15 * needed + 1, 2.5 * count, work / each / BATCH))) <= count:
                return found.assign(ess=round(_effective(log_weights)))
            rounds.append((sampler.aimed(thetas, np.vstack(logs), drawn, batches), wanted - count))
