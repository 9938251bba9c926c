"""One stage: a problem for each kind of outcome, and the cuts that they all share."""

from collections.abc import Iterable

import numpy as np

from msplan.engines.sddip.formulation import Form
from msplan.engines.sddip.problem import Answer, Cut, Problem, Settings
from msplan.problem.arrays import Floats


class Stage:
    """Outcomes that differ only in the bounds of their rows and in a constant cost share one problem."""

    def __init__(self, forms: Iterable[Form], settings: Settings) -> None:
        self.cuts: list[Cut] = []
        self._outcomes: list[tuple[Problem, Floats, Floats, float]] = []
        self._problems: dict[bytes, Problem] = {}
        for form in forms:
            matrix = form.matrix
            parts = (
                matrix.objective,
                matrix.entries.indptr,
                matrix.entries.indices,
                matrix.entries.data,
                np.array(matrix.entries.shape),
            )
            key = b"".join(part.tobytes() for part in parts)
            problem = self._problems[key] = self._problems.get(key) or Problem(form, settings)
            self._outcomes.append((problem, matrix.row_lower, matrix.row_upper, matrix.offset))
        first = self._outcomes[0][0]
        self.form, self.given_range = first.form, first.given_range  # whose states are laid out as all the others'

    @property
    def solves(self) -> int:
        return sum(problem.solves for problem in self._problems.values())

    @property
    def convex(self) -> bool:
        """Whether the stage has no whole numbers to choose."""
        return not len(self._outcomes[0][0].whole)

    def solve(self, outcome: int, given: Floats, whole: bool) -> Answer:
        """The stage's problem after the state `given`, with whole units or relaxed."""
        return self._set_to(outcome).solve(given, whole)

    def solve_priced(self, outcome: int, given: Floats, slope: Floats) -> Answer:
        """The Lagrangian: the stage picks any state before it, and pays `slope . (given - that state)`."""
        return self._set_to(outcome).solve_priced(given, slope)

    def add(self, cut: Cut) -> None:
        for problem in self._problems.values():
            problem.add(cut)
        self.cuts.append(cut)

    def _set_to(self, outcome: int) -> Problem:
        problem, lower, upper, offset = self._outcomes[outcome]
        problem.set_outcome(lower, upper, offset)
        return problem
