"""Raise the bound by site: an opening climb and dive on all threads, and then longer and longer climbs in turns."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import count

from msplan.engines import tuning
from msplan.engines.rounding.limits import within_limits
from msplan.engines.sites.ascent import Ascent
from msplan.engines.sites.branches import Branches
from msplan.problem.result import Status
from msplan.search import kernels
from msplan.search.run import Run
from msplan.search.seat import Seat
from msplan.search.work import SITE_STEP, UNIT

CLOSING = 0.4  # the share of a time limit that may be kept back for cooling and diving, where the opening will not fit
POLL = 0.02  # units of work between looks at the bound and the limits


def open_climb(run: Run) -> None:
    """Without the relaxation's prices the climb starts with full steps, and looks for no covers yet."""
    kernels.ready(run, kernels.SEARCH)
    if run.finished():
        return
    cold, steps = not run.bound.relaxed, _opening_steps(run)
    ascent = run.starts.ascent = Ascent(run.model, run.bound.prices, run.workers)
    ascent.climb(_opening_pace(run, ascent, steps, steps // 3, 0.6), 1.0 if cold else 0.3, 1.0 if cold else 0.0)
    run.starts.effort = ascent.ticks * min(len(ascent.sites.tasks) * run.workers.ranks, 2)
    if run.worth_serving():
        diver = ascent.fork(run.workers)
        stock = diver.dive(_opening_pace(run, diver, steps // 3, 0, 1.0))
        if run.worth_serving():
            run.incumbent.offer(run.planner.complete(within_limits(run.model, stock, diver.stock), diver.stock))
            run.progress.iteration += 1
            run.record()


def climb(run: Run, seat: Seat) -> None:
    """Longer and longer climbs, and then branches. Each leaves its multipliers for the search to dive from."""
    ascent, steps = run.starts.ascent.fork(seat.workers), _opening_steps(run)

    def pace(steps: int) -> Iterator[float]:
        for step in range(steps):
            if seat.workers.threads != ascent.sites.workers.threads:
                ascent.sites.use(seat.workers)
            before = ascent.ticks
            yield step / steps
            seat.found.certified = max(seat.found.certified, ascent.bound)
            seat.spend(ascent.ticks - before)

    may_branch = tuning.FEWEST_OPEN * ascent.position().nbytes < tuning.OPEN_BYTES
    for number in count(1):
        steps, before = round(steps * tuning.GROWTH), ascent.bound
        ascent.climb(pace(steps), ascent.restart)
        seat.found.ascent, cost = ascent.fork(), run.incumbent.cost
        gap = min(cost - ascent.bound, tuning.WIDEST_GAP * abs(cost - run.model.lift))
        slow = number > 1 and cost < math.inf and ascent.bound - before <= tuning.BRANCH_AT * gap
        if may_branch and seat.workers.broadcast(slow):
            if _branch(run, seat, ascent, pace):
                return
            may_branch = False


def _branch(run: Run, seat: Seat, ascent: Ascent, pace: Callable[[int], Iterator[float]]) -> bool:
    """Until no branch is left, which it returns, or the open ones fill their memory. The ascent is then as it was."""
    start, branches = ascent.position(), Branches(ascent, pace)
    while branches.can_split:
        branches.split(run.incumbent.cost)
        seat.found.certified, seat.found.ascent = branches.bound, ascent.fork()
        seat.spend(SITE_STEP + 5 * start.nbytes)  # for its copies
    ascent.resume(start)
    return branches.is_complete


def _opening_steps(run: Run) -> int:
    return min(tuning.OPENING_STEPS, 30 + run.flows // 10)


def _opening_pace(run: Run, ascent: Ascent, steps: int, later: int, closing_share: float) -> Iterator[float]:
    """Progress by `steps`, which `later` ones will follow.

    Once the solve is cut short, the rest must fit into a share of the time that is left.
    """
    limits, counted, progress, started = run.limits, ascent.ticks, 0.0, time.monotonic()
    for step in range(steps):
        yield (progress := step / steps)
        if ascent.ticks - counted >= POLL * UNIT or step + 1 == steps:
            limits.spend(ascent.ticks - counted)
            counted = ascent.ticks
            _report(run, ascent)
            needed = (time.monotonic() - started) / (step + 1) * (steps + later - step - 1)
            if run.finished(min(needed, CLOSING * limits.time_limit) + run.serving_seconds()):
                break
    else:
        return
    started, first = time.monotonic(), progress
    seconds = closing_share * (limits.seconds_left - run.serving_seconds())
    if run.proven or limits.status is not Status.TIME_LIMIT:
        return
    while (done := run.workers.broadcast((time.monotonic() - started) / max(seconds, 1e-9))) < 1:
        if run.workers.any(limits.stop.requested):
            break
        yield first + (1 - first) * done
        limits.spend(ascent.ticks - counted)
        counted = ascent.ticks
    _report(run, ascent)


def _report(run: Run, ascent: Ascent) -> None:
    if ascent.bound > run.bound.certified:
        run.bound.prove(ascent.bound)
        run.progress.iteration += 1
        run.record()
