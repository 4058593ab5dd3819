"""How far a sparse field is from the exact one, at the fitted range."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.model.effects.points.conditionals import Conditionals
from pyinla_lite.model.effects.points.form import EXACT, Form
from pyinla_lite.model.effects.points.kernel import Kernel
from pyinla_lite.model.effects.points.neighbours import nearest_before, scrambled

# So many sites are tried with so many neighbours, which stand for all.
SAMPLE, PLENTY = 400, 90


@dataclass(frozen=True)
class Resolution:
    """A sparse field as it was built. `points` and `search` run from coarse to fine.

    key: tells it from the model's other fields when the model is built again.
    finer: the forms that could be afforded instead. costly: whether a fit in this form is slow already.
    """

    key: tuple[object, ...]
    name: str
    form: Form
    finer: list[Form]
    costly: bool
    kernel: Kernel
    points: Array
    search: Array

    @cached_property
    def _sample(self) -> Array:
        size = len(self.points)
        return np.arange(size) if size <= SAMPLE else np.unique((scrambled(SAMPLE) * size).astype(int))

    @cached_property
    def _plenty(self) -> Array:
        return nearest_before(self.search, self._sample, self._sample, PLENTY)

    def error(self, form: Form, values: Mapping[str, float], signal: float) -> float:
        """Roughly how far `form` moves a site's posterior, in its sds, at these `values` of the hyperparameters.

        That is the root of twice the Kullback-Leibler divergence for each site. Sites beyond the knots count as far
        as the data can see them: `signal` is the field's variance over that of the noise at one of its levels.
        """
        if form == EXACT:
            return 0.0
        kernel = self.kernel.fixed(
            [values[own if own in values else f"{own}[{self.name}]"] for own in self.kernel.names]
        )
        theta, own = np.zeros(0), self._sample
        near = nearest_before(self.search, own, np.minimum(own, form.knots), form.neighbours)
        best = Conditionals(kernel, self.points, own, self._plenty).at(theta)[1] ** 2
        given, beyond = Conditionals(kernel, self.points, own, near), own >= form.knots
        weights = given.at(theta)[0]
        if beyond.any():
            start = self.kernel.parameters.start
            weights[beyond] = Conditionals(self.kernel, self.points, own[beyond], near[beyond]).at(start)[0]
        left = given.errors(weights, theta)
        seen = np.where(beyond, left * signal / (1 + left * signal), 1.0)
        return float(np.sqrt(np.mean(seen * np.maximum(np.log(left / best), 0))))
