"""Fill a history's gaps, and measure at each period what a stage ending there would have asked for."""

import numpy as np

from msplan.forecast.history import History
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats
from msplan.problem.words import some_of

MEASURES = ("last", "sum", "mean", "peak")
MISSING = ("gap", "zero")


def stage_levels(demand: Floats, lag: int, measure: str, missing: str, readings: Floats | None = None) -> Floats:
    """(periods, customers) in and out. NaN until a customer has begun and, unless `measure` is "last", for a stage.

    A gap is bridged by a straight line. A customer whose rows stop keeps its last value if they stop within the last
    stage, and otherwise has left. A mean weighs the periods by their numbers of `readings`.
    """
    filled = np.full(demand.shape, np.nan)
    for j, series in enumerate(demand.T):
        seen = np.flatnonzero(~np.isnan(series))
        if not (series[seen] > 0).any():
            continue
        start = int(np.argmax(series > 0))
        if missing == "zero":
            filled[start:, j] = np.nan_to_num(series[start:])
        else:
            after = 0.0 if seen[-1] < len(series) - 1 - lag else None
            filled[start:, j] = np.interp(np.arange(start, len(series)), seen, series[seen], right=after)
    if measure == "last":
        return filled
    import pandas as pd

    def windows(values: Floats, least: int) -> Floats:
        return getattr(pd.DataFrame(values).rolling(lag, least), "max" if measure == "peak" else "mean")().to_numpy()

    def measured(least: int) -> Floats:
        if readings is None or measure != "mean":
            return windows(filled, least)
        weight = np.where(readings > 0, readings, np.maximum(readings.max(0), 1)) + 0 * filled
        return windows(filled * weight, least) / windows(weight, least)

    # A customer that began within the last stage has only part of one, which is all there is to start from.
    whole, part = measured(lag), measured(1)
    return np.maximum(np.vstack([whole[:-1], part[-1:]]), 0) * (lag if measure == "sum" else 1)


def level_notes(history: History, lag: int, missing: str) -> list[str]:
    """What was filled in or assumed."""
    seen, last = ~np.isnan(history.demand), history.calendar.label(len(history.demand) - 1)
    active = history.demand > 0
    idle, silent = active.sum(0) == 0, np.argmax(seen[::-1], 0)
    gaps = ~seen & np.logical_or.accumulate(active) & np.logical_or.accumulate(seen[::-1])[::-1]
    cases = [
        (idle, "No demand at any date, so none in the tree"),
        (np.argmax(active, 0) > np.argmax(active.any(1)), "Began late, so less is known of its growth"),
    ]
    if missing == "gap":
        bridged = f"Gaps bridged by straight lines, {gaps.sum():,} in all"
        cases += [
            (gaps.any(0), bridged),
            (~idle & (silent > 0) & (silent <= lag), f"No row for {last}, so the latest value stands in"),
            (~idle & (silent > lag), "No row for over a stage, so taken to have left"),
        ]
    return [f"{text}: {listed(history.series, which)}." for which, text in cases if which.any()]


def listed(customers: tuple[str, ...], which: Bools) -> str:
    return some_of(list(map(quoted, customers)), which, 4)
