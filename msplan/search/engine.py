"""What the schedule knows of an engine."""

from collections.abc import Callable
from enum import Enum, auto
from importlib import import_module
from typing import NamedTuple

from msplan.search.run import Run


class Reach(Enum):
    """How an engine uses the threads and the ranks."""

    WHOLE = auto()  # `function(run)` has them all until it returns; the other kinds are `function(run, seat)`
    SHARED = auto()  # one seat on each rank, and together they take each step, on several threads each
    EACH = auto()  # an independent seat on every thread that it gets
    FIRST = auto()  # one seat, on one thread of the first rank


class Engine(NamedTuple):
    path: str  # of its function under msplan.engines, which is imported only when it runs, with the libraries it needs
    supports: Callable[[Run], bool] = lambda run: True
    reach: Reach = Reach.WHOLE
    kernels: tuple[str, ...] = ()  # that must be loaded before its first turn
    least_share: float = 0.01  # of the threads' work, against an engine that would close the whole gap

    def function(self) -> Callable[..., None]:
        module, _, name = self.path.rpartition(".")
        return getattr(import_module(f"msplan.engines.{module}"), name)

    def most_threads(self, run: Run) -> int:
        """Of one rank. A shared step has a serial part, so it leaves half of the threads to independent seats."""
        threads = run.workers.threads
        return {Reach.FIRST: 1, Reach.SHARED: max(threads // 2, 1)}.get(self.reach, threads)
