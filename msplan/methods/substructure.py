"""The paper's substructure: with flows and excesses held, the least units and thresholds have a closed form."""

from typing import NamedTuple

import numpy as np

from msplan.methods.direct import kernels_ready
from msplan.methods.program import Relaxed
from msplan.methods.run import Run
from msplan.problem.arrays import Floats
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.problem.plan import Plan, capacity_cost, facility_load
from msplan.problem.risk import mean_weights, tail_limits, tail_totals, value_at_risk
from msplan.structure.capacity import least_thresholds, least_units
from msplan.structure.transport import Transport

SIMPLEX_FLOWS = 150_000  # a vertex, as in the paper, is worth a second of simplex
ACCURACY = 1e-7  # of the tree solver beyond that
SOLVER_DUST = 1e-7  # units that a solver's tolerance adds, and that must not be rounded up


class Usage(NamedTuple):
    """What the substructure holds fixed."""

    load: Floats  # (nodes, facilities)
    service: Floats  # (nodes,) cost of flows and shortage
    excess: Floats  # (nodes,) cost above the parent's threshold


def excess_over(instance: Instance, node_cost: Floats, thresholds: Floats) -> Floats:
    return np.r_[0.0, np.maximum(node_cost[1:] - thresholds[instance.tree.parent[1:]], 0)]


def plan_usage(instance: Instance, plan: Plan, thresholds: Floats | None = None) -> Usage:
    """Without `thresholds`, the optimal ones at the lower quantile."""
    thresholds = value_at_risk(instance, plan.node_cost) if thresholds is None else thresholds
    service = plan.node_cost - capacity_cost(instance, plan.units)
    return Usage(facility_load(instance, plan.flows), service, excess_over(instance, plan.node_cost, thresholds))


def relaxed_usage(run: Run) -> Usage | None:
    """Solve the run's relaxation and certify its bound. None if the run must halt first."""
    if (relaxed := _relax(run)) is None:
        return None
    run.certify(relaxed.prices)
    instance, units = run.instance, np.maximum(relaxed.units[run.decisions.of_node], 0)
    flows, service, _ = Transport(instance).serve(np.arange(len(units)), units, run.team)
    load = facility_load(instance, flows) - SOLVER_DUST * instance.unit_capacity[instance.tree.stage]
    cost = capacity_cost(instance, units) + service
    return Usage(np.maximum(load, 0), service, excess_over(instance, cost, value_at_risk(instance, cost)))


def envelope(instance: Instance, decisions: Decisions, usage: Usage) -> tuple[Floats, Floats]:
    """Proposition 2: the least whole units (decisions, facilities) and thresholds (parents,) for `usage`."""
    units = np.minimum(least_units(instance, decisions, usage.load), instance.max_units)
    return units, least_thresholds(instance, units[decisions.of_node], usage.service, usage.excess)


def stated_cost(instance: Instance, units: Floats, thresholds: Floats, usage: Usage) -> float:
    """The extensive form's objective, which passes the exact cost unless the thresholds are optimal."""
    cost = mean_weights(instance) @ (capacity_cost(instance, units) + usage.service)
    return float(cost + tail_totals(instance) @ thresholds + tail_limits(instance) @ usage.excess)


def _relax(run: Run) -> Relaxed | None:
    if run.flows <= SIMPLEX_FLOWS:
        from msplan.methods import highs
        from msplan.methods.matrix import extensive_matrix

        return highs.relax(run.program, extensive_matrix(run.program), run.must_halt)
    if not kernels_ready(run):
        return None
    from msplan.methods.interior.solver import TreeSolver

    relaxed = TreeSolver(run.program, run.team).solve(None, ACCURACY, run.must_halt)
    return None if run.must_halt() else relaxed
