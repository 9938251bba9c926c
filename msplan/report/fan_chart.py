"""The fan chart of a fit: history, forecast and tree, and below it the back-test."""

from pathlib import Path
from typing import Any

import numpy as np

from msplan.forecast.outcome import QUANTILES, Bands, Fit
from msplan.forecast.product import Forecast
from msplan.forecast.spread import quantiles
from msplan.problem.arrays import Floats
from msplan.problem.terminal import visible
from msplan.problem.tree import Tree
from msplan.report.charts import COLOURS, figure

MOST_BRANCHES = 300  # drawn in each stage


def draw_fan(forecast: Forecast, path: Path) -> None:
    if forecast.fitted:
        return _draw_fit(forecast.fitted, path)
    stages = np.arange(forecast.scenarios.stages) + 1
    with figure(path, "Total demand of the paths and the tree; likelier branches are heavier") as (axes,):
        _bands(axes, stages, quantiles(forecast.path_demand.sum(2), QUANTILES, forecast.path_probability))
        _tree(axes, forecast.scenarios, forecast.node_demand.sum(1), stages)
        axes.set_xticks(stages, list(map(visible, forecast.stage_names)) or stages)
        axes.set(xlabel="stage", ylim=(0, None))
    return None


def _draw_fit(fit: Fit, path: Path) -> None:
    from matplotlib.dates import date2num

    test, calendar = fit.back_test, fit.history.calendar
    with figure(path, f"Total demand, from {fit.history.source}", 2 if test else 1, columns=1) as axes:
        _fan(axes[0], fit, fit.totals, fit.forecast)
        _tree(axes[0], fit.tree, fit.demand.sum(1), date2num(calendar.dates(fit.forecast.periods)))
        axes[0].set_title("Forecast and tree; likelier branches are heavier")
        if test:
            _fan(axes[1], fit, test.truth, test)
            held = test.periods[1:]
            dates = calendar.dates(held)
            axes[1].plot(dates, test.truth[held], "D", color=COLOURS[2], markersize=5, label="held-out truth")
            axes[1].set_title(
                f"Back-test from {calendar.label(test.periods[0])}: "
                f"{sum(test.inside[1:])} of {len(held)} held-out stages inside the 90% band"
            )
        for one in axes:
            one.set_ylim(bottom=0)


def _fan(axes: Any, fit: Fit, totals: Floats, forecast: Bands) -> None:
    from matplotlib.dates import ConciseDateFormatter

    calendar = fit.history.calendar
    axes.plot(calendar.dates(np.arange(len(totals))), totals, color="black", lw=1.3, label="history")
    _bands(axes, dates := calendar.dates(forecast.periods), forecast.quantiles)
    if (np.diff(forecast.periods) > 1).any():
        axes.plot(dates, forecast.quantiles[2], "|", color=COLOURS[0], markersize=12, label="the only dates forecast")
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))


def _bands(axes: Any, dates: np.ndarray, levels: Floats) -> None:
    lowest, low, median, high, highest = levels
    axes.fill_between(dates, lowest, highest, color=COLOURS[0], alpha=0.15, lw=0, label="90% of paths")
    axes.fill_between(dates, low, high, color=COLOURS[0], alpha=0.3, lw=0, label="50% of paths")
    axes.plot(dates, median, "--", color=COLOURS[0], lw=1.2, label="median")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.12g}")


def _tree(axes: Any, tree: Tree, totals: Floats, places: np.ndarray) -> None:
    from matplotlib.collections import LineCollection

    points = np.column_stack([places[tree.stage], totals])
    for level in tree.levels[1:]:
        ranked = level.start + np.argsort(totals[level])
        shown = ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), MOST_BRANCHES)).astype(int)]
        lines = list(np.stack([points[tree.parent[shown]], points[shown]], axis=1))
        widths = 0.25 + 2.5 * np.sqrt(tree.probability[shown])
        axes.add_collection(LineCollection(lines, colors=COLOURS[1], linewidths=widths, alpha=0.75))
    axes.plot(*points[0], "o-", color=COLOURS[1], markersize=4, label="tree")
    axes.autoscale_view()
