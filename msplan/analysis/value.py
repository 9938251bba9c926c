"""Is multistage worth it? What adapting capacity to demand saves over fixing it now."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from msplan.analysis.foresight import mean_demand_plan, perfect_information
from msplan.analysis.paper_bounds import guideline, paper_bounds
from msplan.analysis.verdict import Value
from msplan.api.solve import solve_on
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result, money
from msplan.runtime.options import DEFAULT_GAP, Options
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.threads import Threads
from msplan.runtime.world import World, world


def value_of_multistage(
    instance: Instance,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    threads: int | None = None,
    delta1: float = 0.1,
    delta2: float = 0.3,
    bounds_only: bool = False,
    log: Callable[[str], object] | None = None,
) -> Value:
    """Prove an interval for the two-stage optimum less the multistage one, and work out the paper's bounds on it.

    `delta1` and `delta2` are the guideline's thresholds, as shares of the two-stage cost. `bounds_only` skips the
    multistage solve, and the yardsticks of perfect information and mean demand. `time_limit` is for all the solves.
    """
    job = world()
    with job.together():
        return value_on(
            job, instance, gap=gap, time_limit=time_limit, threads=threads, delta1=delta1, delta2=delta2,
            bounds_only=bounds_only, extras=not bounds_only, log=log,
        )  # fmt: skip


def value_on(
    job: World,
    instance: Instance,
    *,
    gap: float = 1e-4,
    time_limit: float | None = None,
    threads: int | None = None,
    delta1: float = 0.1,
    delta2: float = 0.3,
    bounds_only: bool = False,
    extras: bool = True,
    log: Callable[[str], object] | None = None,
) -> Value:
    """`value_of_multistage` on the given processes; `extras` are the two yardsticks."""
    for name, delta in (("delta1", delta1), ("delta2", delta2)):
        if not (isinstance(delta, int | float) and 0 <= delta <= 1):
            raise InputError(f"{name} is {delta!r}; it must be a share from 0 to 1, such as 0.1 for 10%.")
    options = Options(gap, time_limit, job.cores if threads is None else threads).for_instance(instance)
    time_limit, started = options.time_limit, time.monotonic()
    say = log if log and job.rank == 0 else lambda text: None
    steps_left = [*range(2 + (not bounds_only) + 2 * extras, 0, -1)]

    def next_step() -> Options:
        """Each step gets an even share of the time that is left."""
        left = None if time_limit is None else max(time_limit - (time.monotonic() - started), 0) / steps_left.pop(0)
        return replace(options, time_limit=left)

    def solved(model: str) -> Result:
        result = solve_on(job, instance, model, "auto", next_step())
        say(f"Solved the {model} model: {money(result.objective)}, gap {result.gap:.4%}, {result.seconds:.2f} s")
        return result

    def the_rest() -> dict[str, Any]:
        with threadpool_limits(1), closing(Threads(options.threads or 1)) as workers:
            say("Working out the paper's bounds")
            bounds, low, high = paper_bounds(two_stage, workers, next_step().time_limit)
            if multistage:
                low, high = max(low, multistage.lower_bound), min(high, multistage.objective)
            found = {
                "vms_low": max(two_stage.lower_bound - high, bounds.lb, bounds.lb1),
                "vms_high": min(max(two_stage.objective - low, 0.0), bounds.ub),
                "paper_bounds": bounds,
                "case": guideline(bounds, two_stage.objective, delta1, delta2),
            }
            if not extras:
                return found
            say("Planning for mean demand, and for each scenario as if it were known")
            mean = mean_demand_plan(instance, next_step(), workers)
            return found | {"mean_demand": mean, "foresight": perfect_information(instance, next_step())}

    with stop_on_signals() as stop:
        two_stage = solved("two-stage")
        multistage = None if bounds_only else solved("multistage")
        found = job.from_first(the_rest)
        found["interrupted"] = job.from_first(lambda: stop.requested)
    found["vms_low"] = min(found["vms_low"], found["vms_high"])  # they can cross by a rounding error
    return Value(two_stage, multistage, delta1=delta1, delta2=delta2, **found)
