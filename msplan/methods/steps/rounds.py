"""Anneal the plan and raise the bound by site, side by side, in rounds of growing length until they stop paying."""

import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from msplan.heuristics.annealing import search
from msplan.heuristics.rounding import round_stock
from msplan.methods.steps.relax import kernels_ready, rounding_seconds
from msplan.problem.arrays import Floats
from msplan.runtime.run import Run
from msplan.solvers import background
from msplan.solvers.sites import decomposition
from msplan.solvers.sites.ascent import Ascent

GROWTH = 3  # of a round's length over the last one's
MOVES, ITERATIONS = 20, 200  # of the first round: moves for each variable, and steps of the bound
SECONDS = 2.0  # the most that the first round takes
WORTHWHILE = 0.03  # of the gap, for a round
REPORT_SECONDS = 2.0
HEATS = (1.0, 0.4, 3.0)  # shares of the usual temperature, taken in turn


def anneal_and_ascend(run: Run) -> None:
    """Each thread of each rank anneals with a seed of its own, except that one raises the bound while that pays."""
    kernels_ready(run, load_kernels)
    if run.finished():
        return
    rounds, idle = Rounds(run), 0
    while idle < (2 if run.plan else 3) and not run.finished():
        idle = 0 if rounds.play() else idle + 1


def load_kernels() -> None:
    search.warm_up()
    decomposition.warm_up()


class Rounds:
    def __init__(self, run: Run) -> None:
        self.run, self.number, workers = run, 0, run.workers
        self.ascending = decomposition.decomposes(run.model)
        self.ascent = run.ascent or (Ascent(run.model, run.prices) if self.ascending and workers.rank == 0 else None)
        self.annealers: dict[int, search.Annealer] = {}
        self._stop, self._offered = threading.Event(), np.inf

    def play(self) -> bool:
        """One round, and whether it paid."""
        run, workers, length = self.run, self.run.workers, GROWTH**self.number
        cost, bound, spare = run.cost, run.bound, run.seconds_left - 2 * rounding_seconds(run)
        seconds = max(min(max(SECONDS, 40 * rounding_seconds(run)) * length, spare), 1e-3)
        tasks: list[Callable[[], object]] = []
        if self.ascending and self.ascent:
            seconds /= 2 if workers.threads == 1 else 1
            share = 1.0 if self.number == 0 and not run.ascent else 0.3
            tasks.append(partial(self.ascent.climb, ITERATIONS * length, share, self._stop.is_set, seconds))
        for place in range(max(workers.threads - len(tasks), 1)):
            fresh = run.fractional is not None and (not run.plan or (place == 0 and workers.rank % 2 == 0))
            tasks.append(partial(self._anneal, place, self._start(fresh), length, seconds))
        run.fractional = None if run.plan else run.fractional
        self._watch(tasks if workers.threads > 1 else [lambda: [task() for task in tasks]])

        self.number += 1
        gap = min(run.cost, 2 * run.bound) - bound
        rose = run.bound - bound > WORTHWHILE * gap
        if self.ascending and rose:
            run.fractional = workers.broadcast(self.ascent.stock if self.ascent else None)
        self.ascending &= rose
        # Where there is no plan at all, the bound rises for ever.
        return (rose and bool(run.plan)) or cost - run.cost > WORTHWHILE * gap

    def _start(self, fresh: bool) -> Floats:
        model, plan, fractional = self.run.model, self.run.plan, self.run.fractional
        if plan and not fresh:
            return model.stock(plan.schedule)
        return model.design.settled(
            np.zeros(model.design.shape) if fractional is None else round_stock(model, fractional)
        )

    def _anneal(self, place: int, stock: Floats, length: int, seconds: float) -> None:
        run, design, started = self.run, self.run.model.design, time.monotonic()
        if place not in self.annealers:
            self.annealers[place] = search.Annealer(
                run.model, run.prices.rows, [run.options.seed, run.workers.rank, place]
            )
        annealer, variables = self.annealers[place], int(design.movable[design.decisions.stage].sum())
        annealer.restart(stock)
        heat = HEATS[(self.number + place + run.workers.rank) % len(HEATS)]
        annealer.anneal(
            MOVES * max(variables, 100) * length,
            heat,
            self._stop.is_set,
            max(seconds - (time.monotonic() - started), 1e-3),
        )

    def _watch(self, tasks: list[Callable[[], object]]) -> None:
        """Report while the tasks run. Every rank goes round this loop as often as the others."""
        run, futures, busy = self.run, [background.start(task) for task in tasks], True
        try:
            while busy:
                due = time.monotonic() + max(REPORT_SECONDS, 10 * rounding_seconds(run))
                done = all(background.finishes(each, partial(self._is_due, due)) for each in futures)
                if run.must_halt():
                    self._stop.set()
                    done = all(background.finishes(each, lambda: False) for each in futures)
                self._report()
                if run.finished():
                    self._stop.set()
                busy = run.workers.any(not done)
        except BaseException:
            self._stop.set()
            raise
        for future in futures:
            future.result()

    def _is_due(self, moment: float) -> bool:
        return time.monotonic() > moment or self.run.must_halt()

    def _report(self) -> None:
        run, workers, before = self.run, self.run.workers, (self.run.cost, self.run.bound)
        found = [each.best for each in list(self.annealers.values()) if each.best]
        objective, stock = min(found, key=lambda best: best[0], default=(np.inf, np.zeros(run.model.design.shape)))
        objectives = workers.total(np.where(np.arange(workers.ranks) == workers.rank, objective, 0))
        run.prove(workers.broadcast(self.ascent.bound if self.ascent else 0.0))
        if objectives.min() < min(run.cost, self._offered) * (1 - 1e-12):
            self._offered = objectives.min()
            run.offer_stock(workers.total(stock * (objectives.argmin() == workers.rank)))
        if (run.cost, run.bound) != before:
            run.iteration += 1
            run.record()
