"""The proven gap against time, for several solves of one instance."""

from collections.abc import Mapping
from pathlib import Path

from msplan.problem.result import Result, relative_gap
from msplan.report.charts import COLOURS, MARKERS, figure, log_axis

SMALLEST_GAP = 1e-7  # a logarithmic axis cannot show 0
LARGEST_GAP = 10.0  # a plan that only breaks even has a gap without end


def draw_gaps(path: Path, title: str, results: Mapping[str, Result], target: float) -> None:
    with figure(path, title) as (axes,):
        for k, (name, result) in enumerate(results.items()):
            seconds = [*(step.seconds for step in result.steps), result.seconds]
            gaps = [*(relative_gap(step.objective, step.lower_bound) for step in result.steps), result.gap]
            axes.step(
                seconds, [100 * min(max(gap, SMALLEST_GAP), LARGEST_GAP) for gap in gaps], where="post", label=name,
                color=COLOURS[k % len(COLOURS)], marker=MARKERS[k % len(MARKERS)], markevery=[-1],
            )  # fmt: skip
        axes.axhline(100 * max(target, SMALLEST_GAP), color="grey", linestyle=":", label="gap asked for")
        axes.set(xscale="log", yscale="log", xlabel="seconds", ylabel="proven gap (%)")
        log_axis(axes.xaxis)
        log_axis(axes.yaxis)
