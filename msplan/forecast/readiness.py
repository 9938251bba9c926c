"""What must be settled before a history gives a stage's demand: the measure, the gaps and a doubtful last date."""

import numpy as np

from msplan.forecast.doubts import Doubt
from msplan.forecast.history import History
from msplan.forecast.levels import MEASURES, listed, stage_levels
from msplan.forecast.periods import YEAR
from msplan.forecast.spread import amount

FALL = 0.85  # of the worst change before it, or of none at all


def open_questions(history: History, lag: int, measure: str | None, missing: str | None) -> list[Doubt]:
    doubts = list(history.doubts)
    if measure is None and (lag > 1 or history.timed is not None):
        doubts.append(_which_measure(history, lag))
    lacking = np.isnan(history.demand) & np.logical_or.accumulate(history.demand > 0)
    if missing is None and lacking.any():
        doubts.append(_which_missing(history, lacking))
    if not any(doubt.word == "incomplete" for doubt in doubts):
        doubts += _last_fall(history, missing or "gap")
    return doubts


def _which_measure(history: History, lag: int) -> Doubt:
    text = (
        "a stage holds several readings, so say what its demand is. Give --measure last for a stock, such as vehicles "
        "registered; sum for a flow, such as sales; or mean or peak for a load."
    )
    if history.timed is not None:
        return Doubt(text)
    roots = {measure: np.nansum(stage_levels(history.demand, lag, measure, "gap")[-1]) for measure in MEASURES}
    return Doubt(f"{text} Today's would be: {', '.join(f'{key} {amount(root)}' for key, root in roots.items())}.")


def _which_missing(history: History, lacking: np.ndarray) -> Doubt:
    first = history.calendar.label(int(lacking.any(1).argmax()))
    return Doubt(
        f"figures are missing for {listed(history.series, lacking.sum(0) > 0)}: {lacking.sum():,} in all, the first at "
        f"{first}. If there was no demand then, give --missing zero. If it is unknown, give --missing gap, which "
        "bridges a gap by a straight line, and takes a customer to have left after more than a stage without a figure."
    )


def _last_fall(history: History, missing: str) -> list[Doubt]:
    """A figure for the year or the month to date looks like a collapse. Like seasons are compared where they can be."""
    totals = np.nansum(stage_levels(history.demand, len(history.demand), "last", missing), 1)
    year = 364 if history.calendar.days == 1 else max(round(YEAR / history.calendar.days), 1)
    apart = year if len(totals) > year + 1 else 1
    before, after = totals[:-apart], totals[apart:]
    ratios = np.divide(after, before, out=np.ones(len(after)), where=before > 0)
    if len(ratios) < 2 or ratios[-1] >= FALL * min(ratios[:-1].min(), 1):
        return []
    label, last = history.calendar.label, len(totals) - 1
    cause = (
        f"{label(last)} seems incomplete: its total is {1 - ratios[-1]:.0%} below that of {label(last - apart)}, "
        f"which is unlike any change before. Leave it out with --until {label(last - 1)}."
    )
    return [Doubt(cause, "incomplete", "demand did fall so")]
