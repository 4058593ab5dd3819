"""The latent field at many thetas at once, by dense algebra: its Gaussian approximation, and weighted exact draws."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from validation.random_models.models import RandomModel

STEP = 1e-4  # Derivatives are differences. They only steer the proposals, so their error does not reach the result.
MOST_NEWTON_STEPS, SETTLED = 40, 1.0  # The second is a gain in log density; one more step is taken after it.
TAILS = (0.45, 1.0)  # A normal z becomes sinh(a z) / a, with this a for the first predictor and for a second.
PERSISTENCE = 0.8  # The share of its momentum that a path keeps from one temperature to the next.


@dataclass
class Latent:
    """With w standard normal a priori, the predictors are offset + loadings w, stacked as (thetas, K * rows)."""

    model: RandomModel
    roots: list[np.ndarray]
    loadings: np.ndarray
    offset: np.ndarray
    family_values: np.ndarray
    hyper: dict[str, np.ndarray]

    @classmethod
    def at(cls, model: RandomModel, thetas: np.ndarray) -> "Latent":
        values = iter([own.value(t)[:, None, None] for own, t in zip(model.hypers, thetas.T, strict=True)])
        roots, hyper = [], {}
        for name, effect in model.effects.items():
            own = {hyper.name: next(values) for hyper in effect.hypers}
            roots.append(effect.root(*own.values()))
            hyper |= {f"{name}.{key}": value.ravel() for key, value in (own | effect.derived(*own.values())).items()}
        family = np.reshape(list(values), (-1, len(thetas), 1, 1))
        hyper |= {f"family.{own.name}": value.ravel() for own, value in zip(model.family.hypers, family, strict=True)}
        fixed = linalg.block_diag(*(design @ root for _, design, _, root in model.coefficients))
        effects = np.block([effect.design @ root for effect, root in zip(model.effects.values(), roots, strict=True)])
        loadings = np.zeros((len(thetas), len(fixed), effects.shape[2] + fixed.shape[1]))
        loadings[:, : len(model.data), : effects.shape[2]], loadings[..., effects.shape[2] :] = effects, fixed
        offset = np.concatenate([design @ mean for _, design, mean, _ in model.coefficients])
        return cls(model, roots, loadings, offset, family, hyper)

    def rows(self, eta: np.ndarray, order: int, which: np.ndarray | slice = slice(None)) -> list[np.ndarray]:
        """For (thetas, draws, K * rows): the log likelihood, its slopes and, at order 2, its own-predictor bends."""
        parts, values = np.split(eta, len(self.model.coefficients), axis=-1), self.family_values[:, which]

        def moved(step: float) -> np.ndarray:
            shifted = ([part + step * (j == k) for j, part in enumerate(parts)] for k in range(len(parts)))
            return np.concatenate([self.model.family.log_density(*own, *values) - here for own in shifted], axis=-1)

        here = self.model.family.log_density(*parts, *values)
        found = [np.nan_to_num(here.sum(-1), nan=-np.inf, neginf=-np.inf)]
        if order == 1:
            found.append(moved(STEP) / STEP)
        elif order == 2:
            up, down = moved(10 * STEP), moved(-10 * STEP)
            found += [(up - down) / (20 * STEP), np.nan_to_num(-(up + down) / (10 * STEP) ** 2).clip(0, 1e7)]
        return found

    def gaussian(self, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From a guess at the predictors: the mode of w, the Cholesky factor of its precision, and the log evidence."""
        count, size = len(self.loadings), self.loadings.shape[2]
        w, factor, value = np.zeros((count, size)), np.empty((count, size, size)), np.full(count, -np.inf)
        eta, live = guess[:, None].copy(), np.arange(count)
        for _ in range(MOST_NEWTON_STEPS):
            loadings = self.loadings[live] if len(live) < count else self.loadings
            _, slope, bend = self.rows(eta[live], 2, live)
            weighted = loadings * np.sqrt(bend).transpose(0, 2, 1)
            precision = weighted.transpose(0, 2, 1) @ weighted
            precision[:, *np.diag_indices(size)] += 1 + 1e-12 * np.einsum("tii->ti", precision)
            factor[live] = np.linalg.cholesky(precision)
            pull = ((np.nan_to_num(slope).clip(-1e8, 1e8) + bend * (eta[live] - self.offset)) @ loadings)[:, 0]
            trial = np.array([linalg.lapack.dpotrs(L.T, b)[0] for L, b in zip(factor[live], pull, strict=True)])
            for _ in range(12):
                moved = self.offset + trial[:, None] @ loadings.transpose(0, 2, 1)
                reached = self.rows(moved, 0, live)[0][:, 0] - 0.5 * (trial * trial).sum(1)
                if not (worse := ~(reached > value[live] - SETTLED)).any():
                    break
                trial[worse] = (trial[worse] + w[live[worse]]) / 2
            change = (bend * (moved - eta[live]) ** 2).sum((1, 2)) / 2
            w[live], eta[live], value[live] = trial, moved, reached
            if not len(live := live[(change > SETTLED) & ~worse]):
                break
        return w, factor, value - np.log(np.einsum("tii->ti", factor)).sum(1)

    def _towards_mean(self, mode: np.ndarray, colour: np.ndarray) -> np.ndarray:
        """A Newton step from the mode, with each row's slope averaged over one sd on either side."""
        white = self.loadings @ colour.transpose(0, 2, 1)
        sd = np.sqrt(np.einsum("tnd,tnd->tn", white, white)).clip(max=1.5)[:, None]
        eta = self.offset + mode[:, None] @ self.loadings.transpose(0, 2, 1)
        slopes = self.rows(eta + sd * np.array([[-1], [0], [1]]), 1)[1]
        return (np.nan_to_num(np.array([[0.5, -1, 0.5]]) @ slopes @ white).clip(-1, 1) @ colour)[:, 0]

    def draw(
        self, mode: np.ndarray, factor: np.ndarray, draws: int, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws of w and their log weights, by Hamiltonian annealed importance sampling from the Gaussian."""
        colour = np.array([linalg.lapack.dtrtri(own.T)[0].T for own in factor])
        across, level = self.loadings.transpose(0, 2, 1), -np.log(np.einsum("tii->ti", factor)).sum(1)[:, None]
        mode = mode + self._towards_mean(mode, colour)

        # The coefficients come last, so their marginal is that of the last normals, which get longer tails.
        tails = np.concatenate([np.full(len(own[0]), TAILS[k]) for k, own in enumerate(self.model.coefficients)])
        last, tails = slice(-len(tails), None), tails if steps else tails / 3

        def field(z: np.ndarray) -> np.ndarray:
            return (
                mode[:, None]
                + np.concatenate([z[..., : last.start], np.sinh(tails * z[..., last]) / tails], 2) @ colour
            )

        def excess(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The exact log density of z less a standard normal's, and its gradient."""
            w, stretch = field(z), np.cosh(tails * z[..., last])
            value, slope = self.rows(self.offset + w @ across, 1)
            force = (np.nan_to_num(slope) @ self.loadings - w) @ colour.transpose(0, 2, 1)
            force[..., last] = force[..., last] * stretch + tails * np.tanh(tails * z[..., last])
            value = value + 0.5 * (z * z - w * w).sum(2) + np.log(stretch).sum(2)
            # Any force leaves the move exact, and a bounded one cannot throw the path out of range.
            return np.maximum(value, -1e12), np.nan_to_num(force + z).clip(-20, 20)

        half = rng.standard_normal((2, len(mode), draws // 2, mode.shape[1]))
        z, momentum = np.concatenate([half, -half], axis=2)
        (value, force), temperatures = excess(z), np.linspace(0, 1, steps + 2) ** 1.5
        log_weights, angle = level + temperatures[1] * value, np.full((len(mode), 1, 1), 0.7)
        for now, later in zip(temperatures[1:-1], temperatures[2:], strict=True):
            momentum = PERSISTENCE * momentum + np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal(z.shape)
            turn = angle * rng.uniform(0.3, 1.2, (*value.shape, 1))
            kicked = momentum + 0.5 * turn * now * force
            end, kicked = np.cos(turn) * z + np.sin(turn) * kicked, np.cos(turn) * kicked - np.sin(turn) * z
            new_value, new_force = excess(end)
            kicked += 0.5 * turn * now * new_force
            gain = now * (new_value - value) + 0.5 * (z * z + momentum**2 - end * end - kicked**2).sum(2)
            taken = np.log(rng.random(gain.shape)) < gain
            momentum = -momentum
            z[taken], momentum[taken], value[taken], force[taken] = (
                own[taken] for own in (end, kicked, new_value, new_force)
            )
            log_weights += (later - now) * value
        return field(z), log_weights

    def tables(self, w: np.ndarray) -> dict[str, np.ndarray]:
        """Each is (thetas, draws, quantities)."""
        *parts, rest = np.split(w, np.cumsum([root.shape[2] for root in self.roots]), axis=2)
        levels = (part @ root.transpose(0, 2, 1) for part, root in zip(parts, self.roots, strict=True))
        _, _, means, roots = zip(*self.model.coefficients, strict=True)
        eta = (self.offset + w @ self.loadings.transpose(0, 2, 1))[..., : len(self.model.data)]
        return {
            "hyper": np.repeat(np.column_stack(list(self.hyper.values()))[:, None], w.shape[1], axis=1),
            "fixed": np.concatenate(means) + rest @ linalg.block_diag(*roots).T,
            "linear_predictor": eta,
            **{f"effect:{name}": own for name, own in zip(self.model.effects, levels, strict=True)},
        }
