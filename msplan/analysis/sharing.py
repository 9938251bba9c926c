"""Many solves that start from one plan, shared among the ranks and their threads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from msplan.analysis.optima import in_words
from msplan.api.solve import solve_on
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.start import Start
from msplan.runtime.agreement import anywhere
from msplan.runtime.log import BriefLog
from msplan.runtime.options import Options
from msplan.runtime.signals import StopRequest, stop_on_signals
from msplan.runtime.world import World, world

T = TypeVar("T")
U = TypeVar("U")


class Sharing:
    """Every rank makes the same calls."""

    def __init__(self, job: World, stop: StopRequest, log: Callable[[str], object] | None) -> None:
        self.job, self._stop = job, stop
        self.say: Callable[[str], object] = log if log and job.rank == 0 else lambda text: None

    def base(self, given: Instance | Result, model: str, options: Options) -> tuple[Result, Result]:
        """The plan in question, and the best one known, from which differences count.

        All ranks first solve an instance, or that of a plan which was never meant to be the best.
        """
        if isinstance(given, Result) and given.method not in ("evaluate", "explain"):
            return given, given
        instance, log = given.instance if isinstance(given, Result) else given, BriefLog(self.say)
        if isinstance(given, Result):
            model, options = given.model, replace(options, revise=given.revise, starts=[Start(given.plan.schedule)])
        best = solve_on(self.job, instance, model, "auto", options, log=log)
        self.say(f"Solved the {'instance' if isinstance(given, Result) else 'base'}: {in_words(best)}")
        return replace(given, lower_bound=best.lower_bound, hints=best.hints) if isinstance(
            given, Result
        ) else best, best

    def each(self, solve: Callable[[T, Options], U], tasks: Sequence[T], options: Options) -> list[U]:
        """Every rank gets all the answers, in order. A solve has several threads only if there are few tasks."""
        job, cores = self.job, options.threads or self.job.cores
        mine = range(job.rank, len(tasks), job.size)
        options = replace(options, threads=max(cores // max(len(mine), 1), 1))
        with job.workers(job.size, cores) as workers:
            assert workers
            own = workers.each(lambda k: (k, solve(tasks[k], options)), mine)
            workers.broadcast(None)  # waits without spinning
            found: dict[int, Any] = dict(pair for part in workers.broadcast(workers.collect(own)) for pair in part)
        return [found[k] for k in range(len(tasks))]

    def interrupted(self) -> bool:
        return anywhere(self.job, self._stop.requested)


@contextmanager
def sharing(log: Callable[[str], object] | None) -> Iterator[Sharing]:
    job = world()
    with job.together(), stop_on_signals() as stop, threadpool_limits(1):
        yield Sharing(job, stop, log)
