"""What a nested fit records of itself, for its warnings and its check."""

from dataclasses import dataclass

from pyinla_lite.arrays import Array
from pyinla_lite.engine.theta.corrections import Correction

MOST_NOISE = 0.12  # In sds. Noisier draws cannot tell an error of 0.2 from none.
TOO_FAR = 0.2  # In sds. No fit should be further off without saying so.
FEWEST_DRAWS = 300  # Fewer effective ones understate their own error.


@dataclass(frozen=True)
class SecondMode:
    """With its `share` of the posterior's mass."""

    share: float
    theta: Array


@dataclass(frozen=True)
class ExactTest:
    """The approximation's quantiles against those of weighted draws from the exact joint posterior.

    error: of the approximation in its worst `table`, in sds. The tables are the effects, the coefficients, the rows
        and the hyperparameters.
    noise: the draws' own error in their worst table. draws: their effective number.
    agreed: whether they bore the approximation out. mended: by how many sds they had first moved its margins of theta.
    """

    error: float
    noise: float
    table: int
    draws: int
    agreed: bool = False
    mended: float = 0.0

    @property
    def usable(self) -> bool:
        return self.draws >= FEWEST_DRAWS

    @property
    def conclusive(self) -> bool:
        return self.agreed or (self.noise < MOST_NOISE and self.usable)

    @property
    def clearly_off(self) -> bool:
        return self.error > 2 * self.noise and self.usable

    @property
    def perhaps_off(self) -> bool:
        """Where the draws are many, a large error of theirs is the mark of a long tail, and not of a large field."""
        return self.error**2 + self.noise**2 > TOO_FAR**2 and self.usable


@dataclass(frozen=True)
class Diagnostics:
    """Evidence on how the fit went.

    mode_distance: from the centre to the mode of theta, in sds.
    surrogate_error: of its log density, as an sd over the posterior of theta; infinite if that cannot be sampled.
    failures: probable thetas at which the latent approximation broke down.
    open_tails: hyperparameters whose posterior had not fallen off where the search ended.
    lost_ridge: those along a ridge that curves too sharply to be followed.
    second_mode: the heaviest that was left out, if it matters.
    exact_test: made only of a small model whose approximation was in doubt.
    """

    correction: Correction
    evaluations: int
    mode_distance: float = 0.0
    surrogate_error: float = 0.0
    failures: int = 0
    open_tails: tuple[int, ...] = ()
    lost_ridge: tuple[int, ...] = ()
    second_mode: SecondMode | None = None
    exact_test: ExactTest | None = None
