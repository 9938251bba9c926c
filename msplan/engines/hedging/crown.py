"""Small solves of the top of the tree, where the bundles' prices agree worst. Every rank does the same."""

from typing import NamedTuple

import numpy as np

from msplan.engines.hedging.weights import LOOSE, penalties
from msplan.engines.tree.solver import TreeSolver
from msplan.model.model import Prices
from msplan.model.program import Duals, Penalty, Program, Relaxed
from msplan.model.split import Region
from msplan.model.translation import charges, prices_of
from msplan.problem.arrays import Bools, Floats, Ints, sum_by
from msplan.search.run import Run

SHARE = 1 / 4  # of a rank's nodes, at most


class Preview(NamedTuple):
    """Rough values of some of the whole program's variables."""

    source: Ints
    values: Floats


def preview(run: Run) -> Preview | None:
    """Solve the first stages as if the tree ended there, and certify their prices, followed by the run's own."""
    tree = run.instance.tree
    stages = sum(level.stop <= SHARE * len(tree) / run.workers.ranks for level in tree.levels)
    if stages < 2:
        return None
    top = run.capped_program(Region.of(tree.stage < stages), stages)
    found = run.workers.broadcast(
        TreeSolver(top, run.workers, run.limits.spend).solve(None, 0.3 * run.target, run.must_halt)
    )
    if run.out_of_work():
        return None
    run.bound.certify(prices_of(run.model, top, found.duals, run.bound.prices))
    # Of the risk's variables only the thresholds keep their places in a shorter tree, and nested ones look to its end.
    settled = top.variables.whole | (top.variable_labels.are("threshold") & (not run.model.risk.nested))
    return Preview(top.variables.source[settled], found.values[settled])


class Crown:
    """The shared nodes and, if they are few, their children."""

    def __init__(self, run: Run, shared: Bools) -> None:
        wider = shared | np.r_[True, shared[run.instance.tree.parent[1:]]]
        self.run, self.holds = run, wider if wider.sum() <= SHARE * len(wider) else shared
        self.program = run.capped_program(Region.of(self.holds))

    def total(self, program: Program, terms: Floats) -> Floats:
        """For each of the crown's variables, the sum over the ranks of their `terms` for their `program`'s."""
        inside = self.holds[program.nodes[program.variables.owner]]
        place = np.searchsorted(self.program.variables.source, program.variables.source[inside])
        return self.run.workers.total(sum_by(place, terms[inside], len(self.program)))

    def repriced(self, program: Program, merged: Relaxed) -> Prices:
        """The `merged` prices below the crown, and the best ones for the crown given what those pay for its variables.

        The bundles' own prices at a shared node are off by as much as the bundles still disagree there.
        """
        run, top, below = self.run, self.program, ~self.holds[program.nodes]
        (rows, capacity, ceiling, links), mass = merged.duals, np.asarray(merged.mass)
        capacity = capacity * program.service.by_slot(below)[:, None]
        paid = charges(program, Duals(rows * below[program.host], capacity, ceiling * below, links))
        centre = self.total(program, merged.values * mass) / self.total(program, mass)
        free, rho = np.flatnonzero(~top.variables.whole & ~top.variable_labels.are("excess")), np.zeros(len(top))
        rho[free] = LOOSE * penalties(top, free, top.guess.value[free])
        penalty = Penalty(np.arange(len(top)), -self.total(program, paid), centre, rho)
        found = TreeSolver(top, run.workers, run.limits.spend).solve(penalty, run.target, run.must_halt)
        prices = run.bound.prices_from(program, merged.duals)
        return prices_of(run.model, top, run.workers.broadcast(found.duals), prices)
