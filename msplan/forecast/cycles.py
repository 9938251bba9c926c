"""The seasons, weekdays or hours of a history, as the periods of a stage with each customer's demand_factor."""

import re
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from msplan.forecast.history import MOST_CELLS, History
from msplan.forecast.levels import stage_levels
from msplan.forecast.periods import YEAR, stage_days
from msplan.forecast.readings import gather
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats, Ints, ratio
from msplan.problem.errors import InputError

MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
DAYS = {  # each way to divide the days: the parts' names, and their lengths
    "": (("",), np.ones(1)),
    "quarter": (("Q1", "Q2", "Q3", "Q4"), MONTH_DAYS.reshape(4, 3).sum(1)),
    "month": (("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"), MONTH_DAYS),
    "weekday": (("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"), np.ones(7)),
}
UNITS = {
    "sum": "Demand is a stage's total, and a period's rate is what a whole stage would total at that pace. So "
    "unit_capacity is what a unit could serve in a whole stage at full load, and costs and prices are for each amount.",
    "mean": "Demand is a stage's mean reading, and a period's rate is its own mean reading. So unit_capacity is in the "
    "readings' unit, and costs and prices are for serving one of that unit throughout a stage.",
    "peak": "Demand is a stage's highest reading, and a period's rate is its own highest. So unit_capacity is in the "
    "readings' unit, and costs and prices count as if each period stayed at its peak.",
    "last": "Demand is a stage's last reading, which is the rate in its last period. So unit_capacity is in the "
    "readings' unit, and costs and prices are for serving one of that unit throughout a stage.",
}


class Cycle(NamedTuple):
    """How a stage is divided."""

    days: str = ""  # a key of DAYS
    hours: int = 0  # in each block of a day, or 0 if days stay whole

    @property
    def names(self) -> tuple[str, ...]:
        starts = range(0, 24, self.hours or 24)
        blocks = [f"h{start:02}" + f"-{start + self.hours:02}" * (self.hours > 1) for start in starts]
        return tuple(" ".join(pair).strip() for pair in product(DAYS[self.days][0], blocks if self.hours else [""]))


@dataclass(frozen=True)
class Periods:
    names: tuple[str, ...]
    duration: Floats  # shares of a stage
    factor: Floats  # (periods, series)
    units: str  # in words


def parse_cycle(text: str, stage_length: str, measure: str) -> Cycle:
    """From a text such as "month", "4 hours" or "quarter,hour"."""
    cycle = Cycle()
    for part in (part.strip().removesuffix("s") for part in text.casefold().split(",")):
        block = re.fullmatch(r"(1|2|3|4|6|8|12)?[ -]*h(?:our)?", part)
        if block and not cycle.hours:
            cycle = cycle._replace(hours=int(block[1] or 1))
        elif part and part in DAYS and not cycle.days:
            cycle = cycle._replace(days=part)
        else:
            raise InputError(
                f"--periods is {quoted(text)}. Give quarter, month or weekday; or hour, or blocks that divide a day, "
                'such as "4 hours"; or one of each kind, as in "quarter,4 hours".'
            )
    if cycle.hours and measure == "last":
        raise InputError("a stage's last reading is of one hour only. With hours, give --measure sum, mean or peak.")
    if cycle.days in ("quarter", "month") and stage_days(stage_length) % YEAR:
        raise InputError(
            f'a stage of "{stage_length}" does not hold every {cycle.days} equally often. Use whole years.'
        )
    return cycle


def fit_periods(history: History, cycle: Cycle, lag: int, measure: str, missing: str) -> Periods:
    """Each series' shape over the whole stages that end at the last date, or over all that it has if it is younger.

    Growth within a stage is part of the shape, since every later stage starts on the same day of the year.
    """
    part, lengths = _parts(history, cycle.days, lag), DAYS[cycle.days][1]
    rates = _rates(history, cycle.hours, lag, measure, missing)
    stage = (len(part) - 1 - np.arange(len(part))) // lag
    whole = (len(part) - np.argmax(history.demand > 0, 0)) // lag
    rates[np.broadcast_to(((stage[:, None] >= whole) & (whole > 0))[:, None], rates.shape)] = np.nan

    def level(dates: np.ndarray) -> Floats:
        if measure != "peak":
            return _mean(rates[dates])
        return _mean(np.array([np.fmax.reduce(rates[dates & (stage == k)]) for k in np.unique(stage[dates])]))

    levels = np.concatenate([level(part == k) for k in range(len(lengths))])
    levels = np.nan_to_num(np.where(np.isnan(levels), _mean(levels), levels))
    duration = np.repeat(lengths, rates.shape[1]) / lengths.sum() / rates.shape[1]
    fitted = {"peak": levels.max(0), "last": levels[part[-1]]}.get(measure, duration @ levels)
    return Periods(cycle.names, duration, np.where(fitted > 0, ratio(levels, fitted), 1).round(6), UNITS[measure])


