"""The page's charts, as SVG to place inline."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib import style
from matplotlib.figure import Figure

from msplan.analysis.outcomes import Outcomes
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.result import Result, Step, relative_gap
from msplan.problem.tree import Tree
from msplan.problem.words import WIDEST_GAP, Goal
from msplan.report.charts import COLOURS, STYLE, log_axis, short_numbers
from msplan.report.figures import spread
from msplan.report.gap_chart import SMALLEST_GAP
from msplan.report.words import percent

BLUE, ORANGE = COLOURS[:2]
MOST_BRANCHES = 3000
MOST_STEPS = 300
INLINE = {"svg.fonttype": "none", "font.size": 10, "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"]}


def chart(title: str, draw: Callable[..., None], *data: Any) -> Markup:
    """Call `draw(axes, *data)`. The title describes the chart to a screen reader and keeps its ids apart."""
    text = io.StringIO()
    with style.context(["default", STYLE, INLINE | {"svg.hashsalt": title}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser chooses the font
        sheet = Figure(figsize=(4.8, 3.2), layout="constrained")
        draw(axes := sheet.add_subplot(), *data)
        if axes.get_legend_handles_labels()[0]:
            sheet.legend(loc="outside upper center", ncols=3, columnspacing=1.2, handlelength=1.5)
        sheet.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    body = text.getvalue().partition("<svg ")[2].partition(">")[2]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r'(?<=<path) d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), body)
    return Markup('<svg viewBox="0 0 345.6 230.4" role="img" aria-label="{}">').format(title) + Markup(body)


def drawn_scenarios(tree: Tree, demand: Floats) -> Ints:
    """All leaves, or as many as can be told apart, evenly from the lowest total demand to the highest."""
    leaves = tree.parents + np.argsort(demand[tree.leaves], kind="stable")
    count = len(leaves) if len(tree) <= MOST_BRANCHES else min(len(leaves), max(MOST_BRANCHES // tree.stages, 2))
    return leaves[np.linspace(0, len(leaves) - 1, count).round().astype(int)]


def fan(axes: Any, tree: Tree, leaves: Ints, values: Floats, label: str, names: Sequence[str], closing: Bools) -> None:
    """A line from each node to its parent, heavier where it is more likely, and a cross where a site is `closing`."""
    nodes = np.unique(tree.paths(leaves))[1:]
    weight = np.ceil(8 * np.sqrt(tree.probability[nodes]))
    for level in np.unique(weight):
        ends = nodes[weight == level]
        x, y = (np.c_[v[tree.parent[ends]], v[ends], np.full(len(ends), np.nan)] for v in (tree.stage + 1, values))
        axes.plot(x.ravel(), y.ravel(), color=BLUE, linewidth=0.15 + 0.3 * level, alpha=0.35 + 0.06 * level)
    axes.plot(np.arange(tree.stages) + 1, spread(tree, values).mean, "o--", color=ORANGE, markersize=4, label="mean")
    if len(marked := np.intersect1d(np.r_[0, nodes], np.flatnonzero(closing))):
        axes.plot(
            tree.stage[marked] + 1, values[marked], "kx", markersize=8, mew=2, clip_on=False, label="a site closes"
        )
    axes.set(xlabel="stage", ylabel=label)
    axes.set_ylim(0, 1.05 * values.max() or 1)
    axes.xaxis.get_major_locator().set_params(integer=True)
    if names:
        every = -(-len(names) * (2 + min(max(map(len, names)), 16)) // 48)
        axes.set_xticks(range(1, len(names) + 1, every), [name[:16] for name in names[::every]])
        axes.set_xlabel("")
    axes.yaxis.get_major_locator().set_params(integer=bool((values == values.round()).all()))
    short_numbers(axes.yaxis)


def histogram(axes: Any, costs: Outcomes, currency: str, goal: Goal) -> None:
    weights = [costs.probability - costs.in_tail, costs.in_tail]
    labels = ["futures", f"worst {percent(costs.tail)}"]
    totals = goal.sign * costs.cost
    axes.hist([totals] * 2, 30, weights=weights, stacked=True, color=[BLUE, ORANGE], rwidth=0.9, label=labels)
    axes.axvline(goal.shown(costs.mean), color="black", linestyle="--", linewidth=1, label=f"expected {goal.noun}")
    axes.set(xlabel=f"total {goal.noun} over all stages", ylabel="probability")
    axes.yaxis.set_major_formatter(lambda share, _: percent(share))
    short_numbers(axes.xaxis, currency)


def history(result: Result) -> list[Step]:
    """The moments with both a plan and a bound, up to the end of the solve; evenly thinned if they are many."""
    steps = [step for step in result.steps if np.isfinite([step.lower_bound, step.objective]).all()]
    steps.append(
        Step(max([result.seconds, *(step.seconds for step in steps)]), 0, result.lower_bound, result.objective)
    )
    return [steps[k] for k in np.linspace(0, len(steps) - 1, min(len(steps), MOST_STEPS)).round().astype(int)]


def bounds(axes: Any, steps: list[Step], goal: Goal) -> None:
    seconds, _, low, high = np.array(steps).T
    for values, colour, label in ((high, BLUE, "best plan"), (low, ORANGE, goal.bound)):
        axes.step(seconds, goal.sign * values, "o-", where="post", color=colour, markersize=3, label=label)
    axes.set(xlabel="seconds", ylabel=f"risk-adjusted {goal.noun}")
    axes.xaxis.get_major_locator().set_params(nbins=5)
    short_numbers(axes.yaxis)


def gaps(axes: Any, steps: list[Step]) -> None:
    shares = 100 * np.clip([relative_gap(step.objective, step.lower_bound) for step in steps], SMALLEST_GAP, WIDEST_GAP)
    axes.set(xlabel="seconds", ylabel="gap (%)", yscale="log", ylim=(min(shares) / 2, max(shares) * 2))
    axes.step(
        [step.seconds for step in steps], shares, "o-", where="post", color=BLUE, markersize=3, label="proven gap"
    )
    axes.xaxis.get_major_locator().set_params(nbins=5)
    log_axis(axes.yaxis)
