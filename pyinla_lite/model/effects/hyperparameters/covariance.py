"""The covariance between groups, under priors that do not depend on the order of the groups."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import Parameters, Role, join
from pyinla_lite.errors import InputError
from pyinla_lite.graph.labels import square_by_label
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.effects.base import Context
from pyinla_lite.model.effects.binding import Structured
from pyinla_lite.model.effects.hyperparameters.fraction import fraction
from pyinla_lite.model.effects.hyperparameters.groups import correlations, pair_names, scales
from pyinla_lite.model.effects.structure import entrywise
from pyinla_lite.model.priors import LKJ, Prior, Wishart


@dataclass(frozen=True)
class Covariance:
    """diag(sds) L L' diag(sds). From theta, `sds` and `root` (L) put the groups along their last axes."""

    size: int
    parameters: Parameters
    sds: Callable[[Array], Array]
    root: Callable[[Array], Array]

    def precision(self, theta: Array) -> Array:
        # The inverse of an upper triangle needs no pivoting, so it stays exact for correlations near one.
        inverse = np.linalg.inv(self.root(theta).swapaxes(-1, -2)) / self.sds(theta)[..., :, None]
        return inverse @ inverse.swapaxes(-1, -2)

    def log_det(self, theta: Array) -> Array:
        """Of the precision."""
        return -2 * np.log(self.sds(theta) * self.root(theta).diagonal(0, -2, -1)).sum(axis=-1)

    def field(self) -> Field:
        rows, cols = np.tril_indices(self.size)
        return entrywise(
            self.size,
            rows,
            cols,
            parameters=self.parameters,
            weights=lambda theta: self.precision(theta)[rows, cols],
            log_det=lambda theta: float(self.log_det(theta)),
            rank=self.size,
        )


def covariance(effect: Structured, correlation: Any, contexts: Sequence[Context], labels: Sequence[Any]) -> Covariance:
    """From `precision=Wishart(...)`, or from the effect's scale keyword and `correlation=`."""
    if isinstance(effect.precision, Wishart):
        if correlation is not None:
            raise InputError("A Wishart prior sets the correlations too. Drop correlation=, or use it with sd=.")
        return _wishart(effect.precision, np.array([context.unit for context in contexts]), labels)
    sds = scales(effect, contexts, labels)
    cut = sds.parameters.size
    parameters, root = _correlation(chosen("correlation", LKJ(2)) if correlation is None else correlation, labels)
    return Covariance(
        len(labels),
        join(sds.parameters, parameters),
        lambda theta: _last(sds.read(theta[:cut])),
        lambda theta: root(theta[cut:]),
    )


def _last(values: Array) -> Array:
    return values if values.ndim == 1 else np.moveaxis(values, 0, -1)


def _log_sech(theta: Array) -> Array:
    """log(1 - z^2) / 2, where z = tanh(theta / 2)."""
    return math.log(2) - np.logaddexp(theta / 2, -theta / 2)


def _vine(size: int) -> tuple[Callable[[Array], Array], Array]:
    """The Cholesky factor from the logits of the partial correlations, and how many groups each is partial on."""
    earlier, later = np.triu_indices(size, 1)
    before, eye = np.triu(np.ones((size, size)), 1), np.eye(size)

    def root(theta: Array) -> Array:
        theta = _last(theta)
        partial, logs = np.zeros((2, *theta.shape[:-1], size, size))
        partial[..., later, earlier], logs[..., later, earlier] = np.tanh(theta / 2), _log_sech(theta)
        return (partial + eye) * np.exp(logs @ before)

    return root, earlier


def _reported(root: Callable[[Array], Array], names: Sequence[str]) -> Callable[[Array], dict[str, Array]]:
    def values(theta: Array) -> dict[str, Array]:
        factor = root(theta)
        return correlations(factor @ factor.swapaxes(-1, -2), names)

    return values


def _correlation(setting: Any, labels: Sequence[Any]) -> tuple[Parameters, Callable[[Array], Array]]:
    size, names = len(labels), pair_names(labels)
    if isinstance(setting, LKJ):
        root, depth = _vine(size)
        shapes = setting.eta + (size - 2 - depth) / 2
        constant = -(shapes * math.log(4) + special.betaln(shapes, shapes)).sum()
        densities = dict.fromkeys(names, LKJ(setting.eta - 1 + size / 2).log_density)

        def log_prior(theta: Array) -> Array:
            return constant + 2 * _last(_log_sech(theta)) @ shapes

        return Parameters(np.zeros(len(names)), log_prior, _reported(root, names), tuple(names), densities), root
    if isinstance(setting, Prior) and size > 2:
        raise InputError(f"With {size} groups, correlation= takes LKJ(eta) or one number; LKJ(1) is uniform.")
    common = fraction("correlation", setting, -1 / (size - 1), 0.0).parameters

    def shared(theta: Array) -> Array:
        value = np.clip(common.values(theta)["correlation"], -1 + 1e-14, 1 - 1e-14)[..., None, None]
        return np.linalg.cholesky(value + (1 - value) * np.eye(size))

    return replace(common.renamed(lambda name: names[0]), values=_reported(shared, names)), shared


def _wishart(prior: Wishart, units: Array, labels: Sequence[Any]) -> Covariance:
    """The density of the precision P, times the Jacobian of its map from log sds and partial correlations."""
    size, names, df = len(labels), pair_names(labels), prior.df
    given = prior.scale if is_first_edition() else square_by_label(prior.scale, labels, "the Wishart scale")
    scale = np.asarray(given, dtype=float)
    scale = scale.item() * np.eye(size) if scale.size == 1 else scale
    if scale.shape != (size, size) or df <= size - 1:
        raise InputError(
            f"With {size} groups, a Wishart prior needs df above {size - 1} and a scale that is a number or a "
            f"{size} by {size} matrix; got df={df} and a scale of shape {scale.shape}."
        )
    (root, depth), inverse, sd_names = _vine(size), np.linalg.inv(scale), [f"sd[{label}]" for label in labels]
    constant = -df / 2 * (size * math.log(2) + np.linalg.slogdet(scale)[1]) - special.multigammaln(df / 2, size)
    constant += (size - len(names)) * math.log(2)
    shape = Covariance(size, Parameters(), lambda theta: np.exp(_last(theta[:size])), lambda theta: root(theta[size:]))
    reported = _reported(shape.root, names)

    def log_prior(theta: Array) -> Array:
        density = (df + size + 1) * shape.log_det(theta) - (inverse * shape.precision(theta)).sum(axis=(-2, -1))
        jacobian = (size + 1) * theta[:size].sum(axis=0) + _last(_log_sech(theta[size:])) @ (size - depth)
        return constant + density / 2 + jacobian

    def values(theta: Array) -> dict[str, Array]:
        return dict(zip(sd_names, np.exp(theta[:size]), strict=True)) | reported(theta)

    start = np.concatenate([np.log(0.3 * units), np.zeros(len(names))])
    roles = dict.fromkeys(sd_names, Role.SD)
    return replace(shape, parameters=Parameters(start, log_prior, values, (*sd_names, *names), roles=roles))
