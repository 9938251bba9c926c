"""What solves prove of the models' optima, and of the differences between them. An infeasible model's is inf."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msplan.api.solve import solve_on
from msplan.problem.errors import InfeasibleError, NoPlanError
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.words import Goal, goal_of, money
from msplan.runtime.log import Log
from msplan.runtime.options import Options
from msplan.runtime.world import World

NOISE = 1e-9  # a difference under this share of a cost is rounding


@dataclass(frozen=True, eq=False)
class NoPlan:
    """Stands in for the `Result` of a solve that has no plan. `status` is "infeasible" or "no_plan"."""

    instance: Instance
    model: str
    status: str
    lower_bound: float
    reason: str
    objective: float = math.inf


class Span(NamedTuple):
    """A proven interval."""

    low: float
    high: float


def attempt(
    job: World, instance: Instance, model: str, method: str, options: Options, log: Log | None = None
) -> Result | NoPlan:
    """A solve that reports, and does not raise, that it has no plan. Every rank calls this."""
    try:
        with job.together():
            return solve_on(job, instance, model, method, options, None, log)
    except InfeasibleError as error:
        return NoPlan(instance, model, "infeasible", math.inf, str(error))
    except NoPlanError as error:
        return NoPlan(instance, model, "no_plan", error.lower_bound, str(error))


def optimum(outcome: Result | NoPlan) -> Span:
    return Span(outcome.lower_bound, outcome.objective)


def rounding(outcome: Result | NoPlan) -> float:
    """The money that is lost in rounding. A profit is what is left of the revenue, and only as exact as that."""
    instance, figure = outcome.instance, outcome.objective if isinstance(outcome, Result) else outcome.lower_bound
    size = abs(figure) if math.isfinite(figure) else 0.0
    size += float(instance.best_resale.max(0) @ instance.owned_units.max(0))
    if instance.uses("price"):
        income = instance.over_periods((instance.values("price") * instance.needs).sum((2, 3)))
        size += float(instance.tree.probability @ (income * instance.calendar.yearly[instance.tree.stage]))
    return NOISE * size


def earns(instance: Instance) -> bool:
    """Whether money can come in, by a price or a resale, so that a cost may be 0 or less."""
    return instance.uses("price") or bool((instance.values("removal_cost") < 0).any())


def penalty_remark(instances: Iterable[Instance]) -> list[str]:
    """A line to go with figures of profit, if they are after penalties, which the report's profit leaves out."""
    penalties = (each.values("shortage_cost") for each in instances)
    charged = any(((each > 0) & np.isfinite(each)).any() for each in penalties)
    return ["Profit is after shortage penalties, which steer the plan but are not paid."] * charged


def figure_in_words(cost: float, goal: Goal) -> str:
    """A bare figure is a cost."""
    return f"{goal.noun} " * (goal.sign < 0) + money(goal.shown(cost))


def in_words(outcome: Result | NoPlan, goal: Goal | None = None) -> str:
    if outcome.status == "infeasible":
        return "no plan exists: this model is infeasible"
    goal = goal or goal_of(outcome.instance)
    found = figure_in_words(outcome.objective, goal) if isinstance(outcome, Result) else "no plan was found"
    return f"{found} ({goal.bound} {money(goal.shown(outcome.lower_bound))})"


def difference(dearer: Span, cheaper: Span) -> Span:
    """Between two optima, of which the first is known to be no smaller."""
    low = 0.0 if cheaper.high == math.inf else max(dearer.low - cheaper.high, 0.0)
    high = math.inf if dearer.high == math.inf else max(dearer.high - cheaper.low, 0.0)
    return Span(min(low, high), high)  # they can cross by a rounding error


def share_captured(fixed: Span, revised: Span, adapting: Span, noise: float = 0.0) -> Span | None:
    """(fixed - revised) / (fixed - adapting) for falling optima, if that divisor is above 0 and may be finite.

    The share rises with the first and the last and falls with the second, so two corners bound it.
    """
    noise = max(noise, NOISE * abs(fixed.low))
    if fixed.low == math.inf or fixed.high - adapting.low <= noise:
        return None
    low = (fixed.low - revised.high) / (fixed.low - adapting.low) if fixed.low - revised.high > noise else 0.0
    certain = fixed.high < math.inf and fixed.high - adapting.high > noise
    high = (fixed.high - revised.low) / (fixed.high - adapting.high) if certain else 1.0
    high = min(max(high, 0.0), 1.0)
    return Span(min(low, high), high)
