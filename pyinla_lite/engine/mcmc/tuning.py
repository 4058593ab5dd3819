"""What the moves learn during warm-up."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass
class StepSize:
    """Stochastic approximation of the step at which a move is accepted `target` of the time."""

    value: float
    target: float
    most: float
    count: int = 0
    acceptance: float = 0.5

    def accept(self, log_ratio: float, rng: np.random.Generator, adapt: bool) -> bool:
        chance = math.exp(min(log_ratio, 0)) if log_ratio == log_ratio else 0.0
        self.acceptance += 0.02 * (chance - self.acceptance)
        if adapt:
            self.count += 1
            self.value = min(self.value * math.exp(2 * (chance - self.target) / (self.count + 3) ** 0.65), self.most)
        return rng.random() < chance

    def path(self, length: float, most_steps: int, rng: np.random.Generator) -> tuple[int, float]:
        """A number of steps and their size; the size varies, so that no region is too stiff for every path."""
        steps = min(math.ceil(length / self.value - 1e-9), most_steps)
        return steps, min(self.value, length / steps) * rng.uniform(0.6, 1.25)
