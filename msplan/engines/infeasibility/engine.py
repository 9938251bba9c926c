"""Name the cause when a solve has no plan."""

from functools import partial

from msplan.engines.infeasibility.conflict import conflict_from_prices, find_conflict
from msplan.engines.simplex import run_highs
from msplan.search.run import Run


def refuse_conflict(run: Run, whole: bool) -> None:
    """Raise InfeasibleError on every rank if the rules are to blame. The first rank looks for the conflict."""
    error = None
    if run.workers.rank == 0 and not run.incumbent.plan and not run.must_halt():
        error = find_conflict(run.model, run.program, whole, partial(run_highs, run))
    if error := run.workers.broadcast(error) or conflict_from_prices(run.model, run.bound.prices, run.bound.value):
        raise error


def explain_fractions(run: Run) -> None:
    """Look for a conflict that even fractions of units cannot avoid."""
    refuse_conflict(run, whole=False)


def explain_wholes(run: Run) -> None:
    refuse_conflict(run, whole=True)
