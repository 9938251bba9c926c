"""The four kinds of cut. Each takes its height from a proven bound, never from a solution's value."""

from collections.abc import Iterator

from msplan.engines.sddip.lagrangian import best_slope
from msplan.engines.sddip.problem import Cut
from msplan.engines.sddip.stage import Stage
from msplan.problem.arrays import Floats


def new_cuts(
    stage: Stage, outcome: int, given: Floats, known: float, kinds: tuple[str, ...], precision: float
) -> Iterator[Cut]:
    """Cuts on one outcome of `stage` that lift its value at `given` above the `known` one."""
    slack = precision * max(abs(known), 1.0)
    if stage.convex:  # then no cut is higher than Benders's
        kinds = ("benders",)
    answer = stage.solve(outcome, given, whole="lagrangian" in kinds or "integer" in kinds)
    height, slope = known, answer.slope
    if "benders" in kinds:
        height = answer.bound
    elif "strengthened" in kinds:
        height = stage.solve_priced(outcome, given, slope).bound
    elif "lagrangian" in kinds and answer.bound > known + slack:
        height, slope = best_slope(stage, outcome, given, answer, slack)
    if height > known + slack:
        yield Cut(outcome, False, height - float(slope @ given), slope)
    if "integer" in kinds and answer.bound > max(height, known) + slack:
        yield Cut(outcome, True, answer.bound, given)
