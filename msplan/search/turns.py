"""Engines that run side by side take turns of counted work, and share the threads by what each has lately gained.

Plans and bounds pass between engines only when a turn ends, in a fixed order, so nothing depends on which is quicker.
"""

import math
import time
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from msplan.problem.plan import Plan
from msplan.search import kernels
from msplan.search.engine import Engine, Reach
from msplan.search.run import Run
from msplan.search.seat import Findings, Seat
from msplan.search.work import UNIT
from msplan.workers import SERIAL

SHORTEST, LONGEST = 0.01, 0.5  # units of a turn: shorter ones wake threads too often, longer ones delay a limit
LENGTH = 0.05  # of the work so far, between those two; a proof is noticed that much late at most
MEMORY = 3  # an engine is judged by what it has gained since it had done a third of its work
LEAST_SHARE = 0.2  # of the best engine's, because gains come in lumps and an engine without turns shows none
FINEST = 3e-4  # a smaller gap counts as this, since subgradients gain digits only slowly
PARTING = 0.3  # seconds that the seats get to end; one in a step that cannot be interrupted is left behind


@dataclass
class Account:
    """One engine's seats on this rank, and its record on all ranks."""

    seats: list[Seat] = field(default_factory=list)
    work: list[float] = field(default_factory=lambda: [0.0])  # its threads' units so far, after each of its turns
    gain: list[float] = field(default_factory=lambda: [0.0])  # the shares of the gap that it had closed by then
    position: float = 0.0  # rises by its work over its share, and the engine that is furthest behind goes next
    busy: bool = False
    done: bool = False

    def rate(self) -> float:
        """The share of the gap that a unit of its work has lately closed."""
        then = bisect_right(self.work, self.work[-1] / MEMORY) - 1
        return (self.gain[-1] - self.gain[then]) / (self.work[-1] - self.work[then] or 1)


class Report(NamedTuple):
    """One seat's turn, as every rank hears of it."""

    engine: str
    ticks: int
    threads: int
    cost: float  # of its plan, which stays with its rank unless it is the best
    found: Findings
    busy: bool
    done: bool


