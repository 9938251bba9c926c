"""`direct`: solve the relaxation with the tree solver, round it, and stop on the proven gap."""

from msplan.methods import background
from msplan.methods.run import Run
from msplan.methods.search.method import improve

SMALL = 20_000  # flows up to which simplex is done before the compiled kernels are loaded
SECONDS_PER_FLOW = 1.5e-7  # of rounding, to keep it within a time limit
FIRST_PLAN_SECONDS = 10  # a solve this long rounds once on the way, to have a good plan in hand
FINEST = 1e-9


def direct(run: Run) -> None:
    if run.flows <= SMALL:
        from msplan.methods.extensive import relax_by_simplex

        relax_by_simplex(run)
    else:
        relax_by_tree(run)
    if not run.options.plain:
        improve(run)


def relax_by_tree(run: Run) -> None:
    if not kernels_ready(run):
        return
    from msplan.methods.interior.solver import TreeSolver

    solver, reserve, started = TreeSolver(run.program, run.team), rounding_seconds(run), run.seconds
    # The solver's estimate runs a few times above the gap that rounding leaves.
    bound_at, round_at = 1e-2, 2 * run.target
    best, rounded = None, None
    for error in solver.iterate():
        run.iteration += 1
        halt = run.must_halt(reserve)
        if error <= max(bound_at, round_at) or (halt and (best is None or error < best.error)):
            best, bound_at = solver.solution(), error / 5
            run.certify(best.prices)
            overdue = rounded is None and run.seconds - started > FIRST_PLAN_SECONDS
            if (error <= round_at or overdue) and not run.proven:
                run.offer_rounded(best.wish(run.program))
                rounded, round_at = best, min(round_at, error / 3)
                # Going on can win back twice the error at best: once in the bound, once in the plan.
                halt |= run.gap - 4 * error > run.target and error < run.gap / 50
            run.record()
        if halt or run.finished() or error < FINEST:
            break
    best = best or solver.solution()
    if best is not rounded and worth_rounding(run):
        run.offer_rounded(best.wish(run.program))


def worth_rounding(run: Run) -> bool:
    """Not once the gap is proven, nor if it would hold up a request to stop."""
    return not run.proven and (rounding_seconds(run) < 2 or not run.interrupted)


def rounding_seconds(run: Run) -> float:
    return SECONDS_PER_FLOW * run.flows / (run.team.threads * run.team.ranks)


def kernels_ready(run: Run) -> bool:
    """Load the tree solver's kernels, compiling them on first use. False if the solve must halt meanwhile."""

    def load() -> bool:
        from msplan.methods.interior.warm_up import warm_up

        warm_up(lambda: run.log.event("Compiling the solver for this machine; later runs skip this."))
        return True

    return bool(background.unless(run.must_halt, load))
