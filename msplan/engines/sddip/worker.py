"""HiGHS's work, off the thread that watches the limits."""

import threading
import time
from collections.abc import Callable
from typing import TypeVar

from msplan.engines.sddip.problem import Halted
from msplan.search.run import Run
from msplan.solvers import background, highs

T = TypeVar("T")


class Worker:
    """HiGHS fixes its thread count for each thread that calls it, so fresh threads also free it from earlier solves."""

    def __init__(self, run: Run) -> None:
        self._run, self._stop = run, threading.Event()
        self.halted = self._stop.is_set

    def do(self, work: Callable[[], T]) -> T:
        """The result of `work`, or Halted once the run is finished."""
        if self._run.finished():
            raise Halted
        future = background.start(work)
        try:
            if background.finishes(future, self._run.finished):
                return future.result()
        finally:
            if not future.done():
                self._stop.set()
        deadline = time.monotonic() + highs.GRACE
        background.finishes(future, lambda: time.monotonic() > deadline)
        raise Halted
