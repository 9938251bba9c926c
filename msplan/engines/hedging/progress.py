"""How far hedging is from the relaxation's optimum, and what follows from that."""

import math
from dataclasses import dataclass, field

PATIENCE = 20  # rounds in which the error must fall by a fifth, or the bound rise
EARLY, LATER_EVERY = 10, 5  # after so many rounds, only every so many pays for a plan and a polished bound


@dataclass
class Progress:
    """Whole units can leave a gap that no round closes, so the gap says little about hedging itself."""

    target: float
    enough: float  # the error at which to stop, as a share of the gap
    errors: list[float] = field(default_factory=list)  # what the residuals are worth, as a share of the bound
    bounds: list[float] = field(default_factory=list)

    @property
    def tolerance(self) -> float:
        """For the bundles' solves."""
        return self._tolerance(len(self.errors))

    @property
    def wants_review(self) -> bool:
        return len(self.errors) < EARLY or len(self.errors) % LATER_EVERY == 0

    def add(self, error: float, bound: float) -> None:
        self.errors.append(error / max(bound, 1e-300))
        self.bounds.append(bound)

    def is_over(self, gap: float) -> bool:
        """Whether the relaxation is solved as closely as matters beside the `gap`, or the rounds have stalled."""
        errors, bounds = self.errors, self.bounds
        # Bundles that were solved loosely can agree, and still be short of the optimum.
        reached = max(errors[-1], self._tolerance(len(errors) - 1) / 2) if errors else math.inf
        if reached < max(self.target / 10, self.enough * min(gap, 0.01)):
            return True
        if len(errors) <= PATIENCE or min(errors[-PATIENCE:]) < 0.8 * min(errors[:-PATIENCE]):
            return False
        return bounds[-1] <= bounds[-PATIENCE] * (1 + max(self.target, 1e-5) / 5)

    def _tolerance(self, rounds: int) -> float:
        """Loose while the bundles are far from agreeing, as they are early on."""
        early = min([self.target * 2 * 0.85**rounds, *(10 * error for error in self.errors[:rounds][-1:])])
        return max(early, 0.05 * self.target, 1e-8)
