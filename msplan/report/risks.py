"""The main risks of a plan, each in a sentence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.analysis.outcomes import scenario_totals
from msplan.analysis.proven import difference_in_words
from msplan.analysis.whatif.answers import Answer, decided_today
from msplan.problem.performance import share_in_words
from msplan.problem.result import Result
from msplan.problem.words import PROFIT, goal_of, stage_name
from msplan.report import figures
from msplan.report.branches import BranchNames
from msplan.report.words import case_title, in_money, percent


class Risk(NamedTuple):
    title: str
    text: str


def risks(result: Result, name: BranchNames, cases: Sequence[Answer]) -> list[Risk]:
    found = _outcome(result, name), _shortfall(result, name), _later_spend(result), _regret(result, cases)
    return [risk for risk in found if risk]


def _outcome(result: Result, name: BranchNames) -> Risk | None:
    instance, tree, costs = result.instance, result.instance.tree, figures.paid_outcomes(result)
    if not costs.vary:
        return None
    goal, totals = goal_of(instance), scenario_totals(tree, figures.paid(result))
    worst = tree.parents + int(np.where(tree.probability[tree.leaves] > 0, totals, -np.inf).argmax())
    most, tail, mean = (in_money(instance, goal.shown(x)) for x in (costs.cost[0], costs.tail_mean, costs.mean))
    return Risk(
        f"The {goal.noun} could {'fall to' if goal is PROFIT else 'reach'} {most}",
        f"That is if demand is {name(worst)}, which has a chance of {percent(tree.probability[worst])}. "
        f"The worst {percent(costs.tail)} of futures average {tail}, against {mean} expected.",
    )


def _shortfall(result: Result, name: BranchNames) -> Risk | None:
    instance, tree = result.instance, result.instance.tree
    served = np.where(tree.probability > 0, figures.served_shares(result), 1)
    if served[worst := int(served.argmin())] == 1:
        return None
    chance = float(tree.probability[tree.leaves] @ (scenario_totals(tree, 1 - served) > 0))
    cause = f"That is if demand is {name(worst)}. " * bool(tree.probability[worst] < 1 - 1e-9)
    return Risk(
        f"Service could fall to {share_in_words(served[worst])} in {stage_name(instance, int(tree.stage[worst]) + 1)}",
        f"{cause}Some demand goes unserved "
        + ("in every future" if chance > 1 - 1e-9 else f"with a chance of {percent(chance)}")
        + f", and most of all at {figures.shortages(result)[0].customer}.",
    )


def _later_spend(result: Result) -> Risk | None:
    instance, tree = result.instance, result.instance.tree
    later = figures.spend(result) * (tree.stage > 0)
    totals = scenario_totals(tree, later)[tree.probability[tree.leaves] > 0]
    if not totals.any():
        return None
    least, most, mean = (in_money(instance, float(x)) for x in (totals.min(), totals.max(), tree.probability @ later))
    basis = "before discounting" + " and salvage" * bool(instance.salvage)
    if least == most:
        return Risk(f"Later stages need another {most}", f"The plan spends that in every future, {basis}.")
    return Risk(
        f"Later stages could need another {most}",
        f"After today, the plan spends {mean} on average, and {least if totals.min() else 'nothing'} at the least, "
        f"{basis}.",
    )


def _regret(result: Result, cases: Sequence[Answer]) -> Risk | None:
    instance = result.instance
    worst = max(cases[1:], key=lambda one: one.regret or 0, default=None)
    if not (worst and worst.regret and worst.proven_regret):
        return None
    return Risk(
        f"The case to watch: {case_title(worst)}",
        f"Keeping this plan's {decided_today([instance])} would then lose "
        f"{difference_in_words(instance, worst.proven_regret, signed=False)}, the most of the cases tried.",
    )
