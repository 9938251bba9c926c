"""What a study records of one instance. Every solve runs on one process, and leaves its gap in the record."""

import numpy as np

from msplan.analysis.compare import timed_solve
from msplan.analysis.optima import NoPlan
from msplan.analysis.value import value_on
from msplan.api.solve import solve_on
from msplan.problem.arrays import Floats
from msplan.problem.errors import SolverError
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.schedule import added_units, capacity_cost
from msplan.runtime.options import Options
from msplan.runtime.world import ONE_PROCESS
from msplan.studies.design import Row, Solver


def value(instance: Instance, _: Solver, options: Options, bounds_only: bool = False) -> Row:
    """The value of multistage and the paper's bounds on it, as shares of the two-stage cost."""
    found = value_on(
        ONE_PROCESS, instance, gap=options.gap, time_limit=options.time_limit, threads=options.threads,
        bounds_only=bounds_only, extras=False,
    )  # fmt: skip
    if not (isinstance(found.two_stage, Result) and found.paper_bounds) or isinstance(found.multistage, NoPlan):
        raise SolverError(f'a solve of "{instance.name}" ended without a plan. Allow the study more time.')
    cost = found.two_stage.objective
    row = _figures(found.two_stage, "two_stage_")
    if found.multistage:
        row |= _figures(found.multistage, "multistage_") | {"rvms": 1 - found.multistage.objective / cost}
    return row | {f"rvms_{name}": bound / cost for name, bound in found.paper_bounds._asdict().items()}


def ratio(instance: Instance, solver: Solver, options: Options) -> Row:
    """The approximation's cost over the best plan's."""
    best, rough = (solve_on(ONE_PROCESS, instance, solver.model, method, options) for method in ("auto", "approx"))
    return _figures(best, "best_") | _figures(rough, "approx_") | {"ratio": rough.objective / best.objective}


def timing(instance: Instance, solver: Solver, options: Options) -> Row:
    return solver._asdict() | _figures(timed_solve(ONE_PROCESS, instance, *solver, options))


def plan(instance: Instance, solver: Solver, options: Options) -> Row:
    """A plan's expected costs by kind, and for each stage what it adds and what it costs."""
    result, tree = timed_solve(ONE_PROCESS, instance, *solver, options), instance.tree
    maintenance = float(tree.probability @ capacity_cost(instance, result.plan.schedule))
    row = solver._asdict() | _figures(result)
    row |= {"maintenance_cost": maintenance, "operating_cost": result.expected_cost - maintenance}
    added, cost = added_units(instance, result.plan.schedule).sum(1), result.plan.node_cost
    for name, statistic, values in (("added", np.dot, added), ("mean_cost", np.dot, cost), ("p95_cost", p95, cost)):
        for t, level in enumerate(tree.levels, 1):
            row[f"{name}_{t}"] = float(statistic(tree.probability[level], values[level]))
    return row


def p95(probability: Floats, values: Floats) -> float:
    """The least value that is not passed with a probability of 95%."""
    order = np.argsort(values)
    return float(values[order][np.searchsorted(probability[order].cumsum(), 0.95 - 1e-12)])


def _figures(result: Result, prefix: str = "") -> Row:
    figures = {name: float(getattr(result, name)) for name in ("objective", "lower_bound", "gap", "seconds")}
    return {prefix + name: figure for name, figure in (figures | {"status": str(result.status)}).items()}