class Turns:
    """Every rank makes the same calls."""

    def __init__(self, run: Run) -> None:
        self.run, self._accounts = run, defaultdict[str, Account](Account)
        self.playing: list[Engine] = []
        self._began, self._resumed_claim = 0.0, run.bound.claimed

    def play(self, engines: Sequence[Engine], until: Callable[["Turns"], bool]) -> None:
        """Until the solve is finished, the engines are done, or `until` says so after a turn."""
        run, self._began = self.run, self.run.limits.work
        kernels.ready(run, [name for engine in engines for name in engine.kernels])
        for account in self._accounts.values():
            account.position = 0.0
        while not run.finished():
            self.playing = [each for each in engines if not self.is_done(each)]
            if not self.playing:
                return
            self._turn(min(max(LENGTH * run.limits.work, SHORTEST), LONGEST))
            if run.workers.broadcast(until(self)):
                return

    @property
    def played(self) -> float:
        """The units of work since the present engines began."""
        return self.run.limits.work - self._began

    @property
    def effort(self) -> float:
        """The units of work that all threads have spent in turns."""
        return sum(account.work[-1] for account in self._accounts.values())

    def promise(self, engine: Engine) -> float:
        """The share of the gap that the engine would close, at its recent rate, with that effort once more."""
        return self._accounts[engine.path].rate() * self.effort

    def is_done(self, engine: Engine) -> bool:
        return self._accounts[engine.path].done

    def close(self) -> None:
        deadline = time.monotonic() + PARTING
        for seat in self._seats():
            seat.stop()
        for seat in self._seats():
            seat.leaves_within(deadline - time.monotonic())

    def keep_unfinished(self) -> None:
        """Once the solve is cut short, serve the best stock that any engine holds, if there is time."""
        run, nothing = self.run, (math.inf, np.zeros(0))
        cost, stock = min((seat.unfinished or nothing for seat in self._seats()), key=itemgetter(0), default=nothing)
        costs = run.workers.exchange(cost)
        if min(costs) < run.incumbent.cost and run.worth_serving():
            run.incumbent.offer_stock(run.workers.broadcast(stock, costs.index(min(costs))))

    def _seats(self) -> list[Seat]:
        return [seat for account in self._accounts.values() for seat in account.seats]

    def _turn(self, length: float) -> None:
        run, shares = self.run, {each: each.least_share + self.promise(each) for each in self.playing}
        stride = {each: 1 / max(share / max(shares.values()), LEAST_SHARE) for each, share in shares.items()}
        threads = self._deal({each: length * step for each, step in stride.items()})
        seats, reports, plans = self._start(threads, int(length * UNIT)), [], []
        ascent = run.starts.ascent  # the run must not change until every seat rests
        for engine, seat in seats:
            patient = engine.reach is Reach.SHARED and run.workers.ranks > 1  # or other ranks would wait for ever
            while not seat.rests_within(0.05) and (not run.must_halt() or patient):
                run.progress.on_report()
            ticks, found = seat.report()
            ascent = found.ascent or ascent
            cost, shared = found.plan.objective if found.plan else math.inf, replace(found, plan=None, ascent=None)
            reports.append(Report(engine.path, ticks, seat.workers.threads, cost, shared, seat.busy, seat.done))
            plans.append(found.plan)
        run.starts.ascent, heard = ascent, self._take_in(run.workers.exchange(reports), plans)
        run.limits.spend(max(report.ticks for report in heard))
        for engine, count in threads.items():
            ticks = max(report.ticks for report in heard if report.engine == engine.path)
            self._accounts[engine.path].position += stride[engine] * count * ticks / UNIT

    def _deal(self, stride: dict[Engine, float]) -> Counter[Engine]:
        """Each thread of a rank goes to the engine that is furthest behind its share, as in stride scheduling."""
        run, threads = self.run, Counter[Engine]()

        def place(engine: Engine) -> tuple[bool, float]:
            account = self._accounts[engine.path]
            return not account.busy, account.position + threads[engine] * stride[engine]

        front = 0.0
        for _ in range(run.workers.threads):
            if free := [each for each in self.playing if threads[each] < each.most_threads(run)]:
                chosen = min(free, key=place)
                front, threads[chosen] = max(front, place(chosen)[1]), threads[chosen] + 1
        for engine in threads:  # one that cannot use its whole share saves none of it up
            account = self._accounts[engine.path]
            account.position = max(account.position, front - 2 * stride[engine])
        return threads

    def _start(self, threads: Counter[Engine], ticks: int) -> list[tuple[Engine, Seat]]:
        """Start this rank's turn. Where only the first rank runs an engine, the others run another in its place."""
        run, workers, own, seats = self.run, self.run.workers, threads.copy(), []
        if workers.rank:
            spare = sum(own.pop(each, 0) for each in self.playing if each.reach is Reach.FIRST)
            own.update(dict.fromkeys([each for each in self.playing if each.reach is Reach.EACH][:1], spare))
        for engine, count in own.items():
            taken, shared = self._accounts[engine.path].seats, engine.reach is Reach.SHARED
            for place in range(1 if shared else count):
                if place == len(taken):
                    taken.append(
                        Seat(partial(engine.function(), run), place * workers.ranks + workers.rank, run.overdue)
                    )
                taken[place].grant(ticks, workers.narrowed(count) if shared else SERIAL)
                seats.append((engine, taken[place]))
        return seats

    def _take_in(self, by_rank: list[list[Report]], plans: list[Plan | None]) -> list[Report]:
        """Take in all ranks' findings, credit each engine with what it gained, and return the reports."""
        run, heard = self.run, [report for reports in by_rank for report in reports]
        cost, bound = before = run.incumbent.cost, run.bound.value
        gap = max(min(cost, 2 * bound) - bound, FINEST * bound, 1e-300)
        best, rank, place = min((each.cost, r, k) for r, own in enumerate(by_rank) for k, each in enumerate(own))
        if best < cost:
            run.incumbent.adopt(plans[place] if rank == run.workers.rank else None, rank)
        for name in dict.fromkeys(report.engine for report in heard):
            account, own = self._accounts[name], [report for report in heard if report.engine == name]
            for report in own:
                self._note(report.found)
            found = min(cost, *(report.cost for report in own))
            # Where there is no plan at all, the bound rises for ever.
            closed = min((cost - found + max(run.bound.value - bound, 0)) / gap, 1) if found < math.inf else 0.0
            cost, bound = found, run.bound.value
            account.work.append(account.work[-1] + sum(report.ticks * report.threads for report in own) / UNIT)
            account.gain.append(account.gain[-1] + closed)
            account.busy, account.done = any(each.busy for each in own), any(each.done for each in own)
        if (run.incumbent.cost, run.bound.value) != before:
            run.progress.iteration += 1
            run.record()
        return heard

    def _note(self, found: Findings) -> None:
        run = self.run
        if found.refusal:
            raise found.refusal
        for text in found.events:
            run.log.event(text)
        run.bound.prove(found.certified)
        run.bound.claim(found.claimed)
        if found.out_of_time:
            run.limits.run_out()
        if found.failed:
            run.bound.claimed = self._resumed_claim
            run.progress.retract(run.bound.value - run.model.lift)
