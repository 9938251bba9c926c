"""The paper's bounds on the value of multistage, and its guideline.

Each is the difference between one model's optimum and the cost of a solution built for the other by
Proposition 2. With a proven bound in place of the optimum it stays valid when a solve stops at a gap.
"""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.engines.approximation.substructure import Usage, envelope, plan_usage, relaxed_usage, stated_cost
from msplan.engines.rounding.engine import begin
from msplan.model.decisions import decision_map
from msplan.model.model import Model
from msplan.problem.result import Result
from msplan.runtime.log import Log
from msplan.runtime.options import Budget, Options
from msplan.runtime.signals import stop_on_signals
from msplan.search.planner import Planner
from msplan.search.run import Run, model_for
from msplan.workers import Workers


class PaperBounds(NamedTuple):
    """In money. A lower bound below 0 is given as 0."""

    lb: float  # Theorem 1
    lb1: float  # Corollary 1
    ub: float  # Theorem 2


class Findings(NamedTuple):
    """The bounds, and what working them out shows of the multistage optimum."""

    bounds: PaperBounds
    multistage_low: float
    multistage_high: float


def paper_bounds(two_stage: Result, workers: Workers, options: Options) -> Findings:
    """The limits of `options` are for both relaxations; one that is cut off falls back on the first plan and bound."""
    instance, halves = two_stage.instance, Budget(options, 2)
    fixed, adapting = (
        model_for(instance, decision_map(instance.tree, name), True) for name in ("two-stage", "multistage")
    )
    (fixed_low, fixed_usage), (adapting_low, adapting_usage) = (
        _relaxation(each, workers, halves.take()) for each in (fixed, adapting)
    )
    from_plan, exact = _rebuilt(adapting, plan_usage(fixed, two_stage.plan), workers)
    from_relaxation, also_exact = _rebuilt(adapting, fixed_usage, workers)
    bounds = PaperBounds(
        max(two_stage.lower_bound - from_plan, 0.0),
        max(fixed_low - from_relaxation, 0.0),
        max(_rebuilt(fixed, adapting_usage, workers)[0] - adapting_low, 0.0),
    )
    return Findings(bounds, adapting_low, min(exact, also_exact))


def guideline(bounds: PaperBounds, two_stage_cost: float, delta1: float, delta2: float) -> str:
    """Case "i": solve the multistage model. Case "ii": the two-stage plan will do. Case "iii": no telling."""
    if bounds.lb > delta1 * two_stage_cost:
        return "i"
    return "ii" if bounds.ub < delta2 * two_stage_cost or not two_stage_cost else "iii"


def _relaxation(model: Model, workers: Workers, options: Options) -> tuple[float, Usage]:
    instance = model.instance
    with stop_on_signals() as stop:
        run = Run(model, replace(options, plain=True), workers, Log(None), stop, time.monotonic())
        begin(run)
        usage = None if run.must_halt() else relaxed_usage(run)
    if usage and instance.risk_weight.max() == 1:
        # Costs outside the tail then carry no weight, and the optimum returned may waste any amount there.
        nearly = model_for(
            instance.with_risk(np.minimum(instance.risk_weight[1:], 1 - 1e-4)), model.design.decisions, True
        )
        work = options.work_limit and max(options.work_limit - run.limits.work, 0)
        left = replace(options, time_limit=max(run.limits.seconds_left, 0), work_limit=work)
        usage = _relaxation(nearly, workers, left)[1]
    return run.bound.value, usage or plan_usage(model, run.result().plan)


def _rebuilt(model: Model, usage: Usage, workers: Workers) -> tuple[float, float]:
    """The cost that the paper states for the solution built on `usage`, and the exact cost of a plan with its units.

    The first is never reported below the second, and both are inf if those units lead to no feasible plan.
    """
    stock, thresholds = envelope(model, usage)
    plan = Planner(model, workers).complete(stock)
    exact = plan.objective if plan else np.inf
    return max(stated_cost(model, stock, thresholds, usage), exact), exact
