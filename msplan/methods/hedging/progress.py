"""How far hedging is from the relaxation's optimum, and what follows from that."""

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
        """For the bundles' solves. Early rounds are far from the optimum anyway."""
        return max(self.target * max(2 * 0.85 ** len(self.errors), 0.05), 1e-8)

    @property
    def wants_review(self) -> bool:
        return len(self.errors) < EARLY or len(self.errors) % LATER_EVERY == 0

    def add(self, error: float, bound: float) -> None:
        self.errors.append(error / max(bound, 1e-300))
        self.bounds.append(bound)

    def is_over(self, gap: float) -> bool:
        """Whether the relaxation is solved as closely as matters beside the `gap`, or the rounds have stalled."""
        errors, bounds = self.errors, self.bounds
        if errors and errors[-1] < max(self.target / 10, self.enough * min(gap, 0.01)):
            return True
        if len(errors) <= PATIENCE or min(errors[-PATIENCE:]) < 0.8 * min(errors[:-PATIENCE]):
            return False
        return bounds[-1] <= bounds[-PATIENCE] * (1 + max(self.target, 1e-5) / 5)
