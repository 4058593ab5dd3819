"""One of our figures beside the figure that it should match."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """It passes if `ours` is within `tolerance` of `reference`.

    With no reference the figure is only shown. `known_miss` explains a difference that is understood and is not a
    fault of ours: the row is then printed as a miss with that reason, and does not fail the run.
    """

    study: str
    quantity: str
    ours: float
    reference: float | None = None
    tolerance: float = 0.0
    source: str = ""
    known_miss: str = ""

    @property
    def agrees(self) -> bool:
        return self.reference is None or abs(self.ours - self.reference) <= self.tolerance
