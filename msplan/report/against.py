"""The plan beside the user's own."""

import math
import os
from typing import NamedTuple

from msplan.analysis.commitments import changes_today
from msplan.analysis.optima import Span, rounding
from msplan.analysis.proven import Difference
from msplan.io.result.reader import read_result
from msplan.problem.actions import actions_now
from msplan.problem.errors import InputError
from msplan.problem.performance import accounts
from msplan.problem.result import Result
from msplan.problem.words import goal_of, unit_name
from msplan.report.figures import paid_outcomes, unserved
from msplan.report.provenance import check_same_problem
from msplan.report.words import percent, sentence

PENALTIES = "Shortage penalties, not paid"


class Measure(NamedTuple):
    label: str
    kind: str  # "money", "count" or "share"
    plan: float
    own: float


class Against(NamedTuple):
    own: Result
    advantage: Difference  # the own plan's objective less the plan's
    measures: list[Measure]
    changes: list[str]  # from the own plan's decisions of today to the plan's


def against_from(given: Result | str | os.PathLike[str], result: Result) -> Against:
    """Raises `InputError` unless the two plans have the same data and risk settings."""
    if isinstance(given, str | os.PathLike):
        try:
            own = read_result(given, result.instance)
        except InputError as error:
            raise InputError(f"cannot compare with {given}: {error}") from None
    elif isinstance(given, Result):
        own = given
    else:
        raise InputError(f"against must be a Result or the folder of one, not a {type(given).__name__}.")
    check_same_problem("against" if own is given else str(given), own.instance, result.instance)
    ours, theirs = _measures(result), _measures(own)
    measures = [
        Measure(*key, ours[key], theirs[key]) for key in ours if key[0] != PENALTIES or ours[key] or theirs[key]
    ]
    return Against(own, _advantage(result, own), measures, changes_today(result, own))


def _advantage(result: Result, own: Result) -> Difference:
    """Exact, unless msplan planned the own plan's later stages, which are then only proven to be near their best."""
    bound = own.details.get("adapted_bound") if own.fixed_stages else own.objective
    least = bound if isinstance(bound, int | float) else -math.inf
    return Difference.between(Span(least, own.objective), Span(result.objective, result.objective), rounding(result))


def _measures(result: Result) -> dict[tuple[str, str], float]:
    instance, costs = result.instance, paid_outcomes(result)
    now, goal = actions_now(instance, result.plan.schedule), goal_of(instance)
    found = {
        ("To spend now", "money"): now.spend + sum(now.payments.values()),
        (f"{sentence(unit_name(instance))} ordered now", "count"): now.ordered,
        (f"Expected {goal.noun}", "money"): goal.shown(costs.mean),
    }
    if len(costs.cost) > 1:
        found[f"In the worst {percent(costs.tail)} of futures", "money"] = goal.shown(costs.tail_mean)
    found["Demand served", "share"] = 1 - unserved(result).share
    found[PENALTIES, "money"] = accounts(instance, result.plan).penalties
    return found | {(f"Risk-adjusted {goal.noun}", "money"): goal.shown(result.objective)}
