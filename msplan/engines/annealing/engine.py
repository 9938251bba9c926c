"""One thread's search for plans: dive or take the best plan so far, anneal from there, and try again for longer."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from msplan.engines import tuning
from msplan.engines.annealing.annealer import Annealer
from msplan.engines.annealing.crossover import crossed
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
        ticks *= tuning.HUB_TRY if run.model.service.is_hub.any() else 1
        searcher.attempt(afresh, heat, ticks, first=seat.number + number == 1)


class Searcher:
    def __init__(self, run: Run, seat: Seat) -> None:
        self.run, self.seat, self.model, self.seed = run, seat, run.model, (run.options.seed, seat.number)
        self.random, self.planner = (
            np.random.default_rng(self.seed),
            Planner(run.model, spend=seat.spend, overdue=seat.overdue),
        )

    def attempt(self, afresh: bool, heat: float, ticks: float, first: bool) -> None:
        model, starts, plan, dived = self.model, self.run.starts, self._best(), None
        if starts.ascent and (afresh or not plan):
            stock, dived = self._dive(starts.ascent.fork(), tuning.DIVING * ticks, first)
            ticks *= 1 - tuning.DIVING
        elif starts.fractional is not None and (first or not plan):
            stock = round_stock(model, starts.fractional)
        else:
            stock = model.stock(plan.schedule) if plan else np.zeros(model.design.shape)
        if self._best() and ticks < tuning.SETTING_UP * self.planner.ticks:
            return self.seat.spend(BATCH)
        if len(model.service.links):
            return self._anneal_under_links(model.design.settled(stock), dived, heat, ticks)
        annealer = self._annealer
        annealer.restart(model.design.settled(stock))
        for _ in annealer.cool(heat, ticks):
            self.seat.unfinished = annealer.best
        if annealer.best and (not (plan := self._best()) or annealer.best[0] < plan.objective * (1 - 1e-12)):
            self._serve(annealer.best[1])
        return None

    def _anneal_under_links(self, stock: Floats, plan: Plan | None, heat: float, ticks: float) -> None:
        """A surrogate errs, so its changes are judged a subtree at a time, and each round moves smaller subtrees.

        `plan` is that of the stock, if this thread has served it.
        """
        model, stages, plan = self.model, self.model.service.stages, plan or self._serve(stock)
        seed = *self.seed, int(self.random.integers(2**31))
        annealer = self._annealer_on(surrogate(model, self.planner.transport, stock), seed)
        rounds = [0, *range(max(stages - tuning.LINKED_ROUNDS, 0) + 1, stages)]
        for first_stage in rounds:
            annealer.restart(model.stock(plan.schedule) if plan else stock)
            for _ in annealer.cool(heat, ticks / len(rounds), first_stage):
                pass
            if found := self._serve(annealer.stock):
                plan = crossed(self.planner, plan, found) if plan else found
                self.seat.offer(plan)

    @cached_property
    def _annealer(self) -> Annealer:
        return self._annealer_on(self.model, self.seed)

    def _annealer_on(self, model: Model, seed: tuple[int, ...]) -> Annealer:
        ascent = self.run.starts.ascent
        prices = ascent.now.rows * self.model.scale.money if ascent else self.run.bound.prices.rows
        return Annealer(model, prices, seed, self.seat)

    def _best(self) -> Plan | None:
        return self.seat.best(self.run.incumbent.plan)

    def _serve(self, stock: Floats, wish: Floats | None = None) -> Plan | None:
        plan = self.planner.complete(stock, wish)
        self.seat.offer(plan)
        return plan

    def _dive(self, ascent: Ascent, ticks: float, first: bool) -> tuple[Floats, Plan | None]:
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
        return model.stock(found.schedule) if found else stock, found
