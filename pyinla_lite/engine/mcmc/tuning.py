"""What the moves learn during warm-up."""

import math
from dataclasses import dataclass

import numpy as np

MEMORY = 50  # Moves, over which the rate of acceptance is averaged.
DECAY = 0.65  # Of the adaptation, which converges for a power between a half and one (Robbins and Monro 1951).
JITTER = (0.6, 1.25)  # A step's size varies by these factors, so that no region is too stiff for every path.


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
        self.acceptance += (chance - self.acceptance) / MEMORY
        if adapt:
            self.count += 1
            self.value = min(self.value * math.exp(2 * (chance - self.target) / (self.count + 3) ** DECAY), self.most)
        return rng.random() < chance

    def path(self, length: float, most_steps: int, rng: np.random.Generator) -> tuple[int, float]:
        """A number of steps, and their size."""
        steps = min(math.ceil(length / self.value - 1e-9), most_steps)
        return steps, min(self.value, length / steps) * rng.uniform(*JITTER)
