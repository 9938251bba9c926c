"""Charts of what-if cases: what each changes, and what caution costs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from msplan.analysis.outcomes import tail_share
from msplan.analysis.whatif.answers import Answer, decided_today
from msplan.problem.instance import Instance
from msplan.problem.words import PROFIT, goal_of, priced
from msplan.report.charts import COLOURS, figure, short_numbers
from msplan.report.words import brief, percent, visible

MOST_BARS, LONGEST_NAME = 24, 34
WEIGHT = re.compile(r"risk[ _]weight=([^;]+)", re.IGNORECASE)


def draw_cases(instance: Instance, answers: Sequence[Answer], path: Path) -> None:
    """Another weight on risk is another measure, so those cases have a chart of their own."""
    weights = by_weight(answers)
    others = [one for one in answers[1:] if one not in weights.values()]
    title, panels = f"What if: {visible(instance.name)}", bool(others) + bool(weights)
    with figure(path, title, panels, columns=1, height=max(3.3, 0.36 * min(len(others), MOST_BARS))) as axes:
        if others:
            _differences(axes[0], instance, others)
        if weights:
            frontier(axes[-1], instance, weights)
            axes[-1].set_title("What caution costs, for each weight on bad outcomes")


def by_weight(answers: Sequence[Answer]) -> dict[str, Answer]:
    """The cases that change only the weight on risk, if there are several."""
    found = {match[1]: one for one in answers if (match := WEIGHT.fullmatch(one.case)) and one.objective is not None}
    return found if len(found) > 1 else {}


def frontier(axes: Any, instance: Instance, weights: dict[str, Answer]) -> None:
    """Points that would overlap share one label."""
    goal = goal_of(instance)
    points = goal.sign * np.array([(one.expected_cost, one.tail_cost) for one in weights.values()], float)
    axes.plot(*points[points[:, 0].argsort()].T, "o-", color=COLOURS[0])
    span = np.maximum(np.ptp(points, axis=0), 1e-3 * abs(points).max(0) + 1e-12)
    middle = (points.min(0) + points.max(0)) / 2
    axes.set(xlim=middle[0] + span[0] * np.array([-0.6, 0.85]), ylim=middle[1] + span[1] * np.array([-0.62, 0.7]))
    labels: dict[int, list[str]] = {}
    for k, name in enumerate(weights):
        near = (j for j in labels if (abs(points[j] - points[k]) < [0.32, 0.08] * span).all())
        labels.setdefault(next(near, k), []).append(name)
    for k, names in labels.items():
        axes.annotate(f"weight {visible(', '.join(names))}", points[k], (6, 5), textcoords="offset points", fontsize=9)
    axes.set(xlabel=f"expected {goal.noun}", ylabel=f"{goal.noun} of the worst {percent(tail_share(instance))}")
    for axis in (axes.xaxis, axes.yaxis):
        short_numbers(axis, visible(instance.currency), 4)


def _differences(axes: Any, instance: Instance, answers: list[Answer]) -> None:
    """Against an axis of profit, a regret is a loss."""
    goal, today = goal_of(instance), decided_today([instance])
    keeping = f"{'loss from' if goal is PROFIT else 'regret of'} keeping the base's {today}"
    largest = sorted(answers, key=lambda one: -abs(one.difference or 0))[:MOST_BARS]
    shown = [one for one in answers if one in largest]
    for row, one in enumerate(shown):
        for shift, colour, cost, unsure, label in (
            (-0.2, COLOURS[0], one.difference, one.inside_gaps, "difference from the base"),
            (0.2, COLOURS[1], one.regret, one.regret_inside_gaps, keeping),
        ):
            value = cost and goal.shown(cost)
            style = {"color": "white", "edgecolor": "grey", "hatch": "////"} if unsure else {"color": colour}
            axes.barh(row + shift, value or 0, 0.38, label="inside the proven gaps" if unsure else label, **style)
            missing = "no plan" if one.objective is None else f"no plan with the base's {today}"
            text = missing if value is None else "~" * unsure + visible(priced(instance, brief(value)))
            place = max(value or 0, 0), row + shift
            axes.annotate(text, place, (3, 0), textcoords="offset points", va="center", fontsize=8)
    names = (visible(one.case) for one in shown)
    axes.set_yticks(range(len(shown)), [n if len(n) <= LONGEST_NAME else n[: LONGEST_NAME - 1] + "…" for n in names])
    axes.invert_yaxis()
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(False, axis="y")
    axes.use_sticky_edges = False
    axes.margins(x=0.14)
    axes.set(
        xlabel=f"risk-adjusted {goal.noun}",
        title=f"The {len(shown)} largest of {len(answers)} cases" * (shown != answers),
    )
    short_numbers(axes.xaxis, visible(instance.currency))
