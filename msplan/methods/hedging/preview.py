"""Prices for the top of the tree, where the bundles must agree, from solving only its first stages."""

from dataclasses import replace

from msplan.methods.interior.solver import TreeSolver
from msplan.methods.program import build_program
from msplan.methods.run import Run
from msplan.problem.decisions import decision_map
from msplan.problem.instance import Instance
from msplan.problem.tree import Tree
from msplan.structure.bound import Prices
from msplan.structure.cover import Cuts

SHARE = 1 / 4  # of a rank's nodes, at most
ACCURACY = 1e-6


def preview(run: Run) -> None:
    """Certify the first stages' optimal prices, followed by the run's own. Every rank does the same small solve."""
    tree = run.instance.tree
    stages = sum(level.stop <= SHARE * len(tree) / run.team.ranks for level in tree.levels)
    if stages < 2:
        return
    top = _first_stages(run.instance, stages)
    decisions = decision_map(top.tree, run.model)
    cuts = Cuts._make(part[: len(decisions)] for part in run.cuts)
    found = TreeSolver(build_program(top, decisions, cuts), run.team).solve(None, ACCURACY, run.must_halt).prices
    prices = Prices._make(part.copy() for part in run.prices)
    for whole, part in zip(prices, found, strict=True):
        whole[: len(part)] = run.team.total(part * (run.team.rank == 0))
    run.certify(prices)


def _first_stages(instance: Instance, stages: int) -> Instance:
    tree, nodes = instance.tree, instance.tree.levels[stages - 1].stop
    by_stage = ("cost", "maintenance_cost", "unit_capacity", "build_cost", "risk_weight", "confidence")
    return replace(
        instance,
        tree=Tree(tree.nodes[:nodes], tree.parent[:nodes], tree.stage[:nodes], tree.conditional[:nodes]),
        demand=instance.demand[:nodes],
        **{name: getattr(instance, name)[:stages] for name in by_stage},
    )
