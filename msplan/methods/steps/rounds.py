"""Raise the bound by site and search for plans, side by side, in rounds of growing length until they stop paying."""

import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from msplan.heuristics.annealing import search
from msplan.heuristics.repair import within_limits
from msplan.heuristics.searcher import Leads, Searcher
from msplan.methods.steps import relax
from msplan.methods.steps.relax import kernels_ready, rounding_seconds, worth_rounding
from msplan.runtime.run import Run
from msplan.solvers import background
from msplan.solvers.sites import warm_up
from msplan.solvers.sites.ascent import Ascent
from msplan.solvers.sites.decomposition import decomposes

GROWTH = 3  # of a round's length over the last one's
STEPS = 300  # of the opening climb, unless the instance is tiny; its dive takes a third as many
SECONDS_PER_FLOW = 2e-6  # of a round's unit, where no opening has measured it
WORTHWHILE = 0.03  # of the gap, for a round
FINEST = 3e-4  # a smaller gap counts as this, since subgradients gain digits only slowly
SMALL_ROUNDS = 4  # on a small instance, where longer rounds still pay but branch and bound pays more
POLL_SECONDS = 0.2


def load_kernels() -> None:
    warm_up.warm_up()
    search.warm_up()


class Rounds:
    """All ranks climb together, on their main threads. Each other thread searches, with a seed of its own."""

    def __init__(self, run: Run) -> None:
        self.run, self.number, self.idle, self.gain = run, 0, 0, 1.0  # `gain` is the last round's share of the gap
        self.ascent: Ascent | None = None
        self.climbing = decomposes(run.model)
        self._searchers: list[Searcher] = []
        self._unit, self._polled, self._offered = SECONDS_PER_FLOW * (100 + run.flows), 0.0, np.inf
        self._stop, self._give_up = threading.Event(), run.finished

    @classmethod
    def of(cls, run: Run) -> "Rounds":
        run.rounds = run.rounds or cls(run)
        return run.rounds

    @property
    def stalled(self) -> bool:
        enough = self.number >= SMALL_ROUNDS and self.run.flows <= relax.SMALL
        return enough or self.idle >= (2 if self.run.plan else 3)

    def play_while(
        self, wanted: Callable[[], bool], threads: int = 0, give_up: Callable[[], bool] | None = None
    ) -> None:
        """On so many `threads`, or on all. `give_up` can end a round midway, and must say so alike on every rank."""
        run, self._give_up = self.run, give_up or self.run.finished
        kernels_ready(run, load_kernels if self.climbing else search.warm_up, give_up)
        while not self._give_up() and wanted():
            cost, bound, self._stop = run.cost, run.bound, threading.Event()
            threads = threads or run.workers.threads
            if self.climbing and not self.ascent:
                self._open(threads)
            else:
                self._play(threads)
            self._judge(cost, bound)

    def _open(self, threads: int) -> None:
        """A first climb, and a dive from it, on all threads. It measures the unit of the later rounds' length."""
        run, cold = self.run, not self.run.relaxed
        self.ascent = ascent = Ascent(run.model, run.prices, run.workers.narrowed(threads))
        started, spare = time.monotonic(), run.seconds_left - rounding_seconds(run)
        # Where the relaxation has been solved, no guess deserves many times its time.
        seconds = min(0.6 * spare, np.inf if cold else max(run.seconds, 2))
        steps = min(STEPS, 30 + run.flows // 10)
        ascent.climb(self._pace(steps, seconds), 1.0 if cold else 0.3, 1.0 if cold else 0.0)
        self._unit = (time.monotonic() - started) * min(len(ascent.sites.tasks), 2)
        self._poll()
        if not self._give_up():
            diver = ascent.fork(ascent.sites.workers)
            stock = diver.dive(self._pace(steps / 3, seconds / 3))
            if run.workers.any(worth_rounding(run)):
                run.offer(run.planner.complete(within_limits(run.model, stock, diver.stock), diver.stock))
                run.record()

    def _play(self, threads: int) -> None:
        run, ascent, self.number = self.run, self.ascent, self.number + 1
        seconds, left = self._unit * GROWTH**self.number, run.seconds_left
        seconds = run.workers.broadcast(max(left if left < 2 * seconds else seconds, 1e-3))
        climbers = max(threads // 2, 1) if self.climbing else 0
        seconds /= 2 if climbers == threads else 1
        if ascent:
            leads = Leads(ascent.fork(), None, ascent.now.rows * run.model.scale.money)
        else:
            leads = Leads(None, run.fractional, run.prices.rows)
        tries = 2 ** (self.number - 1)
        tasks = [
            partial(searcher.search, leads, lambda: run.plan, tries, seconds, self._stop.is_set)
            for searcher in self._first_searchers(max(threads - climbers, 1))
        ]
        futures = []
        try:
            futures += [background.start(tasks.pop()) for _ in range(threads - climbers)]
            if ascent and climbers:
                ascent.sites.use(run.workers.narrowed(climbers))
                ascent.climb(self._pace(np.inf, seconds), 0.4)
            futures += map(background.start, tasks)
            while run.workers.any(not all(background.finishes(each, lambda: True) for each in futures)):
                if self._poll():
                    break
        finally:
            self._stop.set()
        if run.workers.any(not run.proven and rounding_seconds(run) < 1):  # worth waiting for what annealing holds
            for future in futures:
                future.exception()
        for future in (each for each in futures if each.done()):
            future.result()
        self._poll()

    def _first_searchers(self, count: int) -> list[Searcher]:
        run, workers = self.run, self.run.workers
        for place in range(len(self._searchers), count):
            seed = run.options.seed, place * workers.ranks + workers.rank
            self._searchers.append(
                Searcher(run.model, seed, rounding_seconds(run) * workers.threads * workers.ranks, run.overdue)
            )
        return self._searchers[:count]

    def _judge(self, cost: float, bound: float) -> None:
        run = self.run
        gap = max(min(run.cost, 2 * run.bound) - bound, FINEST * bound, 1e-300)
        rose, fell = (run.bound - bound) / gap, (cost - run.cost) / gap if run.plan else 0.0
        self.climbing &= rose > WORTHWHILE / 2 or self.number < 2
        # Where there is no plan at all, the bound rises for ever.
        self.gain = rose * bool(run.plan) + fell
        fruitless = self.gain < WORTHWHILE / 30 and self.number > 1 and bool(run.plan)
        self.idle = 0 if self.gain > WORTHWHILE or self.number < 1 else self.idle + 1 + fruitless

    def _pace(self, steps: float, seconds: float) -> Iterator[float]:
        """Progress by `steps` or, if that is sooner, by `seconds`. The first rank's clock counts."""
        started, done = time.monotonic(), 0
        while True:
            now = time.monotonic()
            progress = max(done / steps, (now - started) / max(seconds, 1e-3))
            own = np.array([progress, now > self._polled + POLL_SECONDS]) * (self.run.workers.rank == 0)
            progress, due = self.run.workers.total(own).tolist()
            if progress >= 1 or (due and self._poll()):
                return
            yield progress
            done += 1

    def _poll(self) -> bool:
        """Take in the bound and the best new plan. Returns whether to give up."""
        run, workers, before = self.run, self.run.workers, (self.run.cost, self.run.bound)
        run.prove(self.ascent.bound if self.ascent else 0.0)
        plan = min((plan for each in self._searchers for plan in each.best), key=lambda it: it.objective, default=None)
        objective = plan.objective if plan else np.inf
        objectives = workers.total(np.where(np.arange(workers.ranks) == workers.rank, objective, 0))
        if workers.ranks == 1:
            run.offer(plan)
        elif objectives.min() < min(run.cost, self._offered) * (1 - 1e-12):
            self._offered, mine = objectives.min(), objectives.argmin() == workers.rank
            stock = run.model.stock(plan.schedule) if plan and mine else np.zeros(run.model.design.shape)
            run.offer_stock(workers.total(stock))
        if (run.cost, run.bound) != before:
            run.iteration += 1
            run.record()
        self._polled = time.monotonic()
        return self._give_up()
