"""Several methods on one instance under one time limit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd

from msplan.api.solve import solve_on
from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.generate.grid import generate_grid
from msplan.model.decisions import decision_map
from msplan.model.model import build_model
from msplan.problem.errors import InputError, SolverError
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.problem.result import Result
from msplan.runtime.agreement import anywhere
from msplan.runtime.log import BriefLog, Log
from msplan.runtime.options import Options
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.world import ONE_PROCESS, World
from msplan.search import kernels
from msplan.search.schedule import METHODS, is_small
from msplan.solvers import background

PLAIN = "-plain"  # after a method's name, for the paper's formulation
ON_ALL_RANKS = ("auto", "ph")
REHEARSAL_SECONDS = 0.5
FIGURES = ("objective", "lower_bound", "gap", "seconds", "ranks")

_rehearsed: set[tuple[str, int]] = set()


class Comparison(NamedTuple):
    outcomes: dict[str, Result | str]  # by method: its result, or why there is none
    interrupted: bool

    @property
    def results(self) -> dict[str, Result]:
        return {name: outcome for name, outcome in self.outcomes.items() if isinstance(outcome, Result)}

    def table(self) -> pd.DataFrame:
        rows = [
            {"method": name, "status": "no_result", "reason": outcome}
            if isinstance(outcome, str)
            else {"method": name, "status": str(outcome.status), **{key: getattr(outcome, key) for key in FIGURES}}
            for name, outcome in self.outcomes.items()
        ]
        return pd.DataFrame(rows, columns=["method", "status", *FIGURES, "reason"]).astype({"ranks": "Int64"})


def compare_on(
    job: World, instance: Instance, model: str, methods: Sequence[str], options: Options, say: Callable[[str], object]
) -> Comparison:
    """Run the methods one after another. Every rank calls this."""
    check_methods(methods)
    refuse_doubtful(instance)
    check_feasible(build_model(instance, decision_map(instance.tree, model, options.revise)))
    options = replace(options, threads=options.threads or job.cores)
    outcomes: dict[str, Result | str] = {}
    with stop_on_signals() as stop:
        for name in methods:
            if anywhere(job, stop.requested):
                outcomes[name] = "stopped on request before its turn."
                continue
            say(f"Running {name}")
            work = partial(_outcome, instance=instance, model=model, name=name, options=options, log=BriefLog(say))
            shared = name.removesuffix(PLAIN) in ON_ALL_RANKS
            outcomes[name] = work(job) if shared else job.from_first(partial(work, ONE_PROCESS))
        return Comparison(outcomes, anywhere(job, stop.requested))


def check_methods(methods: Sequence[str]) -> None:
    if not methods:
        raise InputError("no method is named; give some, such as direct,ef.")
    for k, name in enumerate(methods):
        if name.removesuffix(PLAIN) not in METHODS:
            raise InputError(
                f'the method "{name}" is unknown; choose from {", ".join(METHODS)}, each with or without {PLAIN}.'
            )
        if name in methods[:k]:
            raise InputError(f'the method "{name}" is named twice.')


def timed_solve(
    job: World, instance: Instance, model: str, name: str, options: Options, log: Log | None = None
) -> Result:
    """A solve whose clock holds no importing or compiling, and no work left over from the solve before it."""
    method, options = name.removesuffix(PLAIN), replace(options, plain=name.endswith(PLAIN))
    with stop_on_signals() as stop:
        large = not is_small(instance)
        tree = method == "ph" or (large and method not in ("ef", "sddip"))
        search = large and method not in ("sddip", "approx") and not options.plain
        searching = kernels.SEARCH + kernels.SHRINKING * bool(instance.shrinks or instance.stage_years)
        if names := searching * search + kernels.TREE * tree:
            background.unless(lambda: stop.requested, partial(kernels.load, names, options.threads or job.cores))
        if (name, job.size) not in _rehearsed:
            toy = generate_grid(stages=2, branches=max(job.size, 2), facilities=3, customers=3, independent=True)
            solve_on(
                job, toy, "multistage", method, replace(options, gap=1e-4, time_limit=REHEARSAL_SECONDS, revise=())
            )
            _rehearsed.add((name, job.size))
        while background.stragglers() and not stop.requested:
            pass  # `stragglers` itself waits a moment
        anywhere(job, False)  # the ranks start their clocks together
        return solve_on(job, instance, model, method, options, log=log)


def _outcome(job: World, instance: Instance, model: str, name: str, options: Options, log: Log) -> Result | str:
    try:
        with job.together():
            return timed_solve(job, instance, model, name, options, log)
    except (InputError, SolverError) as refusal:
        return str(refusal)
