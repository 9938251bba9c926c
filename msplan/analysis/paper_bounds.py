"""The paper's bounds on the value of multistage, and its guideline.

Each is the difference between one model's optimum and the cost of a solution built for the other by
Proposition 2. With a proven bound in place of the optimum it stays valid when a solve stops at a gap.
"""

import time
from typing import NamedTuple

import numpy as np

from msplan.methods.log import Log
from msplan.methods.run import Options, Run
from msplan.methods.signals import stop_on_signals
from msplan.methods.substructure import Usage, envelope, plan_usage, relaxed_usage, stated_cost
from msplan.problem.decisions import decision_map
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.structure.planning import complete_plan
from msplan.structure.team import Team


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


def paper_bounds(two_stage: Result, team: Team, seconds: float | None = None) -> Findings:
    """`seconds` limits the two relaxations; one that is cut off falls back on the first plan and bound."""
    instance = two_stage.instance
    fixed_low, fixed_usage = _relaxation(instance, "two-stage", team, seconds and seconds / 2)
    adaptive_low, adaptive_usage = _relaxation(instance, "multistage", team, seconds and seconds / 2)
    from_plan, exact = _rebuilt(instance, "multistage", plan_usage(instance, two_stage.plan), team)
    from_relaxation, also_exact = _rebuilt(instance, "multistage", fixed_usage, team)
    fixed, _ = _rebuilt(instance, "two-stage", adaptive_usage, team)
    bounds = PaperBounds(
        max(two_stage.lower_bound - from_plan, 0.0),
        max(fixed_low - from_relaxation, 0.0),
        max(fixed - adaptive_low, 0.0),
    )
    return Findings(bounds, adaptive_low, min(exact, also_exact))


def guideline(bounds: PaperBounds, two_stage_cost: float, delta1: float, delta2: float) -> str:
    """Case "i": solve the multistage model. Case "ii": the two-stage plan will do. Case "iii": no telling."""
    if bounds.lb > delta1 * two_stage_cost:
        return "i"
    return "ii" if bounds.ub < delta2 * two_stage_cost or not two_stage_cost else "iii"


def _relaxation(instance: Instance, model: str, team: Team, seconds: float | None) -> tuple[float, Usage]:
    with stop_on_signals() as stop:
        run = Run(instance, model, Options(plain=True, time_limit=seconds), team, Log(None), stop, time.monotonic())
        usage = None if run.must_halt() else relaxed_usage(run)
    if usage and instance.risk_weight.max() == 1:
        # Costs outside the tail then carry no weight, and the optimum returned may waste any amount there.
        nearly = instance.with_risk(np.minimum(instance.risk_weight[1:], 1 - 1e-4))
        usage = _relaxation(nearly, model, team, seconds and max(run.seconds_left, 0))[1]
    return run.bound, usage or plan_usage(instance, run.plan)


def _rebuilt(instance: Instance, model: str, usage: Usage, team: Team) -> tuple[float, float]:
    """The cost that the paper states for the solution built on `usage`, and the exact cost of a plan with its units.

    The plan is known to be feasible, so the first is never reported below the second.
    """
    decisions = decision_map(instance.tree, model)
    units, thresholds = envelope(instance, decisions, usage)
    exact = complete_plan(instance, decisions, units, team).objective
    return max(stated_cost(instance, units[decisions.of_node], thresholds, usage), exact), exact
