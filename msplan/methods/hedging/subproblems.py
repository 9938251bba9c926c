"""This rank's bundles with their solvers, and all ranks' solutions merged into one over the whole tree."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from msplan.methods.hedging.bundles import shared_variables, split_scenarios
from msplan.methods.steps.relax import rounding_seconds
from msplan.model.parts import restrict
from msplan.model.program import Duals, Penalty, Program, Relaxed
from msplan.problem.arrays import Floats, ratio
from msplan.problem.errors import SolverError
from msplan.runtime.run import Run


class Solver(Protocol):
    def solve(self, penalty: Penalty, tolerance: float, halt: Callable[[], bool]) -> Relaxed | None: ...


class Subproblems:
    def __init__(self, run: Run) -> None:
        self.run, tree, self.program = run, run.instance.tree, run.capped_program()
        self.owner = owner = split_scenarios(tree, run.options.bundles or run.workers.ranks)
        leaves = np.arange(len(tree))[tree.leaves]
        self.count, self.shared = int(owner.max()) + 1, shared_variables(self.program, owner)
        self.bundles = {b: restrict(self.program, leaves[owner == b]) for b in run.workers.share(self.count)}
        # For each shared variable, its place among a bundle's own, or -1.
        self.places = {
            b: np.where(np.isin(self.shared, part.variables), np.searchsorted(part.variables, self.shared), -1)
            for b, part in self.bundles.items()
        }
        self.failure = ""
        self._solvers = {b: self._solver(part.program) for b, part in self.bundles.items()}
        self._solutions: dict[int, Relaxed] = {}

    def _solver(self, program: Program) -> Solver:
        run = self.run
        if run.options.solver is not None:
            from msplan.solvers.pyomo.solver import PyomoSolver

            return PyomoSolver(program, run.options.solver)
        from msplan.solvers.tree.solver import TreeSolver

        return TreeSolver(program, run.workers)

    def solve(self, b: int, weights: Floats, centre: Floats, rho: Floats, tolerance: float) -> Floats:
        """Bundle `b`'s hedged vector, which is `centre` wherever the bundle has no say."""
        places, reserve = self.places[b], rounding_seconds(self.run)
        held = places >= 0
        penalty = Penalty(places[held], weights[held], centre[held], rho[held])
        try:
            solution = self._solvers[b].solve(penalty, tolerance, lambda: self.run.must_halt(reserve))
        except SolverError as error:
            solution, self.failure = None, str(error)
        if solution is None:
            self._solutions.pop(b, None)
            return centre.copy()
        self._solutions[b], vector = solution, centre.copy()
        vector[held] = solution.values[places[held]]
        return vector

    def merge(self) -> Relaxed | None:
        """The average of the latest values and the expectation of the duals; None if a solve failed or was cut off."""
        program, workers = self.program, self.run.workers
        if workers.any(len(self._solutions) < len(self.bundles)):
            return None
        values, mass, wanted = np.zeros((3, len(program)))
        duals = Duals(np.zeros(len(program.rows)), np.zeros(program.service.size.shape), np.zeros(len(program.tree)))
        for b, part in self.bundles.items():
            solution, share = self._solutions[b], part.probability
            values[part.variables] += share * solution.values
            mass[part.variables] += share
            wanted[part.variables] += 1 if solution.vanishing is None else ~solution.vanishing
            for whole, places, own in zip(duals, (part.rows, part.nodes, part.nodes), solution.duals, strict=True):
                whole[places] += share * own
        values, mass, wanted = map(workers.total, (values, mass, wanted))
        return Relaxed(ratio(values, mass), Duals._make(map(workers.total, duals)), 0.0, wanted == 0)
