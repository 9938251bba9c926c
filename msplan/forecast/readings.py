"""Several readings a day, as of a meter: their times, and the day's demand that they give."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msplan.io.tables.headings import split_unit
from msplan.io.tables.numerals import plain_number
from msplan.io.tables.table import Table
from msplan.problem.arrays import Floats, Ints

CLOCK = re.compile(r"(?<![0-9])([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:\.[0-9]+)?))? *([ap]m)?")
DAY_NUMBER = re.compile(r"[0-9]{5}(\.[0-9]+)")
HOUR_HEADINGS = (
    "hour", "hr", "he", "hour_ending", "hour_beginning", "hour_of_day", "hr_end", "time", "time_of_day", "interval",
    "settlement_period", "half_hour",
)  # fmt: skip
SMALL_HOURS = 4  # clocks go back before this hour


class Readings(NamedTuple):
    """In the order of their cells, which are date * series + the series, and then of their times of day."""

    cell: Ints
    time: Floats
    value: Floats


def hours(text: str) -> float:
    """The time of day that a cell holds, or 0."""
    if clock := CLOCK.search(text.casefold()):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        return hour + int(clock[2]) / 60 + float(clock[3] or 0) / 3600
    return 24 * float(day[1]) if (day := DAY_NUMBER.fullmatch(text)) else 0.0


def time_column(table: Table, columns: Sequence[int]) -> int | None:
    """One of `columns` that holds times of day, or that numbers a day's hours under a heading which says so."""
    for k in columns:
        cells = set(map(str.strip, table.raw(k))) - {""}
        if cells and all(CLOCK.match(cell.casefold()) for cell in cells):
            return k
        if split_unit(table.header[k])[0] in HOUR_HEADINGS and all(0 <= plain_number(cell) <= 2400 for cell in cells):
            return k
    return None


def row_times(table: Table, date: int, time: int | None) -> Floats:
    cells = list(table.cells(date if time is None else time))
    known = {cell: hours(cell) if time is None or ":" in cell else plain_number(cell) for cell in set(cells)}
    return np.nan_to_num([known[cell] for cell in cells])


def combine(cell: Ints, time: Floats, values: Floats, measure: str) -> Readings:
    """Rows of the same cell and time add up to one reading."""
    order = np.lexsort((time, cell))
    first = np.flatnonzero(np.r_[True, (np.diff(cell[order]) != 0) | (np.diff(time[order]) != 0)])
    reading, rows = np.add.reduceat(values[order], first), np.diff(np.r_[first, len(order)])
    cell, time = cell[order][first], time[order][first]
    start, count = np.flatnonzero(np.diff(cell, prepend=-1)), np.bincount(cell)
    usual = np.repeat(np.minimum.reduceat(rows, start), count[cell[start]])
    twice = (rows == 2 * usual) & (time < SMALL_HOURS) & (count[cell] > 12)  # an hour recurs when clocks go back
    if measure != "sum":
        reading[twice] /= 2
    return Readings(cell, time, reading)


def gather(cell: Ints, reading: Floats, size: int, measure: str) -> Floats:
    """For each of `size` cells, the figure of its readings that `measure` names, or nan. `cell` is in order."""
    demand, start = np.full(size, np.nan), np.flatnonzero(np.diff(cell, prepend=-1))
    if measure == "last":
        demand[cell[start]] = reading[np.r_[start[1:], len(cell)] - 1]
    else:
        combined = (np.maximum if measure == "peak" else np.add).reduceat(reading, start)
        demand[cell[start]] = combined / (np.diff(start, append=len(cell)) if measure == "mean" else 1)
    return demand
