"""The sparse field: in an order from coarse to fine, each site depends only on its nearest among the earlier ones.

The product of those conditional densities is a Gaussian with a sparse precision (Vecchia 1988; Datta and others 2016).
It has no mesh and no boundary, and its determinant and its gradient need no factorisation.
"""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.model.effects.points.conditionals import Conditionals, backward, factorise, forward, regression
from pyinla_lite.model.effects.precisions.remembered import Remembered
from pyinla_lite.model.effects.structure import entrywise

# A few close neighbours say too little of the field's mean, so their weights sum to less than they should. Over many
# sites that would make an intercept up to a quarter too certain. So each regression allows for an unknown local mean,
# whose variance is this factor times this power of the correlation with its farthest neighbour.
LOCAL_MEAN, POWER = 3.0, 4


def _roots(matrices: Array) -> Array:
    matrices += LOCAL_MEAN * matrices[-1, -2] ** POWER
    return factorise(matrices)


def _whitener(roots: Array) -> Array:
    """The combination u of a site and its neighbours that is the site's standardised innovation."""
    weights, sds = regression(roots)
    return np.vstack([-weights, np.ones(len(sds))]) / sds


def vecchia_field(given: Conditionals) -> Field:
    """The precision is the sum over the sites of u u'."""
    size, count = len(given.own), len(given.rows)
    a, b = np.tril_indices(len(given.entries))

    def assemble(theta: Array) -> tuple[Array, float]:
        values, total, log_det = given.correlations(theta), np.zeros(count + 2), 0.0
        for _, entries in given.runs():
            u = _whitener(_roots(values.take(entries)))
            np.add.at(total, entries[a, b].ravel(), (u[a] * u[b]).ravel())
            log_det += 2 * np.log(u[-1]).sum()
        return total[:count], log_det

    def gradient(theta: Array, moments: Array) -> Array:
        """With q = u' dC u and g the neighbours' inverse times dC u, a site adds g'Mu + q (u'Mu - 1) / 2."""
        values, second = given.correlations(theta), np.append(moments / 2, [0.0, 0.0])
        second[given.diagonal] *= 2
        slopes = [np.append(slope, [0.0, 0.0]) for slope in given.kernel.slopes(given.distances, theta)]
        total = np.zeros(len(theta))
        for _, entries in given.runs():
            roots, farthest = _roots(values.take(entries)), entries[-1, -2]
            u = _whitener(roots)
            pull = np.einsum("abn,bn->an", second.take(entries), u)
            excess, solved = np.einsum("an,an->n", pull, u) - 1, backward(roots, forward(roots, pull[:-1]))
            for k, slope in enumerate(slopes):
                change = np.einsum("abn,bn->an", slope.take(entries), u)
                change += LOCAL_MEAN * POWER * values[farthest] ** (POWER - 1) * slope[farthest] * u.sum(0)
                total[k] += np.vdot(change[:-1], solved) + np.einsum("an,an->n", change, u) @ excess / 2
        return total

    assembled = Remembered(assemble)
    return entrywise(
        size,
        given.rows,
        given.cols,
        parameters=given.kernel.parameters,
        weights=lambda theta: assembled(theta)[0],
        log_det=lambda theta: assembled(theta)[1],
        rank=size,
        gradient=gradient,
    )