def _mean(values: Floats) -> Floats:
    """Along the first axis, of the values that are known; nan if none is."""
    count = (~np.isnan(values)).sum(0)
    return np.nansum(values, 0) / np.where(count > 0, count, np.nan)


def _parts(history: History, days: str, lag: int) -> Ints:
    """The part of the year or of the week in which each of the history's dates lies."""
    calendar, names = history.calendar, DAYS[days][0]
    dates = calendar.dates(np.arange(len(history.demand)))
    if days == "weekday":
        part = (dates.astype("datetime64[D]").astype(np.int64) + 3) % 7  # day 0 was a Thursday
    else:
        part = dates.astype("datetime64[M]").astype(np.int64) % 12 * len(names) // 12
    if len(np.unique(part[-lag:])) < len(names) or (days == "weekday" and (calendar.days != 1 or lag % 7)):
        raise InputError(
            f"{history.source}: with dates {calendar.spacing} apart, a stage does not hold every {days} equally often. "
            "Give other --periods, or another --stage-length."
        )
    return part


def _rates(history: History, hours: int, lag: int, measure: str, missing: str) -> Floats:
    """(dates, blocks of a day, series), in proportion to the rate of demand, and nan where that is unknown."""
    filled, calendar = stage_levels(history.demand, lag, "last", missing), history.calendar
    if hours:
        rates = _by_block(history, hours, measure, missing)
        if measure == "sum" or (measure, missing) == ("peak", "zero"):  # hours without a row count as the fit took them
            rates = np.where((~np.isnan(history.demand) | (missing == "zero"))[:, None], np.nan_to_num(rates), np.nan)
        return np.where(np.isnan(filled)[:, None], np.nan, rates)
    if measure == "sum" and calendar.unit == "month":  # a longer month totals more at the same pace
        first = calendar.dates(np.arange(len(filled))).astype(np.int64)
        first -= first % calendar.step
        filled /= MONTH_DAYS[(first[:, None] + np.arange(calendar.step)) % 12].sum(1, keepdims=True)
    return filled[:, None]


def _by_block(history: History, hours: int, measure: str, missing: str) -> Floats:
    (dates, series), blocks, timed = history.demand.shape, 24 // hours, history.timed
    if timed is None:
        raise InputError(
            f"{history.source}: periods of hours need several readings a day. Put the time after each date, or in a "
            'column of clock times or one headed "hour".'
        )
    ending = timed.time.min() > 0 and timed.time.max() >= 24  # hours from 1 to 24 are named by their ends
    if timed.time.max() > (25 if ending else 24):
        raise InputError(
            f"{history.source}: the times of day run to {timed.time.max():g}, so they are not hours. Number the hours "
            "from 0 to 23 or from 1 to 24, or write clock times such as 17:30."
        )
    if dates * blocks * series > MOST_CELLS:
        raise InputError(f"{history.source}: by hour there are over {MOST_CELLS:,} values. Use longer blocks of hours.")
    block = np.minimum(np.ceil(timed.time) - 1 if ending else timed.time, 23).astype(np.int64) // hours
    for k in np.flatnonzero(np.bincount(block, minlength=blocks) == 0)[: int(missing == "gap" or measure == "mean")]:
        raise InputError(
            f"{history.source}: no reading lies from {k * hours:02}:00 to {(k + 1) * hours:02}:00. Use longer blocks "
            "or, if no row means no demand, give --missing zero with --measure sum or peak."
        )
    cell = (timed.cell // series * blocks + block) * series + timed.cell % series
    order = np.argsort(cell, kind="stable")
    return gather(cell[order], timed.value[order], dates * blocks * series, measure).reshape(dates, blocks, series)
