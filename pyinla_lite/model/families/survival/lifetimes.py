"""The two parts of a survival model: a distribution of standardised log time z, and what happens to the cured."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.model.families.numerics.logarithms import log_add, log_cloglog, softplus, tame_exp


@dataclass(frozen=True)
class Lifetime(ABC):
    """A distribution on the real line, for z = offset + slope * log t. All but `quantile` take arrays or jets."""

    @abstractmethod
    def log_survival(self, z: Any) -> Any: ...

    @abstractmethod
    def log_failure(self, z: Any) -> Any: ...

    @abstractmethod
    def log_hazard(self, z: Any) -> Any: ...

    @abstractmethod
    def log_interval(self, z: Any, log_gap: Any) -> Any:
        """log(S(z) - S(z + gap))."""

    @abstractmethod
    def quantile(self, log_survival: Array) -> Array:
        """The inverse of `log_survival`."""

    @abstractmethod
    def centre(self, slope: Array) -> Array:
        """The z of the mean time, or of the median where the mean need not exist."""


@dataclass(frozen=True)
class Cure:
    """Nobody is cured. Subclasses turn S into the population's S*, given `cure`, the value of its predictor."""

    def predictor(self, share: Array) -> Array:
        """The cure predictor at which this share is cured."""
        return special.logit(share)

    def log_share(self, cure: Array) -> Array:
        """The logarithm of the share that is cured."""
        return np.full(np.shape(cure), -np.inf)

    def log_survival(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return law.log_survival(z)

    def log_hazard(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return law.log_hazard(z)

    def log_failure(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return law.log_failure(z)

    def log_interval(self, law: Lifetime, z: Any, log_gap: Any, cure: Any) -> Any:
        return law.log_interval(z, log_gap)

    def latent(self, log_survival: Array, cure: Array) -> Array:
        """log S from log S*; minus infinity at or below the cured share."""
        return log_survival

    def direction(self) -> float:
        """The sign of the cure predictor's effect on survival."""
        return 1.0


class Mixture(Cure):
    """S* = c + (1 - c) S, where the predictor is logit c."""

    def log_share(self, cure: Array) -> Array:
        return -softplus(-cure)

    def log_survival(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return log_add(-softplus(-cure), law.log_survival(z) - softplus(cure))

    def log_hazard(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return law.log_hazard(z) - softplus(cure - law.log_survival(z))

    def log_failure(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return law.log_failure(z) - softplus(cure)

    def log_interval(self, law: Lifetime, z: Any, log_gap: Any, cure: Any) -> Any:
        return law.log_interval(z, log_gap) - softplus(cure)

    def latent(self, log_survival: Array, cure: Array) -> Array:
        return np.log1p(np.maximum(np.expm1(log_survival) * (1 + tame_exp(cure)), -1))


class Promotion(Cure):
    """S* = exp(-m (1 - S)), where the predictor is log m, and exp(-m) are cured."""

    def predictor(self, share: Array) -> Array:
        return np.log(-np.log(share))

    def log_share(self, cure: Array) -> Array:
        return -tame_exp(cure)

    def log_survival(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return -tame_exp(cure + law.log_failure(z))

    def log_hazard(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return cure + law.log_hazard(z) + law.log_survival(z)

    def log_failure(self, law: Lifetime, z: Any, cure: Any) -> Any:
        return log_cloglog(cure + law.log_failure(z))

    def log_interval(self, law: Lifetime, z: Any, log_gap: Any, cure: Any) -> Any:
        return self.log_survival(law, z, cure) + log_cloglog(cure + law.log_interval(z, log_gap))

    def latent(self, log_survival: Array, cure: Array) -> Array:
        return np.log1p(np.maximum(log_survival * tame_exp(-cure), -1))

    def direction(self) -> float:
        return -1.0


CURES: dict[str, Cure] = {"mixture": Mixture(), "promotion": Promotion()}
