"""`direct`: solve the relaxation with the tree solver, round it, and stop on the proven gap."""

from msplan.methods import background
from msplan.methods.run import Run
from msplan.methods.search.method import improve

SMALL = 20_000  # flows up to which simplex is done before the compiled kernels are loaded
SECONDS_PER_FLOW = 1.5e-7  # of rounding, to keep it within a time limit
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

    solver, reserve = TreeSolver(run.program, run.team), rounding_seconds(run)
    bound_at, round_at = 1e-2, 0.6 * run.target
    best, rounded = None, None
    for error in solver.iterate():
        run.iteration += 1
        halt = run.must_halt(reserve)
        if error <= max(bound_at, round_at) or halt:
            best, bound_at = solver.solution(), error / 5
            run.certify(best.prices)
            if error <= round_at and not run.proven:
                run.offer_rounded(best.units)
                # Going on can win back twice the error at best: once in the bound, once in the plan.
                rounded, round_at = best, error / 4
                halt |= run.gap - 4 * error > run.target and error < run.gap / 20
            run.record()
        if halt or run.finished() or error < FINEST:
            break
    best = best or solver.solution()
    if best is not rounded and not run.proven and (reserve < 2 or not run.interrupted):
        run.offer_rounded(best.units)


def rounding_seconds(run: Run) -> float:
    return SECONDS_PER_FLOW * run.flows / (run.team.threads * run.team.ranks)


def kernels_ready(run: Run) -> bool:
    """Load the tree solver's kernels, compiling them on first use. False if the solve must halt meanwhile."""

    def load() -> None:
        from msplan.methods.interior.warm_up import warm_up

        warm_up(lambda: run.log.event("Compiling the solver for this machine; later runs skip this."))

    future = background.start(load)
    if not background.finishes(future, run.must_halt):
        return False
    future.result()
    return True
