"""Layouts of sites, and the Matérn covariance written from its definition."""

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.model.choices import replaying
from pyinla_lite.model.effects.base import Context


def layout(kind, count, seed=0):
    """In a square of side 10."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 10, (count, 2))
    if kind == "clustered":
        points = points[rng.integers(12, size=count)] + 0.15 * rng.standard_normal((count, 2))
    elif kind == "line":
        points[:, 1] = 1 + points[:, 0] / 2
    elif kind == "lattice":
        side = int(count**0.5)
        points = np.indices((side, side)).reshape(2, -1).T * (10 / side)
    elif kind == "repeated":
        points[count // 2 :] = points[: count - count // 2] + 1e-9 * rng.integers(2, size=(count - count // 2, 1))
    return pd.DataFrame(points, columns=["x", "y"])


def distances(first, second, lonlat=False, arcs=False):
    one, two = (own[["x", "y"]].to_numpy(float) for own in (first, second))
    if lonlat:
        one, two = (
            np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)])
            for x, y in (np.radians(one).T, np.radians(two).T)
        )
    apart = np.linalg.norm(one[:, None] - two, axis=2)
    return 6371.0088 * (2 * np.arcsin(apart / 2) if arcs else apart) if lonlat else apart


def correlation(first, second, nu, reach, lonlat=False):
    h = np.maximum(np.sqrt(2 * nu) * distances(first, second, lonlat, nu <= 0.5) / reach, 1e-12)
    if nu in (0.5, 1.5):
        return np.exp(-h) * (1 + (nu - 0.5) * h)
    return h * special.k1(h) if nu == 1 else 2 ** (1 - nu) / special.gamma(nu) * h**nu * special.kv(nu, h)


def in_form(form):
    """Within it, every field over sites has these neighbours and knots."""
    return replaying({}, {"form": lambda **facts: form})


def bind(effect, data):
    return effect.bind(Context(data, None))


def row_covariance(term, theta=None):
    design = (term.incidence @ term.readout).toarray()
    return design @ np.linalg.solve(term.field.precision(np.zeros(0) if theta is None else theta).toarray(), design.T)
