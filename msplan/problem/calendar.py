"""When the stages start, and what money is worth then. Stages count from 0 here."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError

SALVAGES = (False, True, "annuity")
LATEST_YEAR = 9999


@dataclass(frozen=True, eq=False)
class Calendar:
    years: Floats  # (stages + 1,) the year in which each stage starts, and the first beyond the horizon
    rate: float  # of discount, for a year

    @classmethod
    def of(cls, stages: int, stage_years: Sequence[int], end_year: int | None, rate: float) -> "Calendar":
        """Without `stage_years` a stage is one year long. Without `end_year` the last is as long as the one before."""
        starts = np.array(stage_years or range(stages), float)
        beyond = starts[-1] + (starts[-1] - starts[-2] if stages > 1 else 1) if end_year is None else end_year + 1
        return cls(np.r_[starts, beyond], rate)

    @property
    def starts(self) -> Floats:
        return self.years[:-1]

    @cached_property
    def discount(self) -> Floats:
        """What money at each stage's start is worth at the first's; (stages,)."""
        return (1 + self.rate) ** (self.years[0] - self.starts)

    @cached_property
    def yearly(self) -> Floats:
        """What 1 in each year of a stage is worth at its start; (stages,)."""
        return self.annuity(np.diff(self.years))

    def annuity(self, years: Floats) -> Floats:
        """What 1 a year is worth at the first payment."""
        force = np.log1p(self.rate)
        return np.expm1(-force * years) / np.expm1(-force) if self.rate else years

    def first_from(self, year: ArrayLike) -> Ints:
        """The first stage that starts in a year or later, or else the number of stages."""
        return np.searchsorted(self.starts, year)

    def last_before(self, year: ArrayLike) -> Ints:
        """The last stage whose middle lies before a year, or -1."""
        middles = (self.starts + self.years[1:]) / 2
        return np.searchsorted(middles, year) - 1

    def share(self, years: Floats, life: Floats | float, salvage: bool) -> Floats:
        """The share of a price that counts, if it buys `life` years of service and so many `years` are planned.

        It passes 1 where a short life must be renewed. Without discounting, what lasts for ever counts in full.
        """
        whole = self.annuity(np.asarray(life, float))
        share = np.where(np.isfinite(whole), self.annuity(years) / whole, 1.0)
        return share if salvage else np.maximum(share, 1.0)


def checked_years(stage_years: Any, stages: int) -> tuple[int, ...]:
    if np.ndim(np.array(stage_years, object)) != 1:
        raise InputError(f"stage_years is {stage_years!r}; it must be a list, such as [2030, 2031, 2035].")
    years = tuple(checked_year("a year of stage_years", year) for year in stage_years)
    if years and len(years) != stages:
        raise InputError(f"stage_years lists {len(years)}, but the tree ends at stage {stages}.")
    for k in np.flatnonzero(np.diff(years) <= 0)[:1]:
        raise InputError(f"stage_years has {years[k + 1]} after {years[k]}; each year must be later than the last.")
    return years


def checked_end(end_year: Any, stage_years: Sequence[int]) -> int | None:
    if end_year is None:
        return None
    if not stage_years:
        raise InputError("end_year needs stage_years, the year in which each stage starts.")
    if (year := checked_year("end_year", end_year)) < stage_years[-1]:
        raise InputError(f"end_year is {year}, before the last stage starts in {stage_years[-1]}.")
    return year


def checked_year(label: str, year: Any, latest: float = LATEST_YEAR) -> int:
    if isinstance(year, bool) or not (isinstance(year, Real) and 0 <= float(year) <= latest and float(year) % 1 == 0):
        shown = year.item() if isinstance(year, np.generic) else year
        raise InputError(f"{label} is {shown!r}; it must be a whole year, such as 2030.")
    return int(float(year))
