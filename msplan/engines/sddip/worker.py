"""HiGHS's work, off the thread that watches the limits."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from msplan.search.run import Run
from msplan.search.work import Halted
from msplan.solvers import background, highs

T = TypeVar("T")


class Worker:
    """HiGHS fixes its thread count for each thread that calls it, so fresh threads also free it from earlier solves."""

    def __init__(self, run: Run) -> None:
        self._run, self._stop = run, threading.Event()

    def allows(self, ticks: float) -> bool:
        """The work counts itself, and so stops at the same place every time."""
        return not self._stop.is_set() and self._run.limits.allows(ticks)

    def _must_halt(self) -> bool:
        self._run.progress.on_report()
        return self._run.must_halt()

    def do(self, work: Callable[[], T]) -> T:
        """The result of `work`, or Halted once the run is finished."""
        if self._run.finished():
            raise Halted
        future = background.start(work)
        try:
            if background.finishes(future, self._must_halt):
                return future.result()
        finally:
            if not future.done():
                self._stop.set()
        deadline = time.monotonic() + highs.GRACE
        background.finishes(future, lambda: time.monotonic() > deadline)
        raise Halted
