"""Solve the relaxation, certify its prices and round its solution."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from msplan.model.matrix import extensive_matrix
from msplan.model.model import Prices
from msplan.model.split import rank_region
from msplan.problem.errors import SolverError
from msplan.runtime.run import Run
from msplan.solvers import background

if TYPE_CHECKING:
    from msplan.solvers.tree.solver import TreeSolver

SMALL = 20_000  # flows up to which simplex is done before the compiled kernels are loaded
SECONDS_PER_FLOW = 1.5e-7  # of rounding, to keep it within a time limit
FIRST_PLAN_SECONDS = 10  # a solve this long rounds once on the way, to have a good plan in hand
NEARLY = 10  # times the error at which it rounds anyway; from there on it waits for that
REPORT_SECONDS = 4  # between bounds that only show progress
FINEST = 1e-9


def relax_by_simplex(run: Run) -> None:
    from msplan.solvers import highs

    program = run.capped_program()
    try:
        matrix = background.unless(run.must_halt, lambda: extensive_matrix(program))
        relaxed = matrix and highs.relax(program, matrix, run.must_halt)
    except SolverError as error:
        refuse_conflict(run, whole=False)
        run.log.event(f"{error} The tree solver takes over.")
        return relax_by_tree(run)
    if relaxed:
        run.iteration += 1
        run.certify_duals(program, relaxed.duals)
        run.offer_relaxed(program, relaxed)
        run.record()
    return None


def refuse_conflict(run: Run, whole: bool) -> None:
    """After a solver has failed without a plan: raise InfeasibleError if the rules are to blame."""
    from msplan.heuristics.conflict import find_conflict

    if not run.plan and (error := find_conflict(run.model, run.program, whole, run.must_halt)):
        raise error


def explain_no_plan(run: Run) -> None:
    """After a method has ended without a plan: raise InfeasibleError on every rank if the rules are to blame."""
    from msplan.heuristics.conflict import conflict_from_prices

    with run.alone() as first:
        if first:
            if error := conflict_from_prices(run.model, run.prices, run.bound):
                raise error
            refuse_conflict(run, whole=run.flows <= SMALL)


def relax_by_tree(run: Run) -> None:
    """On several ranks, each holds and eliminates its own subtrees."""
    if not (solver := _tree_solver(run)):
        return
    program, workers, reserve, started = solver.program, run.workers, rounding_seconds(run), run.seconds
    # The solver's estimate runs a few times above the gap that rounding leaves.
    bound_at, round_at = 1e-2, 3.5 * run.target
    best, rounded, reported = None, None, run.seconds
    for error in solver.errors():
        run.iteration += 1
        clock = (
            run.must_halt(reserve),
            run.seconds - reported > max(REPORT_SECONDS, 2 * reserve),
            run.seconds - started > max(FIRST_PLAN_SECONDS, 10 * reserve),
        )
        halt, due, overdue = map(bool, workers.total(np.array(clock, float)))
        if error <= round_at or (due and error <= bound_at) or (halt and (best is None or error < best.error)):
            best, bound_at = solver.solution(), error / 5
            run.certify_duals(program, best.duals)
            overdue &= rounded is None and error > NEARLY * round_at
            if (error <= round_at or overdue) and not run.proven:
                run.offer_relaxed(program, best)
                rounded, round_at = best, min(round_at, error / 3)
                # Going on can win back twice the error at best: once in the bound, once in the plan.
                halt |= run.gap - 4 * error > run.target and error < min(run.gap, 0.01) / 50
            run.record()
            reported = run.seconds
        if not run.plan and run.iteration % 5 == 0:
            _refuse_divergence(run, run.prices_from(program, solver.solution().duals))
        if halt or run.finished() or error < FINEST:
            break
    best = best or solver.solution()
    if best is not rounded and not workers.any(not worth_rounding(run)):
        run.offer_relaxed(program, best)


def _tree_solver(run: Run) -> "TreeSolver | None":
    from msplan.solvers.tree.solver import TreeSolver

    workers = run.workers
    if workers.ranks > 1:
        program = run.capped_program(rank_region(run.instance.tree, workers.rank, workers.ranks))
        return None if workers.any(not kernels_ready(run)) else TreeSolver(program, workers)
    building = background.start(lambda: TreeSolver(run.capped_program(), workers))
    return building.result() if kernels_ready(run) and background.finishes(building, run.must_halt) else None


def _refuse_divergence(run: Run, prices: Prices) -> None:
    """The duals of an infeasible relaxation grow without end, and so does the bound that they prove."""
    from msplan.heuristics.conflict import conflict_from_prices

    if error := conflict_from_prices(run.model, prices, run.certify(prices)):
        raise error


def worth_rounding(run: Run) -> bool:
    """Not once the gap is proven, nor if it would hold up a request to stop."""
    return not run.proven and (rounding_seconds(run) < (0.2 if run.urgent else 2) or not run.interrupted)


def rounding_seconds(run: Run) -> float:
    """As measured, or else a guess: the network simplex slows as the facilities grow."""
    slowing = max(len(run.instance.facilities) / 50, 1) ** 0.75
    return run.planner.seconds or SECONDS_PER_FLOW * slowing * run.flows / (run.workers.threads * run.workers.ranks)


def simplex_seconds(run: Run) -> float:
    """About what HiGHS needs for the relaxation."""
    return (run.flows / 30_000) ** 1.5


def load_tree_solver() -> None:
    from msplan.solvers.tree.warm_up import warm_up

    warm_up()


def kernels_ready(
    run: Run, load: Callable[[], None] = load_tree_solver, give_up: Callable[[], bool] | None = None
) -> bool:
    """Load kernels, compiling them on first use. False if the solve must halt meanwhile."""

    compiling = False

    def announce() -> None:
        nonlocal compiling
        compiling = True
        run.log.event("Compiling the solver for this machine; later runs skip this.")

    def announced() -> bool:
        from msplan.solvers.compiler import announcing

        with announcing(announce):
            load()
        return True

    ready = bool(background.unless(give_up or run.must_halt, announced))
    if compiling and not ready and run.seconds_left <= 0:
        run.log.event("The time ran out during compiling. Solve again with a longer --time-limit, to let it end.")
    return ready
