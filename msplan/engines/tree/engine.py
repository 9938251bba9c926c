"""Solve the relaxation over the tree, certify its prices and round its solution."""

from typing import TYPE_CHECKING

from msplan.engines.rounding.engine import offer_relaxed
from msplan.engines.tuning import FIRST_PLAN_WORK, NEARLY, REPORT_WORK, ROUND_AT
from msplan.model.model import Prices
from msplan.model.split import rank_region
from msplan.search import kernels
from msplan.search.run import Run
from msplan.search.work import UNIT
from msplan.solvers import background

if TYPE_CHECKING:
    from msplan.engines.tree.solver import TreeSolver

FINEST = 1e-9  # error, below which arithmetic gains nothing


def relax_by_tree(run: Run) -> None:
    """On several ranks, each holds and eliminates its own subtrees."""
    if not (solver := _tree_solver(run)):
        return
    program, limits, serving = solver.program, run.limits, run.planner.ticks / UNIT
    bound_at, round_at = 1e-2, ROUND_AT * run.target
    best, rounded, reported, started = None, None, limits.work, limits.work
    for error in solver.errors():
        run.progress.iteration += 1
        halt = run.finished(run.serving_seconds())
        if limits.is_spent:
            return
        due = error <= bound_at and limits.work - reported > max(REPORT_WORK, 2 * serving)
        if error <= round_at or due or (halt and (best is None or error < best.error)):
            best, bound_at, reported = solver.solution(), error / 5, limits.work
            late = rounded is None and reported - started > max(FIRST_PLAN_WORK, 10 * serving)
            run.bound.certify_duals(program, best.duals)
            if (error <= round_at or (late and error > NEARLY * round_at)) and run.worth_serving():
                offer_relaxed(run, program, best)
                rounded, round_at = best, min(round_at, error / 3)
                # Going on can win back twice the error at best: once in the bound, once in the plan.
                halt |= run.gap - 4 * error > run.target and error < min(run.gap, 0.01) / 50
            run.record()
        if not run.incumbent.plan and run.progress.iteration % 5 == 0:
            _refuse_divergence(run, run.bound.prices_from(program, solver.solution().duals))
        if halt or run.proven or error < FINEST:
            break
    best = best or solver.solution()
    if best is not rounded and run.worth_serving():
        offer_relaxed(run, program, best)


def _tree_solver(run: Run) -> "TreeSolver | None":
    from msplan.engines.tree.solver import TreeSolver

    workers, spend = run.workers, run.limits.spend
    if workers.ranks > 1:
        share = run.model.share
        region = share.region if share.is_split else rank_region(run.instance.tree, workers.rank, workers.ranks)
        program = run.capped_program(region)
        return None if workers.any(not kernels.ready(run, kernels.TREE)) else TreeSolver(program, workers, spend)
    building = background.start(lambda: TreeSolver(run.capped_program(), workers, spend))
    return (
        building.result() if kernels.ready(run, kernels.TREE) and background.finishes(building, run.must_halt) else None
    )


def _refuse_divergence(run: Run, prices: Prices) -> None:
    """The duals of an infeasible relaxation grow without end, and so does the bound that they prove."""
    from msplan.engines.infeasibility.conflict import conflict_from_prices

    bound = run.bound.certify(prices)
    error = conflict_from_prices(run.model, prices, bound)
    if not run.model.share.workers.any(not error) and error:
        if run.model.share.is_split and run.widen():  # the rule to blame may be in any share
            error = conflict_from_prices(run.model, run.bound.prices, bound) or error
        raise error
