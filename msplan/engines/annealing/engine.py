"""One thread's search for plans: dive or take the best plan so far, anneal from there, and try again for longer."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from msplan.engines import tuning
from msplan.engines.annealing.annealer import Annealer
from msplan.engines.annealing.surrogate import surrogate
from msplan.engines.rounding.limits import within_limits
from msplan.engines.rounding.stock import round_stock
from msplan.engines.sites.ascent import Ascent
from msplan.model.model import Model
from msplan.problem.arrays import Floats
from msplan.problem.plan import Plan
from msplan.search.planner import Planner
from msplan.search.run import Run
from msplan.search.seat import Seat
from msplan.search.work import BATCH


def search(run: Run, seat: Seat) -> None:
    """Seats start at different places in the list of tries, and each has a seed of its own."""
    searcher = Searcher(run, seat)
    for number in count(1):
        afresh, heat = tuning.TRIES[(seat.number + number - 1) % len(tuning.TRIES)]
        if heat >= 1 and np.prod(run.model.design.shape) <= tuning.FEW_ENTRIES:
            heat *= tuning.HOTTER
        ticks = tuning.FIRST_TRY * number**tuning.LONGER * run.effort
        searcher.attempt(afresh, heat, ticks, first=seat.number + number == 1)


class Searcher:
    def __init__(self, run: Run, seat: Seat) -> None:
        self.run, self.seat, self.model, self.seed = run, seat, run.model, (run.options.seed, seat.number)
        self.random, self.planner = (
            np.random.default_rng(self.seed),
            Planner(run.model, spend=seat.spend, overdue=seat.overdue),
        )

    def attempt(self, afresh: bool, heat: float, ticks: float, first: bool) -> None:
        model, starts, plan = self.model, self.run.starts, self._best()
        if starts.ascent and (afresh or not plan):
            stock, ticks = self._dive(starts.ascent.fork(), tuning.DIVING * ticks, first), (1 - tuning.DIVING) * ticks
        elif starts.fractional is not None and (first or not plan):
            stock = round_stock(model, starts.fractional)
        else:
            stock = model.stock(plan.schedule) if plan else np.zeros(model.design.shape)
        if self._best() and ticks < tuning.SETTING_UP * self.planner.ticks:
            return self.seat.spend(BATCH)
        if len(model.service.links):
            return self._anneal_under_links(model.design.settled(stock), heat, ticks)
        annealer = self._annealer
        annealer.restart(model.design.settled(stock))
        for _ in annealer.cool(heat, ticks):
            self.seat.unfinished = annealer.best
        if annealer.best and (not (plan := self._best()) or annealer.best[0] < plan.objective * (1 - 1e-12)):
            self._serve(annealer.best[1])
        return None

    def _anneal_under_links(self, stock: Floats, heat: float, ticks: float) -> None:
        """In rounds, each on a surrogate around the plan of the one before, and cooler than it."""
        for number in range(tuning.LINKED_ROUNDS):
            model = surrogate(self.model, self.planner.transport, stock)
            annealer = self._annealer_on(model, (*self.seed, int(self.random.integers(2**31))))
            annealer.restart(stock)
            for _ in annealer.cool(heat / 3**number, ticks / tuning.LINKED_ROUNDS):
                pass
            if not (annealer.best and (plan := self._serve(annealer.best[1]))):
                return
            stock = self.model.stock(plan.schedule)

    @cached_property
    def _annealer(self) -> Annealer:
        return self._annealer_on(self.model, self.seed)

    def _annealer_on(self, model: Model, seed: tuple[int, ...]) -> Annealer:
        ascent = self.run.starts.ascent
        prices = ascent.now.rows * self.model.scale.money if ascent else self.run.bound.prices.rows
        return Annealer(model, prices, seed, self.seat)

    def _best(self) -> Plan | None:
        plans = filter(None, (self.run.incumbent.plan, self.seat.found.plan))
        return min(plans, key=lambda plan: plan.objective, default=None)

    def _serve(self, stock: Floats, wish: Floats | None = None) -> Plan | None:
        plan = self.planner.complete(stock, wish)
        self.seat.found.offer(plan)
        return plan

    def _dive(self, ascent: Ascent, ticks: float, first: bool) -> Floats:
        """Each dive differs in its strength, and in how far it leans towards the best plan."""
        model, lean, started = self.model, self.random.uniform(0, 0.5) * (not first), ascent.ticks

        def pace() -> Iterator[float]:
            while (before := ascent.ticks) < started + ticks:
                yield (before - started) / ticks
                self.seat.spend(ascent.ticks - before)

        if plan := self._best():
            ascent.lean(model.stock(plan.schedule), lean)
        stock = within_limits(model, ascent.dive(pace(), 2 ** self.random.uniform(-1, 1)), ascent.stock)
        found = self._serve(stock, ascent.stock)
        return model.stock(found.schedule) if found else stock
