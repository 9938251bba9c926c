"""This rank's bundles with their solvers, and all ranks' solutions merged into one over the whole tree."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from msplan.methods.direct import rounding_seconds
from msplan.methods.hedging.bundles import Bundle, find_shared, make_bundle, split_scenarios
from msplan.methods.program import Penalty, Program, Relaxed, build_program, choose_scale, largest_threshold
from msplan.methods.run import Run
from msplan.problem.arrays import Floats
from msplan.structure.bound import Prices
from msplan.structure.capacity import per_unit, useful_units


class Solver(Protocol):
    program: Program

    def solve(self, penalty: Penalty, tolerance: float, halt: Callable[[], bool]) -> Relaxed | None: ...


class Subproblems:
    def __init__(self, run: Run) -> None:
        self.run, instance = run, run.instance
        self.scale, self.limit = choose_scale(instance), useful_units(instance)
        self.owner = owner = split_scenarios(instance.tree, run.options.bundles or run.team.ranks)
        leaves = np.arange(len(instance.tree))[instance.tree.leaves]
        self.count, self.shared = int(owner.max()) + 1, find_shared(instance, run.decisions, owner)
        self.bundles = {
            b: make_bundle(instance, run.model, run.decisions, run.cuts, leaves[owner == b])
            for b in run.team.share(self.count)
        }
        self.places = {b: bundle.places(self.shared) for b, bundle in self.bundles.items()}
        self._solvers = {b: self._solver(bundle) for b, bundle in self.bundles.items()}
        self._solutions: dict[int, Relaxed] = {}

    def _solver(self, bundle: Bundle) -> Solver:
        run = self.run
        program = build_program(bundle.instance, bundle.decisions, bundle.cuts, self.scale, self.limit)
        if run.options.solver is not None:
            from msplan.methods.hedging.pyomo_bundle import PyomoBundle

            return PyomoBundle(program, run.options.solver, largest_threshold(run.instance, self.scale))
        from msplan.methods.interior.solver import TreeSolver

        return TreeSolver(program, run.team)

    def solve(self, b: int, weights: Floats, centre: Floats, rho: Floats, tolerance: float) -> Floats:
        """Bundle `b`'s hedged vector, which is `centre` wherever the bundle has no say."""
        places, reserve = self.places[b], rounding_seconds(self.run)
        held = places >= 0
        penalty = Penalty(places[held], weights[held], centre[held], rho[held])
        solution = self._solvers[b].solve(penalty, tolerance, lambda: self.run.must_halt(reserve))
        if solution is None:
            self._solutions.pop(b, None)
            return centre.copy()
        self._solutions[b] = solution
        return np.where(held, np.r_[solution.units.ravel(), solution.thresholds][places], centre)

    def merge(self) -> tuple[Floats, Prices] | None:
        """The average of the latest units and the expectation of the prices; None if a solve was cut off."""
        run = self.run
        if run.team.any(len(self._solutions) < len(self.bundles)):
            return None
        units, mass = np.zeros((len(run.decisions), len(run.instance.facilities))), np.zeros(len(run.decisions))
        prices = Prices._make(map(np.zeros_like, run.prices))
        for b, bundle in self.bundles.items():
            solution, at, share = self._solutions[b], bundle.whole_decisions, bundle.probability
            units[at] += share * solution.wish(self._solvers[b].program)
            mass[at] += share
            prices.tail[bundle.nodes] += share * solution.prices.tail
            prices.capacity[bundle.nodes] += share * solution.prices.capacity
            prices.cut[at] += share * solution.prices.cut
        return per_unit(run.team.total(units), run.team.total(mass)[:, None]), Prices._make(map(run.team.total, prices))
