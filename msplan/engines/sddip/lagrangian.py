"""The Lagrangian dual of one stage at one state, by the level method."""

import numpy as np

from msplan.engines.sddip.problem import Answer
from msplan.engines.sddip.stage import Stage
from msplan.model.matrix import Builder
from msplan.problem.arrays import Floats
from msplan.solvers import highs

STEPS = 20
AIM = 0.7  # each step aims this share of the way from the best value to the ceiling
ENOUGH = 0.02  # the share of the first distance to the ceiling that is not worth closing


def best_slope(stage: Stage, outcome: int, given: Floats, exact: Answer, slack: float) -> tuple[float, Floats]:
    """A slope, and the height at `given` that is proven for a cut with it. `exact` is the stage solved at `given`.

    Each step goes to the nearest slope at which the solutions seen so far allow the value aimed at.
    """
    slope, ceiling = exact.slope, exact.value
    answer = stage.solve_priced(outcome, given, slope)
    height, best = answer.bound, slope
    slack = max(slack, ENOUGH * (ceiling - height))
    if ceiling - height <= slack:
        return height, best

    build, radius = Builder(), 1 + abs(ceiling) + stage.form.tail
    span = np.maximum(stage.given_range[1] - stage.given_range[0], 1)
    slopes = build.columns("slopes", np.zeros(len(slope)), slope - radius, slope + radius)
    aim = build.columns("aim", [0.0])
    centre = build.rows("centre", slope, slope)
    build.put(centre, slopes, 1.0)
    build.put(centre, build.columns("moves", np.array([span, span])), np.array([[1.0], [-1.0]]))
    master = highs.load(build.finish(), False, presolve="off")

    for _ in range(STEPS):
        away = given - answer.given
        lower = float(slope @ away) - answer.value
        master.addRow(lower, np.inf, len(away) + 1, np.r_[slopes, aim], np.r_[away, -1.0])
        for row, value in zip(centre.tolist(), best, strict=True):
            master.changeRowBounds(row, value, value)
        while ceiling - height > slack:
            level = height + AIM * (ceiling - height)
            master.changeColBounds(int(aim[0]), level, level)
            master.run()
            if master.getModelStatus() == highs.Outcome.kOptimal:
                break
            ceiling = level
        else:
            break
        slope = np.array(master.getSolution().col_value)[slopes]
        answer = stage.solve_priced(outcome, given, slope)
        if answer.bound > height:
            height, best = answer.bound, slope
    return height, best
