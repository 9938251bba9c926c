"""A bundle's subproblem in the tree solver."""

from collections.abc import Callable

from msplan.methods.interior.solver import TreeSolver
from msplan.methods.program import Penalty, Program, Relaxed
from msplan.structure.team import Team


class TreeBundle:
    def __init__(self, program: Program, team: Team) -> None:
        self.solver = TreeSolver(program, team)

    def solve(self, penalty: Penalty, tolerance: float, halt: Callable[[], bool]) -> Relaxed:
        """The best iterate, at `tolerance` unless the solver halts or stalls first."""
        best = None
        for error in self.solver.iterate(penalty):
            done = error <= tolerance or halt()
            if best is None or ((done or error < best.error / 10) and error < best.error):
                best = self.solver.solution()
            if done:
                break
        return best or self.solver.solution()
