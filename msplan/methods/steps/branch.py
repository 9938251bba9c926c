"""Branch and bound on the extensive form, in HiGHS."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from msplan.bounds.cuts import with_covers
from msplan.methods.steps.relax import refuse_conflict
from msplan.methods.steps.strengthen import strong_matrix
from msplan.model.matrix import FlowColumns, Matrix, extensive_form
from msplan.model.model import Model
from msplan.model.program import Program, build_program
from msplan.model.translation import stock_of, values_of
from msplan.problem.arrays import Floats
from msplan.problem.plan import Plan, unmet_demand
from msplan.runtime.run import Run
from msplan.solvers import background, highs

MOST_UNITS = 1e8  # HiGHS's tolerances cannot tell whole numbers from fractions much beyond this
MOST_REPEATS = 20
# A restart drops cuts that took long to find, and these heuristics seldom beat the plan that HiGHS is given.
TUNING: dict[str, Any] = {"mip_allow_restart": False} | {
    f"mip_heuristic_run_{name}": False for name in ("rins", "root_reduced_cost", "feasibility_jump")
}


def countable(run: Run) -> bool:
    if run.program.service.demand.sum(1).max() <= MOST_UNITS:
        return True
    run.log.event("There are too many units for branch and bound to tell them apart.")
    return False


def branch_and_bound(
    run: Run,
    most_nodes: int | None = None,
    give_up: Callable[[], bool] = lambda: False,
    meanwhile: highs.Meanwhile | None = None,
) -> bool:
    """Search the whole-number model, and return whether it gave up.

    Each solution found is served anew and checked before it counts.
    """
    run.log.event("Branch and bound; Ctrl-C or a time limit stops it and keeps the best plan.")
    model, program = run.model, run.program
    for _ in range(MOST_REPEATS):
        cost = run.cost
        if (stock := _search(run, program.capped(cost), most_nodes, give_up, meanwhile)) is None or run.finished():
            return give_up()
        # HiGHS is done and the gap is open: it took a sliver for served, or a poor plan left costs far too large.
        tighter = _excluding(run, model, stock)
        if tighter is model and run.cost > cost / 10:
            break
        model, program = tighter, build_program(tighter)
    run.log.event("HiGHS is done, but the data span too many orders of magnitude for it to prove the gap.")
    return False


def _search(
    run: Run, program: Program, most_nodes: int | None, give_up: Callable[[], bool], meanwhile: highs.Meanwhile | None
) -> Floats | None:
    """One run of HiGHS. Returns its stock if it ends with an optimum."""
    future = background.start(lambda: _matrix(run, program, lambda: run.must_halt() or give_up()))
    if not background.finishes(future, lambda: run.must_halt() or give_up()):
        return None
    (matrix, flows), money, claimed = future.result(), program.scale.money, run.claimed
    cost = run.cost / money
    unit = min(highs.objective_unit(program), cost / 1e5 or 1)
    tolerance = 1e-9 if flows.price.max(initial=0) > cost else float(np.clip(run.target, 1e-8, 1e-6))
    tuning = ({} if run.options.plain else TUNING) | ({} if most_nodes is None else {"mip_max_nodes": most_nodes})
    solver = highs.load(
        matrix, True, unit, mip_rel_gap=0.99 * run.target, mip_abs_gap=0.0,
        mip_feasibility_tolerance=tolerance, random_seed=run.options.seed, threads=run.workers.threads,
        time_limit=max(run.seconds_left, 0.0), **tuning,
    )  # fmt: skip
    if run.plan and not run.options.plain:
        start = highspy.HighsSolution()
        start.col_value = _as_columns(run.model, program, run.plan, flows)
        solver.setSolution(start)
    found: list[Floats] = []
    bounds: list[float] = []
    stock = None

    def watch(event: Any) -> None:
        bounds[:] = [event.data_out.mip_dual_bound]

    def keep(event: Any) -> None:
        found.append(np.array(event.data_out.mip_solution[: len(program)]))

    def collect() -> bool:
        nonlocal stock
        before = run.cost, run.bound
        if count := len(found):
            stock = stock_of(run.model, program, found[count - 1].round())
            run.offer_stock(stock)
            del found[:count]
        for bound in bounds[:]:
            run.claim(bound * unit * money)
        if run.cost < before[0] or run.bound > before[1]:
            run.iteration += 1
            run.record()
        return run.finished() or give_up()

    solver.cbMipInterrupt.subscribe(watch)
    solver.cbMipImprovingSolution.subscribe(keep)
    outcome = highs.run_until(solver, collect, meanwhile)
    if outcome == highs.Outcome.kOptimal or outcome in highs.STOPPED:
        info = solver.getInfo()
        bounds[:] = [
            info.mip_dual_bound
            if matrix.whole.any()
            else info.objective_function_value * (outcome not in highs.STOPPED)
        ]
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            found.append(np.array(solver.getSolution().col_value[: len(program)]))
        run.must_halt(reserve=np.inf if outcome == highs.Outcome.kTimeLimit else 0.0)
    elif outcome is not None:
        refuse_conflict(run, whole=True)
        run.log.event(f"HiGHS failed with {solver.modelStatusToString(outcome)!r}, so its bounds are dropped.")
        run.claimed, bounds[:] = claimed, []
        run.steps = [step._replace(lower_bound=min(step.lower_bound, run.bound)) for step in run.steps]
    collect()
    return stock if outcome == highs.Outcome.kOptimal else None


def _matrix(run: Run, program: Program, halt: Callable[[], bool]) -> tuple[Matrix, FlowColumns]:
    if not run.options.plain:
        return strong_matrix(run.model, program, halt)
    build, flows = extensive_form(program)
    return build.finish(program.offset), flows


def _excluding(run: Run, model: Model, stock: Floats) -> Model:
    """The model with cover rows against the groups of customers that `stock` leaves short, if there are any."""
    units = model.design.in_service(stock)
    found = {node: group for node, held in enumerate(units) if (group := run.planner.transport.bottleneck(node, held))}
    if not found:
        return model
    customers, facilities, _ = map(np.array, zip(*found.values(), strict=True))
    return with_covers(model, np.array(list(found)), customers, facilities)


def _as_columns(model: Model, program: Program, plan: Plan, columns: FlowColumns) -> Floats:
    """A plan as a solution of the matrix."""
    service, flows, shape = program.service, plan.flows, (*program.service.demand.shape, program.service.facilities + 1)
    keys = np.ravel_multi_index((columns.node, service.customer[columns.arc], service.supplier[columns.arc]), shape)
    amounts = np.where(service.is_route[columns.arc], 0, unmet_demand(model.instance, flows).ravel()[keys // shape[2]])
    amounts[np.searchsorted(keys, np.ravel_multi_index((flows.node, flows.customer, flows.facility), shape))] = (
        flows.amount
    )
    return np.r_[values_of(model, program, model.stock(plan.schedule), plan.node_cost), amounts / program.scale.amount]
