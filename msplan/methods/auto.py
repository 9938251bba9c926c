"""`auto`: `direct`, or `ph` on several ranks, and branch and bound for the gap that they leave.

Branch and bound has the first turn on a small instance. Otherwise the rounds have every thread while they close the gap
quickly, and then go on beside it.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future

from msplan.methods.direct import direct
from msplan.methods.steps import relax
from msplan.methods.steps.improve import improve
from msplan.runtime.footprint import fits
from msplan.runtime.run import Run
from msplan.solvers import background

MOST_FLOWS = 3_000_000  # beyond this HiGHS needs hours for the relaxation alone
QUICK_FLOWS = 200_000  # up to this it needs seconds
QUICK = 0.1  # of the gap, for a round
FIRST_TURN = 2.0  # seconds


def auto(run: Run) -> None:
    if run.method == "ph":
        from msplan.methods.hedging.method import progressive_hedging

        return progressive_hedging(run, most_nodes=None)
    branching = run.flows <= MOST_FLOWS and fits(run.instance, "ef")
    least_gain = QUICK if branching and run.flows <= QUICK_FLOWS else 0.0
    direct(run, branching, least_gain)
    if run.finished() or not branching:
        return None
    from msplan.methods.steps.branch import branch_and_bound, countable

    if not countable(run):
        return None if run.options.plain else improve(run)
    if run.flows <= relax.SMALL and not run.options.plain:
        run.method = "ef"
        if not branch_and_bound(run, give_up=_after_first_turn(run)):
            return None
        improve(run, least_gain=least_gain)
    if run.finished():
        return None
    if run.flows > QUICK_FLOWS and run.seconds_left < relax.simplex_seconds(run):
        return None
    run.method = "ef"
    branch_and_bound(run, meanwhile=None if run.options.plain else lambda done: _play_beside(run, done))
    return None


def _after_first_turn(run: Run) -> Callable[[], bool]:
    """The turn lasts until the kernels are loaded, so that no time is lost to the compiler."""
    end, loading = time.monotonic() + FIRST_TURN, list[Future[None]]()

    def load() -> None:
        from msplan.methods.steps.rounds import load_kernels

        load_kernels()

    def is_over() -> bool:
        if not loading and time.monotonic() > end:
            loading.append(background.start(load))
        return bool(loading) and loading[0].done()

    return is_over


def _play_beside(run: Run, done: Callable[[], bool]) -> None:
    """HiGHS searches on one thread, so the others would stand idle."""
    from msplan.methods.steps.rounds import Rounds

    if run.workers.threads > 1:
        Rounds.of(run).play_while(lambda: True, run.workers.threads - 1, done)
