"""`ef`: the extensive form in HiGHS, started from the rounded relaxation."""

from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from msplan.methods import background, highs
from msplan.methods.direct import relax_by_tree
from msplan.methods.matrix import Matrix, extensive_matrix
from msplan.methods.program import risk_terms
from msplan.methods.run import Run
from msplan.methods.search.method import improve
from msplan.problem.arrays import Floats
from msplan.problem.errors import SolverError
from msplan.structure.capacity import running_max
from msplan.structure.planning import complete_plan

PROHIBITIVE = 1e3  # times a whole plan's cost, for one unit's worth of demand
MOST_UNITS = 1e8  # HiGHS's tolerances cannot tell whole numbers from fractions much beyond this


def extensive_form(run: Run) -> None:
    if not run.options.plain:
        relax_by_simplex(run)
        improve(run)
    if not run.finished():
        branch_and_bound(run)


def relax_by_simplex(run: Run) -> None:
    try:
        relaxed = (matrix := _matrix(run)) and highs.relax(run.program, matrix, run.must_halt)
    except SolverError as error:
        run.log.event(f"{error} The tree solver takes over.")
        return relax_by_tree(run)
    if relaxed:
        run.iteration += 1
        run.certify(relaxed.prices)
        run.offer_rounded(relaxed.units)
        run.record()
    return None


def branch_and_bound(run: Run) -> None:
    """Search the whole-number model. Each solution found is served anew and costed exactly before it counts."""
    program = run.program
    if program.demand.sum(1).max() > MOST_UNITS:
        run.log.event("There are too many units for branch and bound to tell them apart.")
        return relax_by_simplex(run) if run.options.plain else None
    if not (matrix := _matrix(run)):
        return None
    run.log.event("Branch and bound; Ctrl-C or a time limit stops it and keeps the best plan.")
    cost, claimed = run.plan.objective / program.scale.money, run.claimed
    unit = min(highs.objective_unit(program), cost / 1e5)
    dearest = program.cost[np.isfinite(program.cost)].max(initial=0)
    tolerance = 1e-9 if dearest > cost else float(np.clip(run.target, 1e-8, 1e-6))
    solver = highs.load(
        matrix, True, unit, mip_rel_gap=0.99 * run.target, mip_abs_gap=0.0,
        mip_feasibility_tolerance=tolerance, random_seed=run.options.seed,
        threads=run.team.threads, time_limit=max(run.seconds_left, 0.0),
    )  # fmt: skip
    if not run.options.plain:
        start = highspy.HighsSolution()
        start.col_value = _as_columns(run, matrix)
        solver.setSolution(start)
    found: list[Floats] = []
    bounds: list[float] = []

    def watch(event: Any) -> None:
        bounds[:] = [event.data_out.mip_dual_bound]

    def keep(event: Any) -> None:
        found.append(np.array(event.data_out.mip_solution[: program.on_units.size]))

    def take_stock() -> bool:
        before = run.plan.objective, run.bound
        if count := len(found):
            _offer(run, found[count - 1])
            del found[:count]
        for bound in bounds[:]:
            run.claim(bound * unit * program.scale.money)
        if run.plan.objective < before[0] or run.bound > before[1]:
            run.iteration += 1
            run.record()
        return run.finished()

    solver.cbMipInterrupt.subscribe(watch)
    solver.cbMipImprovingSolution.subscribe(keep)
    outcome = highs.run_until(solver, take_stock)
    if outcome == highs.Outcome.kOptimal or outcome in highs.STOPPED:
        info = solver.getInfo()
        bounds[:] = [info.mip_dual_bound]
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found.append(np.array(solver.getSolution().col_value[: program.on_units.size]))
        run.must_halt(reserve=np.inf if outcome == highs.Outcome.kTimeLimit else 0.0)
    elif outcome is not None:
        run.log.event(f"HiGHS failed with {solver.modelStatusToString(outcome)!r}, so its bounds are dropped.")
        run.claimed, bounds[:] = claimed, []
        run.steps = [step._replace(lower_bound=min(step.lower_bound, run.bound)) for step in run.steps]
    if not take_stock() and outcome == highs.Outcome.kOptimal:
        run.log.event("HiGHS is done, but the data span too many orders of magnitude for it to prove the gap.")
    return None


def _matrix(run: Run) -> Matrix | None:
    """A prohibitive cost would multiply HiGHS's tolerances, so it is capped. Lower costs can only lower the bound."""
    program = run.program
    cap = PROHIBITIVE * run.plan.objective / program.scale.money
    capped = replace(program, cost=np.where(np.isfinite(program.cost), np.minimum(program.cost, cap), np.inf))
    return background.unless(run.must_halt, lambda: extensive_matrix(capped))


def _offer(run: Run, values: Floats) -> None:
    units = np.clip(values.reshape(run.program.on_units.shape).round(), run.program.lower, run.program.upper)
    run.offer(complete_plan(run.instance, run.decisions, running_max(run.decisions, units), run.team))


def _as_columns(run: Run, matrix: Matrix) -> Floats:
    """The best plan as a solution of the matrix."""
    program, plan, columns = run.program, run.plan, matrix.columns_of
    flows, amount = plan.flows, program.scale.amount
    dense = np.zeros((len(program.tree), *program.cost.shape[1:]))
    dense[flows.node, flows.facility, flows.customer] = flows.amount / amount
    dense[:, -1] = np.maximum(program.demand - dense.sum(1), 0)
    thresholds, excess = risk_terms(run.instance, plan, program.scale)
    values = np.zeros(len(matrix.objective))
    values[columns["units"]] = plan.units[run.decisions.first_node]
    values[columns["flows"]] = dense[matrix.routes]
    values[columns["thresholds"]] = thresholds
    values[columns["excess"]] = excess[matrix.risky]
    return values
