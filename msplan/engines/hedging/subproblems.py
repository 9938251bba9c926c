"""This rank's bundles with their solvers, and their solutions merged into one."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from msplan.model.parts import restrict
from msplan.model.program import Duals, Penalty, Program, Relaxed
from msplan.model.split import Region, bundle_span, split_scenarios
from msplan.problem.arrays import Bools, Floats, Ints, ratio
from msplan.problem.errors import SolverError
from msplan.search.run import Run
from msplan.search.work import pyomo_ticks


class Solver(Protocol):
    def solve(self, penalty: Penalty, tolerance: float, halt: Callable[[], bool]) -> Relaxed | None: ...


class Subproblems:
    """The *shared* nodes are the root and those that several bundles hold."""

    def __init__(self, run: Run) -> None:
        self.run, tree, workers = run, run.instance.tree, run.workers
        self.owner = split_scenarios(tree, run.options.bundles or max(workers.ranks, 2))
        self.count, (self.first, self.last) = int(self.owner.max()) + 1, bundle_span(tree, self.owner)
        self.shared, mine = (self.last > self.first) | (tree.stage == 0), workers.share(self.count)
        self.program = program = run.capped_program(Region.of((self.last >= mine.start) & (self.first < mine.stop)))
        leaves = np.arange(len(program.tree))[program.tree.leaves]
        self.bundles = {b: restrict(program, leaves[self.first[program.nodes[leaves]] == b]) for b in mine}
        self.places = {b: hedged_variables(part.program, self.shared) for b, part in self.bundles.items()}
        self.failure = ""
        self._solvers = {b: self._solver(part.program) for b, part in self.bundles.items()}
        self._solutions: dict[int, Relaxed] = {}

    def spans(self) -> dict[int, range]:
        """The ranks of each node that spans several, in the order of a walk from left to right."""
        ranks = self.run.workers.ranks
        rank_of = np.searchsorted(self.count * np.arange(ranks) // ranks, np.arange(self.count), "right") - 1
        low, high = rank_of[self.first], rank_of[self.last]
        nodes = sorted(np.flatnonzero(high > low).tolist(), key=lambda node: (self.first[node], node))
        return {node: range(low[node], high[node] + 1) for node in nodes}

    def _solver(self, program: Program) -> Solver:
        run = self.run
        if run.options.solver is not None:
            from msplan.solvers.pyomo.solver import PyomoSolver

            return PyomoSolver(program, run.options.solver)
        from msplan.engines.tree.solver import TreeSolver

        return TreeSolver(program, run.workers, run.limits.spend)

    def solve(self, b: int, weights: Floats, centre: Floats, rho: Floats, tolerance: float) -> Floats:
        """Bundle `b`'s hedged variables, or `centre` if the solve fails."""
        penalty, reserve = Penalty(self.places[b], weights, centre, rho), self.run.serving_seconds()
        try:
            solution = self._solvers[b].solve(penalty, tolerance, lambda: self.run.must_halt(reserve))
        except SolverError as error:
            solution, self.failure = None, str(error)
        if self.run.options.solver is not None:
            program = self.bundles[b].program
            self.run.limits.spend(pyomo_ticks(program.service.slots * len(program.service.supplier), len(centre)))
        if solution is None:
            self._solutions.pop(b, None)
            return centre.copy()
        self._solutions[b] = solution
        return solution.values[self.places[b]]

    def merge(self) -> Relaxed | None:
        """The latest values, averaged, and this rank's terms of the duals; None if a solve failed or was cut off."""
        program = self.program
        if self.run.workers.any(len(self._solutions) < len(self.bundles)):
            return None
        values, mass, wanted = np.zeros((3, len(program)))
        service = program.service
        duals = Duals._make(
            np.zeros(shape)
            for shape in (len(program.rows), service.size.shape, len(program.tree), service.links.level.shape)
        )
        for b, part in self.bundles.items():
            solution, share = self._solutions[b], part.probability
            values[part.variables] += share * solution.values
            mass[part.variables] += share
            wanted[part.variables] += 1 if solution.vanishing is None else ~solution.vanishing
            slots = service.slots_of(part.nodes)
            for whole, places, own in zip(duals, (part.rows, slots, part.nodes, slots), solution.duals, strict=True):
                whole[places] += share * own
        return Relaxed(ratio(values, mass), duals, 0.0, wanted == 0, mass)


def hedged_variables(program: Program, shared: Bools) -> Ints:
    """The variables of the `shared` nodes. Bundles need not agree on an excess, which follows from the rest."""
    return np.flatnonzero(shared[program.nodes[program.variables.owner]] & ~program.variable_labels.are("excess"))
