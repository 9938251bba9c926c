"""Charts of what-if cases: what each changes, and what caution costs."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from msplan.analysis.outcomes import tail_share
from msplan.analysis.proven import Difference, difference_in_words
from msplan.analysis.whatif.answers import Answer, decided_today
from msplan.problem.instance import Instance
from msplan.problem.terminal import visible
from msplan.problem.words import PROFIT, goal_of
from msplan.report.charts import COLOURS, figure, short_numbers
from msplan.report.words import case_title, percent

MOST_BARS, LONGEST_NAME = 24, 44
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
    counting = ", counting any shortage penalties" * bool(np.isfinite(instance.values("shortage_cost")).any())
    axes.set(
        xlabel=f"expected {goal.noun}{counting}", ylabel=f"{goal.noun} of the worst {percent(tail_share(instance))}"
    )
    for axis in (axes.xaxis, axes.yaxis):
        short_numbers(axis, visible(instance.currency), 4)


def _differences(axes: Any, instance: Instance, answers: list[Answer]) -> None:
    """Against an axis of profit, a regret is a loss."""
    goal, today = goal_of(instance), decided_today([instance])
    keeping = f"{'loss from' if goal is PROFIT else 'regret of'} keeping the base's {today}"
    largest = sorted(answers, key=lambda one: -abs(one.difference or 0))[:MOST_BARS]
    shown = [one for one in answers if one in largest]
    for row, one in enumerate(shown):
        for shift, colour, proven, label in (
            (-0.2, COLOURS[0], one.proven_difference, "difference from the base"),
            (0.2, COLOURS[1], one.proven_regret, keeping),
        ):
            if proven and np.isfinite(proven.estimate):
                text, end = _bar(axes, instance, row + shift, proven.shown(goal), color=colour, label=label)
            else:
                text, end = "no plan" if one.objective is None else f"no plan with the base's {today}", 0
            axes.annotate(text, (end, row + shift), (4, 0), textcoords="offset points", va="center", fontsize=8)
    names = (visible(case_title(one)) for one in shown)
    axes.set_yticks(range(len(shown)), [n if len(n) <= LONGEST_NAME else n[: LONGEST_NAME - 1] + "…" for n in names])
    axes.invert_yaxis()
    axes.axvline(0, color="black", linewidth=0.8)
    axes.grid(False, axis="y")
    axes.use_sticky_edges = False
    axes.margins(x=0.45)
    axes.set(
        xlabel=f"risk-adjusted {goal.noun}",
        title=f"The {len(shown)} largest of {len(answers)} cases" * (shown != answers),
    )
    short_numbers(axes.xaxis, visible(instance.currency))


def _bar(axes: Any, instance: Instance, place: float, proven: Difference, **style: str) -> tuple[str, float]:
    """A bar to the estimate, with a whisker to each proven end. Returns its words, and where they start."""
    low, high = (end if np.isfinite(end) else proven.estimate for end in proven[1:])
    axes.barh(place, proven.estimate, 0.38, **style)
    if high > low:
        axes.plot([low, high], [place] * 2, "|-", color="black", linewidth=1, markersize=5, label="proven range")
    return visible(difference_in_words(instance, proven)), max(high, proven.estimate, 0)
