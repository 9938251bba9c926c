"""One thread's search for plans: dive or take the best plan so far, and anneal from there."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from msplan.heuristics.annealing.search import Annealer
from msplan.heuristics.planning import Planner
from msplan.heuristics.repair import within_limits
from msplan.heuristics.rounding import round_stock
from msplan.model.model import Model
from msplan.problem.arrays import Floats
from msplan.problem.plan import Plan
from msplan.solvers.sites.ascent import Ascent

DIVING = 0.4  # the share of a try's time that its dive takes
# The tries in turn: whether to start afresh or from the best plan, and at what share of annealing's usual temperature.
TRIES = ((True, 0.2), (True, 1.0), (False, 3.0), (True, 0.2), (True, 3.0), (False, 0.6))
# A stock of few entries has deep local optima, and moves enough to cool from afar, so its warm tries start far hotter.
FEW_ENTRIES, HOTTER = 100, 100.0


class Leads(NamedTuple):
    """Where a search may start."""

    ascent: Ascent | None  # which is only ever forked
    fractional: Floats | None
    row_prices: Floats


class Searcher:
    def __init__(self, model: Model, seed: Sequence[int], serving_seconds: float, overdue: Callable[[], bool]) -> None:
        self.model, self.seed, self.random = model, seed, np.random.default_rng(seed)
        self.planner, self.best = (
            Planner(model, overdue=overdue),
            list[Plan](),
        )  # `best` holds the latest find, for another thread
        self.planner.seconds, self._tries = serving_seconds, seed[-1]
        self._annealer: Annealer | None = None

    def search(
        self, leads: Leads, incumbent: Callable[[], Plan | None], tries: int, seconds: float, halt: Callable[[], bool]
    ) -> None:
        """Make so many `tries` within `seconds`."""
        end = time.monotonic() + seconds
        for left in range(tries, 0, -1):
            if halt() or time.monotonic() > end:
                return
            deadline, self._tries = time.monotonic() + (end - time.monotonic()) / left, self._tries + 1
            plan = min([*filter(None, [incumbent()]), *self.best], key=lambda each: each.objective, default=None)
            afresh, heat = TRIES[(self._tries - 1) % len(TRIES)]
            if heat >= 1 and np.prod(self.model.design.shape) <= FEW_ENTRIES:
                heat *= HOTTER
            if leads.ascent and (afresh or not plan):
                stock = self._dive(leads.ascent.fork(), plan, deadline, halt)
            elif leads.fractional is not None and (not plan or self._tries == 1):
                stock = round_stock(self.model, leads.fractional)
            else:
                stock = self.model.stock(plan.schedule) if plan else np.zeros(self.model.design.shape)
            self._anneal(self.model.design.settled(stock), leads.row_prices, heat, deadline, halt)
            if self._annealer and (found := self._annealer.best) and self._is_better(found[0], incumbent()):
                self._keep(self.planner.complete(found[1]))

    def _dive(self, ascent: Ascent, plan: Plan | None, deadline: float, halt: Callable[[], bool]) -> Floats:
        """Each dive differs in its strength, and in how far it leans towards the best plan."""
        model, lean = self.model, self.random.uniform(0, 0.5) * (self._tries > 1)
        seconds = max(DIVING * (deadline - time.monotonic() - self.planner.seconds), 1e-3)
        if plan:
            ascent.lean(model.stock(plan.schedule), lean)
        stock = ascent.dive(timed(seconds, halt), 2 ** self.random.uniform(-1, 1))
        stock = within_limits(model, stock, ascent.stock)
        found = None if halt() else self.planner.complete(stock, ascent.stock)
        self._keep(found)
        return model.stock(found.schedule) if found else stock

    def _anneal(self, stock: Floats, prices: Floats, heat: float, deadline: float, halt: Callable[[], bool]) -> None:
        """Finding the first flows takes about as long as serving the best stock afterwards."""
        if halt() or (self.best and time.monotonic() + 2.5 * self.planner.seconds > deadline):
            return
        self._annealer = self._annealer or Annealer(self.model, prices, self.seed)
        if self._annealer.restart(stock, halt):
            self._annealer.anneal(heat, halt, seconds=max(deadline - time.monotonic() - self.planner.seconds, 1e-3))

    def _is_better(self, objective: float, incumbent: Plan | None) -> bool:
        return all(objective < plan.objective * (1 - 1e-12) for plan in (*self.best, incumbent) if plan)

    def _keep(self, plan: Plan | None) -> None:
        if plan and self._is_better(plan.objective, None):
            self.best = [plan]


def timed(seconds: float, halt: Callable[[], bool]) -> Iterator[float]:
    """The share of `seconds` that has passed, as long as any are left."""
    started = time.monotonic()
    while (progress := (time.monotonic() - started) / seconds) < 1 and not halt():
        yield progress
