"""The main risks of a plan, each in a sentence."""

import re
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
from msplan.report.words import case_title, in_money, no_plan_in_words, percent

CHOICE = re.compile(r"\b(?:ordered|open|risk.weight|risk.measure|confidence)\s*[-+*=]", re.I)


class Risk(NamedTuple):
    title: str
    text: str


def risks(result: Result, name: BranchNames, cases: Sequence[Answer]) -> list[Risk]:
    found = _outcome(result, name), _shortfall(result, name), _later_spend(result), _case(result, cases)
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
        f"That is in the future “{name(worst)}”, which has a chance of {percent(tree.probability[worst])}. "
        f"The worst {percent(costs.tail)} of futures average {tail}, against {mean} expected.",
    )


def _shortfall(result: Result, name: BranchNames) -> Risk | None:
    instance, tree = result.instance, result.instance.tree
    served = np.where(tree.probability > 0, figures.served_shares(result), 1)
    if served[worst := int(served.argmin())] == 1:
        return None
    chance = float(tree.probability[tree.leaves] @ (scenario_totals(tree, 1 - served) > 0))
    cause = f"That is in the future “{name(worst)}”. " * bool(tree.probability[worst] < 1 - 1e-9)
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


def _case(result: Result, cases: Sequence[Answer]) -> Risk | None:
    """The worst what-if case: one without any plan, one that today's decisions cannot meet, or the dearest.

    A case that merely forces a decision or changes the caution is a choice, and no risk.
    """
    instance, goal, today = result.instance, goal_of(result.instance), decided_today([result.instance])
    cases = [one for one in cases[1:] if not CHOICE.search(one.case)]
    if not (worst := max(cases, key=_severity, default=None)) or max(_severity(worst)) <= 0:
        return None
    title = f"The case to watch: {case_title(worst)}"
    if worst.objective is None:
        return Risk(title, no_plan_in_words(worst))
    if worst.regret is None:
        return Risk(title, f"No plan was found that keeps this plan's {today} then.")
    change, lost = worst.proven_difference, worst.proven_regret
    text = (
        f"The best risk-adjusted {goal.noun} would change by {difference_in_words(instance, change.shown(goal))}. "
        if change
        else ""
    )
    if worst.regret and lost:
        text += f"Keeping this plan's {today} would lose {difference_in_words(instance, lost, signed=False)} on top."
    return Risk(title, text.strip())


def _severity(case: Answer) -> tuple[float, float, float]:
    return case.objective is None, case.regret is None, max(case.difference or 0, 0) + (case.regret or 0)
