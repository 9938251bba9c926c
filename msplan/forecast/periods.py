"""The even spacing of a history's dates, and a stage as a number of those periods."""

import re
from dataclasses import dataclass

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import InputError

YEAR = 365.25
UNIT_DAYS = {"year": YEAR, "quarter": YEAR / 4, "month": YEAR / 12, "week": 7.0, "day": 1.0}


@dataclass(frozen=True)
class Calendar:
    """Period 0 is `start`, a month or a day, and each period is `step` of those."""

    start: np.datetime64
    step: int
    unit: str  # "month" or "day"

    @property
    def days(self) -> float:
        return self.step * UNIT_DAYS[self.unit]

    @property
    def spacing(self) -> str:
        return f"{self.step} {self.unit}{'s' * (self.step > 1)}"

    def dates(self, periods: Ints) -> np.ndarray:
        return self.start + periods * np.timedelta64(self.step, "M" if self.unit == "month" else "D")

    def label(self, period: int) -> str:
        return str(self.dates(np.array(period)))

    def years(self, periods: Ints) -> Floats:
        return periods * self.days / YEAR

    def periods_in(self, stage: str) -> int:
        """Days are rounded to whole weeks, so that like weekdays are compared."""
        days = stage_days(stage)
        if self.days == 1 and days > 28:
            return 7 * round(days / 7)
        periods = round(days / self.days)
        if periods < 1 or abs(periods * self.days / days - 1) > (0.01 if self.unit == "month" else 0.1):
            raise InputError(
                f'the dates are {self.spacing} apart, so a stage of "{stage}" is not a '
                "whole number of periods. Give another --stage-length."
            )
        return periods


def stage_days(stage: str) -> float:
    match = re.fullmatch(r"([1-9]\d{0,3})?[ -]*([a-z]+?)s?", stage.strip().casefold())
    for unit, days in UNIT_DAYS.items():
        if match and match[2] in (unit, unit[0]):
            return int(match[1] or 1) * days
    raise InputError(f'the stage length "{stage}" is not like year, quarter, month, week, "2 years" or "10 days".')


def one_length(start: np.ndarray, months: Ints, series: Ints, measure: str) -> Bools:
    """Which entries to use where years stand among months or quarters: the shortest that make a history.

    A few short ones, such as this year's quarters after many whole years, make none.
    """
    kind, year = np.searchsorted([1, 3, 6], months), start.astype("datetime64[Y]").astype(np.int64)
    years = {each: len(np.unique(year[kind == each])) for each in np.unique(kind).tolist()}
    if len(years) == 1 or all(len(np.unique(start[kind == each])) == years[each] for each in years):
        return np.ones(len(start), bool)  # they are only spelt differently
    if measure == "last" and len(np.unique((place := series * 10_000 + year) * 4 + kind)) == len(np.unique(place)):
        return np.ones(len(start), bool)  # a stock that is counted more often in some years, or for some customers
    return kind == min(each for each in years if years[each] >= min(3, max(years.values()) / 2))


def find_calendar(dates: np.ndarray) -> tuple[Calendar, Ints]:
    """The widest spacing that holds every date, and each date's period.

    Dates count as months if no month has two, since month ends are unevenly many days apart.
    """
    days = np.unique(dates)
    monthly = len(np.unique(days.astype("datetime64[M]"))) == len(days)
    ticks = dates.astype("datetime64[M]") if monthly else dates
    since = (ticks - ticks.min()).astype(np.int64)
    step = max(1, int(np.gcd.reduce(since)))
    return Calendar(ticks.min(), step, "month" if monthly else "day"), since // step
