"""Student's t as a scale mixture of normals, with the log of each level's mixing precision in theta."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import STEP, Parameters
from pyinla_lite.errors import InputError
from pyinla_lite.model.effects.structure import Growth, Levels, Map, Rows, Structure, identity
from pyinla_lite.model.hyper import POSITIVE, Setting, scalar
from pyinla_lite.model.priors import PC


def student(levels: Levels, df: Setting) -> Structure:
    """x_k given w_k is N(0, 1 / w_k), and w_k is Gamma(df / 2, df / 2)."""
    if isinstance(df, PC):
        raise InputError("There is no PC prior for df. Use a number, or a prior such as Gamma(2, 0.1).")
    size, freedom = len(levels), scalar("df", df, POSITIVE, 6.0)
    cut = freedom.size

    def half(theta: Array) -> Array:
        return freedom.values(theta[:cut])["df"] / 2

    def log_prior(theta: Array) -> Array:
        shape, logs = half(theta), theta[cut:]
        constant = size * (shape * np.log(shape) - special.gammaln(shape))
        return freedom.log_prior(theta[:cut]) + constant + shape * (logs - np.exp(logs)).sum(axis=0)

    def prior_gradient(theta: Array) -> Array:
        shape, logs = half(theta), theta[cut:]
        slopes = np.concatenate([np.zeros(cut), -shape * np.expm1(logs)])
        if cut:
            pull = size * (np.log(shape) + 1 - special.digamma(shape)) + (logs - np.exp(logs)).sum()
            stretch = (half(theta[:1] + STEP) - half(theta[:1] - STEP)) / (2 * STEP)
            slopes[0] = freedom.gradient(theta[:1])[0] + pull * stretch
        return slopes

    def locate(new: pd.DataFrame) -> tuple[Rows, Growth]:
        rows, growth = levels.locate(new)

        def maps(theta: Array, rng: np.random.Generator, draws: int) -> tuple[Map, Map]:
            mixing = rng.gamma(half(theta), 1 / half(theta), (growth.count, draws))
            return growth.maps(theta, rng, draws)[0], lambda z: z / np.tile(np.sqrt(mixing), z.shape[1] // draws)

        return rows, replace(growth, maps=maps)

    start = np.concatenate([freedom.start, np.zeros(size)])
    field = Field(
        size,
        np.arange(size),
        np.arange(size),
        identity(size),
        Parameters(
            start,
            log_prior,
            lambda theta: freedom.values(theta[:cut]),
            freedom.names,
            freedom.densities,
            prior_gradient,
            freedom.roles,
        ),
        lambda theta: np.exp(theta[cut:]),
        lambda theta: float(theta[cut:].sum()),
        size,
        gradient=lambda theta, moments: np.concatenate([np.zeros(cut), (1 - np.exp(theta[cut:]) * moments) / 2]),
        gaussian=False,
    )
    return Structure(field, replace(levels, locate=locate))
