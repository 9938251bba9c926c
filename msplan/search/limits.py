"""What ends a solve short of its gap: limits, a stall and signals. Only here does the clock count."""

import math
import threading
import time

import numpy as np

from msplan.problem.result import Status
from msplan.runtime.options import Options
from msplan.runtime.signals import StopRequest
from msplan.search.work import UNIT, Meter
from msplan.workers import Workers

GRACE = 1.2  # seconds past the time limit in which a plan that is being served may still be finished
# Where ranks differ, the later one holds.
ENDINGS = (None, Status.STALLED, Status.WORK_LIMIT, Status.TIME_LIMIT, Status.INTERRUPTED)


class Limits(Meter):
    """The limits hold for this run alone; `earlier` seconds and work are those of the checkpoint that it resumes."""

    def __init__(self, options: Options, stop: StopRequest, started: float) -> None:
        self.time_limit, self.work_limit = (
            math.inf if limit is None else limit for limit in (options.time_limit, options.work_limit)
        )
        self.ends_by_stall = options.work_limit is None and self.time_limit == math.inf
        self.stop, self._started = stop, started
        self.status: Status | None = None
        self.earlier_seconds = self.earlier_work = 0.0
        self.closing_seconds = 0.0  # of the time limit, kept for writing the result
        self._ticks, self._counting = 0, threading.Lock()  # whole numbers add up alike in any order

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.closing_seconds - (time.monotonic() - self._started)

    @property
    def work(self) -> float:
        """In units. It is the same on every rank after `agree`."""
        return self._ticks / UNIT

    @property
    def cut_short(self) -> bool:
        """Whether the clock or a signal ends the solve. Only then may an engine hand in unfinished work.

        At the work limit it must not: a solve with more work would lack that plan, and could end with a worse one.
        """
        return self.status in (Status.TIME_LIMIT, Status.INTERRUPTED)

    @property
    def is_spent(self) -> bool:
        """Whether counted work ends the solve, at its limit or by a stall."""
        return self.status in (Status.WORK_LIMIT, Status.STALLED)

    def spend(self, ticks: float) -> None:
        with self._counting:
            self._ticks += int(ticks)

    def allows(self, ticks: float) -> bool:
        if self.work < self.work_limit:
            self.spend(ticks)
        return self.work < self.work_limit

    def reached(self, reserve: float = 0.0) -> bool:
        """Whether this rank must halt, or has under `reserve` seconds left. Once it says so, it always does."""
        if self.stop.requested:
            self.status = Status.INTERRUPTED
        elif self.status is None and self.work >= self.work_limit:
            self.status = Status.WORK_LIMIT
        elif self.status is None and self.seconds_left <= reserve:
            self.status = Status.TIME_LIMIT
        return self.status is not None

    def run_out(self) -> None:
        """End the solve as the time limit would, when too little time is left for anything more."""
        self.status = self.status or Status.TIME_LIMIT

    def agree(self, workers: Workers) -> bool:
        """Each rank takes on the most work that any has done, and any reason to halt. Returns whether there is one."""
        ticks, ending = workers.largest(np.array([self._ticks, ENDINGS.index(self.status)])).tolist()
        self._ticks, self.status = ticks, ENDINGS[ending]
        return self.status is not None

    def overdue(self) -> bool:
        """Whether to give up serving a plan, to keep the time limit or to save before being killed."""
        return self.seconds_left < -max(GRACE, min(0.03 * self.time_limit, 60)) or self.stop.urgent
