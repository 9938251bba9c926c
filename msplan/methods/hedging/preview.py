"""Prices for the top of the tree, where the bundles must agree, from solving only its first stages."""

import numpy as np

from msplan.model.parts import restrict
from msplan.model.program import build_program
from msplan.model.translation import duals_of
from msplan.runtime.run import Run
from msplan.solvers.tree.solver import TreeSolver

SHARE = 1 / 4  # of a rank's nodes, at most
ACCURACY = 1e-6


def preview(run: Run) -> None:
    """Certify the first stages' optimal prices, followed by the run's own. Every rank does the same small solve."""
    tree, workers = run.instance.tree, run.workers
    stages = sum(level.stop <= SHARE * len(tree) / workers.ranks for level in tree.levels)
    if stages < 2:
        return
    top = restrict(build_program(run.model, stages).capped(run.cost), np.arange(len(tree))[tree.levels[stages - 1]])
    found = TreeSolver(top.program, workers).solve(None, ACCURACY, run.must_halt).duals
    duals = duals_of(run.model, run.program, run.prices)
    # The risk's rows come last and stage by stage, so those of the first stages have the same places in both programs.
    for whole, places, part in zip(duals, (top.rows, top.nodes, top.nodes), found, strict=True):
        whole[places] = workers.total(part * (workers.rank == 0))
    run.certify_duals(duals)
