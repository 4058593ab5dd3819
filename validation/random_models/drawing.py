"""Weighted draws of the latent field. They may be made one predictor at a time, each bent to its rows' true density."""

import numpy as np

from validation.random_models.conditional import Gaussian, Latent
from validation.random_models.models import RandomModel

TAIL = 0.25  # A coefficient's normal z becomes sinh(a z) / a, with this a.
KNOTS = np.array([-9, -5, -3.1, -1.9, -0.9, 0, 0.9, 1.9, 3.1, 5, 9])  # In sds. A log density is linear between them.


def stages_of(model: RandomModel) -> list[np.ndarray]:
    """Groups of rows. Given the coefficients and the groups before, the first of each has one degree of freedom."""
    latent = Latent.at(model, np.array([[own.around[0] for own in model.hypers]]))
    rest = latent.loadings[0, :, : sum(root.shape[2] for root in latent.roots)].copy()
    rest /= np.linalg.norm(rest, axis=1, keepdims=True) + 1e-300
    stages, open_ = [], np.linalg.norm(rest, axis=1) > 0.5
    while open_.any():
        first = rest[pick := np.linalg.norm(rest, axis=1).argmax()]
        rest = rest - np.outer(rest @ first, first) / (first @ first)
        done = np.flatnonzero(open_ & (np.linalg.norm(rest, axis=1) < 1e-7))
        open_[done] = False
        stages.append(np.append(pick, done[done != pick]))
    return stages


def _piecewise(logs: np.ndarray, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (knots, ...) log heights: a draw, and the log of its density."""
    logs = np.fmax(logs - np.fmax.reduce(logs), -25)
    heights, rises = np.exp(logs), np.diff(logs, axis=0)
    flat, widths = np.abs(rises) < 1e-6, np.diff(KNOTS)
    masses = widths[:, None, None] * np.where(flat, heights[1:], np.diff(heights, axis=0) / rises)
    ends = masses.cumsum(0)
    piece = (ends[:-1] < uniform * ends[-1]).sum(0)
    end, mass, rise, low = (np.take_along_axis(own, piece[None], 0)[0] for own in (ends, masses, rises, logs))
    share = 1 - (end - uniform * ends[-1]) / mass
    along = np.where(np.abs(rise) < 1e-6, share, np.log1p(share * np.expm1(rise)) / rise)
    return KNOTS[piece] + widths[piece] * along, low + rise * along - np.log(ends[-1])


def draw(
    latent: Latent, gaussian: Gaussian, stages: list[np.ndarray], draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of w, and log weights whose exponentials have the mean p(y | theta), up to a constant."""
    family, colour, across = latent.model.family, gaussian.colour, latent.loadings.transpose(0, 2, 1)
    half = rng.standard_normal((len(colour), draws // 2, colour.shape[1]))
    z, inner = np.concatenate([half, -half], axis=1), sum(root.shape[2] for root in latent.roots)
    # The coefficients come last, so they depend on the last normals only, which get longer tails.
    log_weights = (0.5 * z[..., inner:] ** 2 + np.log(np.cosh(TAIL * z[..., inner:]))).sum(2)
    z[..., inner:] = np.sinh(TAIL * z[..., inner:]) / TAIL
    log_weights += gaussian.level[:, None] + 0.5 * (z[..., len(stages) : inner] ** 2).sum(2)
    if stages:
        white, centre = colour @ across, latent.offset + gaussian.mean @ across
        turn = np.linalg.qr(white[:, :inner, [rows[0] for rows in stages]], mode="complete")[0]
        white[:, :inner] = turn.transpose(0, 2, 1) @ white[:, :inner]
        z[..., : len(stages)] = 0
        for j, rows in enumerate(stages):
            gap = z @ white[..., rows] + KNOTS[:, None, None, None] * white[:, j : j + 1, rows]
            logs = family.log_density(
                centre[..., rows] + gap, *(own[rows] for own in family.known), *latent.family_values
            )
            logs += gap * (0.5 * gaussian.bend[..., rows] * gap - gaussian.slope[..., rows])
            logs = np.einsum("ktdn->ktd", logs) - 0.5 * KNOTS[:, None, None] ** 2
            z[..., j], log_density = _piecewise(logs, rng.random(z.shape[:2]))
            log_weights -= log_density
        z[..., :inner] = z[..., :inner] @ turn.transpose(0, 2, 1)
    w = gaussian.mean + z @ colour
    log_weights += latent.rows(latent.offset + w @ across, 0)[0] - 0.5 * (w * w).sum(2)
    return np.nan_to_num(w), np.where(np.isfinite(log_weights), log_weights, -np.inf)
