"""The covariance of each reported level with the predictors of the rows that it enters."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.layout import Design, Product
from pyinla_lite.engine.latent.system import System


class OwnRows:
    """Pairs of a live row and one of the `levels` in it. The selected inverse has all their covariances."""

    def __init__(self, system: System, levels: slice) -> None:
        incidence, *others = system.problem.rows.incidence
        for other in others:
            incidence = abs(incidence) + abs(other)
        if not system.all_live:
            incidence = incidence[system.live]
        inside = (incidence.indices >= levels.start) & (incidence.indices < levels.stop)
        every = np.arange(incidence.shape[0], dtype=incidence.indptr.dtype)
        self.rows = np.repeat(every, np.diff(incidence.indptr))[inside].astype(int)
        self.levels = incidence.indices[inside]
        one_for_each_row = np.array_equal(self.rows, every)
        readout = Design.split(system.problem.readout[self.levels], np.zeros(0, dtype=int))
        designs = system.designs if one_for_each_row else [design.take(self.rows) for design in system.designs]
        self.products = [Product(system.layout, readout, design) for design in designs]

    def covariances(self, covariance: Array) -> Array:
        """(K, pairs)."""
        return np.stack([product.diagonal(covariance) for product in self.products])
