"""Load every kernel by taking a step on the smallest instance."""

from itertools import islice

from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.model.program import build_program
from msplan.problem.instance import Instance
from msplan.solvers.tree import flows
from msplan.solvers.tree.solver import TreeSolver


def warm_up() -> None:
    if not flows.correct.signatures:
        instance = Instance.from_arrays(
            parent=[-1], probability=1, demand=1, cost=[[1]], maintenance_cost=1, unit_capacity=1
        )
        program = build_program(build_model(instance, decision_map(instance.tree, "multistage")))
        list(islice(TreeSolver(program).errors(), 2))
