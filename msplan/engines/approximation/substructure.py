"""The paper's substructure: with flows and excesses held, the least units and thresholds have a closed form."""

from typing import NamedTuple

import numpy as np

from msplan.model.model import Model
from msplan.model.program import Relaxed
from msplan.model.translation import stock_of
from msplan.problem.arrays import Floats, ratio
from msplan.problem.plan import Plan, facility_load
from msplan.problem.schedule import capacity_cost
from msplan.problem.tolerance import round_up
from msplan.search import kernels
from msplan.search.run import Run
from msplan.solvers.transport import Transport

SIMPLEX_FLOWS = 150_000  # a vertex, as in the paper, is worth a second of simplex
ACCURACY = 1e-7  # of the tree solver beyond that
SOLVER_DUST = 1e-7  # units that a solver's tolerance adds, and that must not be rounded up


class Usage(NamedTuple):
    """What the substructure holds fixed."""

    load: Floats  # (nodes, facilities)
    service: Floats  # (nodes,) cost of flows and shortage
    excess: Floats  # (nodes,) cost above the parent's threshold


def plan_usage(model: Model, plan: Plan, thresholds: Floats | None = None) -> Usage:
    """Without `thresholds`, the optimal ones at the lower quantile."""
    service = plan.node_cost - capacity_cost(model.instance, plan.schedule)
    return Usage(facility_load(model.instance, plan.flows)[:, 0], service, _excess(model, plan.node_cost, thresholds))


def relaxed_usage(run: Run) -> Usage | None:
    """Solve the run's relaxation and certify its bound. None if the run must halt first."""
    if (relaxed := _relax(run)) is None:
        return None
    run.bound.certify_duals(run.program, relaxed.duals)
    model, stock = run.model, stock_of(run.model, run.program, relaxed.values)
    units = model.design.in_service(stock)
    flows, service, _ = Transport(run.model.service).serve(np.arange(len(units)), units, run.workers)
    load = facility_load(model.instance, flows)[:, 0] - SOLVER_DUST * model.service.size
    return Usage(np.maximum(load, 0), service, _excess(model, model.design.cost(stock) + service))


def envelope(model: Model, usage: Usage) -> tuple[Floats, Floats]:
    """Proposition 2: the least whole stock for `usage`, and the least thresholds (parents,) that leave its excess."""
    design, tree = model.design, model.instance.tree
    stock = design.settled(design.least_stock(round_up(ratio(usage.load, model.service.size))))
    thresholds = np.full(tree.parents, -np.inf)
    np.maximum.at(thresholds, tree.parent[1:], (design.cost(stock) + usage.service - usage.excess)[1:])
    return stock, thresholds


def stated_cost(model: Model, stock: Floats, thresholds: Floats, usage: Usage) -> float:
    """The extensive form's objective, which passes the exact cost unless the thresholds are optimal."""
    tree = model.instance.tree
    on_mean, on_threshold, on_excess = (part[tree.stage] for part in model.risk.blend)
    blended = on_mean * (model.design.cost(stock) + usage.service) + on_excess * usage.excess
    return float(tree.probability @ (blended + on_threshold * np.r_[0.0, thresholds[tree.parent[1:]]]))


def _excess(model: Model, node_cost: Floats, thresholds: Floats | None = None) -> Floats:
    thresholds = model.risk.thresholds(node_cost) if thresholds is None else thresholds
    return np.r_[0.0, np.maximum(node_cost[1:] - thresholds[model.instance.tree.parent[1:]], 0)]


def _relax(run: Run) -> Relaxed | None:
    program = run.capped_program()
    if run.flows <= SIMPLEX_FLOWS:
        from msplan.engines.simplex import vertex

        return vertex(run, program)
    if not kernels.ready(run, kernels.TREE):
        return None
    from msplan.engines.tree.solver import TreeSolver

    relaxed = TreeSolver(program, run.workers, run.limits.spend).solve(None, ACCURACY, run.must_halt)
    return None if run.must_halt() else relaxed
