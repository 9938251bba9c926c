"""The planner's optional data: sites, units already owned, and limits."""

from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from msplan.problem import arguments
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.calendar import Calendar
from msplan.problem.errors import InputError
from msplan.problem.schema import CORE, LARGEST

# What a limit can be of.
ON_UNITS, ON_SITES = ("spend", "ordered", "units", "capacity"), ("opened", "open")
ON_DESIGN, ON_FLOWS = (*ON_UNITS, "reserve", *ON_SITES), ("served", "served_share")
LIMITED = (*ON_DESIGN, *ON_FLOWS)
EVENTS = ("spend", "ordered", "opened")  # these happen at a node, and so can be summed along a path
WIDEST_LOADS = 10_000
RISK_MEASURES = ("stagewise", "nested")
BY_NODE = tuple(datum.name for datum in CORE if "stage" in datum.varies)


class Existing(NamedTuple):
    """Units owned or on order, and the stages, counted from 1, in which they serve.

    With either year, they serve instead in the stages that start in or after the first year, and whose middle comes
    before the end of the last.
    """

    facility: int  # a position
    units: float
    first_stage: int = 1
    last_stage: int | None = None  # for ever
    first_year: int | None = None
    last_year: int | None = None
    due: float = 0.0  # what was not charged of each one's price, in today's money; a removal brings it due

    @property
    def is_dated(self) -> bool:
        return (self.first_year, self.last_year) != (None, None)

    def span(self, calendar: Calendar) -> slice:
        """The stages in which they serve, counted from 0 and cut at the last."""
        stages = len(calendar.starts)
        if not self.is_dated:
            return slice(min(self.first_stage - 1, stages), min(self.last_stage or stages, stages))
        end = np.inf if self.last_year is None else self.last_year + 1
        return slice(int(calendar.first_from(self.first_year or 0)), int(calendar.last_before(end)) + 1)


class Limit(NamedTuple):
    """A range for a sum over facilities, at each node of a stage."""

    name: str
    of: str  # one of LIMITED
    where: str = ""  # a facility, a site or a group; all facilities if empty
    stage: int | None = None  # counted from 1; every stage if None
    min: float = -np.inf
    max: float = np.inf
    times: str = ""  # a column of the user's own, which weighs each facility or site
    since: int | None = None  # the stage, counted from 1, from which it sums along the path

    @property
    def least(self) -> float:
        """The lowest figure that makes sense for its min and max."""
        return -LARGEST if self.times else -1.0 if self.of == "reserve" else 0.0

    def fault(self) -> str:
        """Why the row cannot stand whatever the instance, or nothing."""
        if self.times and self.of == "served_share":
            return "served_share counts all demand alike, so leave times empty."
        if self.since and self.of not in EVENTS:
            return f"since is given, but only spend, ordered and opened add up along a path, and this is of {self.of}."
        if self.since and self.stage and self.stage < self.since:
            return f"since is stage {self.since}, after the stage {self.stage} at which the limit holds."
        for key, value in (("min", self.min), ("max", self.max)):
            if self.of == "served_share" and 1 < value < np.inf:
                return f"{key} is {value:g}, but a share is at most 1." + f" Write {value / 100:g}." * (value <= 100)
            if -np.inf < value < self.least:
                return (
                    f"{key} is {value:g}; it must {f'be at least {self.least:g}' if self.least else 'not be negative'}."
                )
        return ""


class Sites(NamedTuple):
    """A site holds facilities, which share its opening and its cost for each stage."""

    names: tuple[str, ...]
    of_facility: Ints
    opening_cost: Floats
    fixed_cost: Floats
    already_open: Bools
    closing_cost: Floats  # inf where it cannot close
    decided: Bools  # whether it matters if it is open: that has a price, or a limit counts it
    opening_due: Floats  # what the opening of a site that is already open was not charged, in today's money

    @property
    def undecided(self) -> Bools:
        """The sites whose opening is a decision."""
        return self.decided & ~self.already_open

    @property
    def closable(self) -> Bools:
        return self.decided & np.isfinite(self.closing_cost)


def load_fault(load: Floats) -> str:
    """A much lighter product would vanish in the solvers' tolerances."""
    if load.max() <= WIDEST_LOADS * load.min():
        return ""
    cause = f"the loads range from {load.min():g} to {load.max():g}, more than {WIDEST_LOADS:,} times"
    return f"{cause}. Count the light products in larger packs."


def existing_rows(rows: Sequence[Any], facilities: Sequence[str], dated: bool = False) -> tuple[Existing, ...]:
    """Check rows given as tuples, or as mappings with the file's columns. A facility is a name or a position.

    They may have years only if the stages are `dated`.
    """
    checked = []
    for place, row in _rows("existing", Existing, rows):
        facility = facilities.index(row.facility) if row.facility in facilities else row.facility
        if not (isinstance(facility, Integral) and 0 <= int(facility) < len(facilities)):
            raise InputError(f"{place}: the facility {row.facility!r} is unknown.")
        first = _whole(place, "first_stage", row.first_stage, 1)
        last = None if row.last_stage is None else _whole(place, "last_stage", row.last_stage, first)
        if row.is_dated and not dated:
            raise InputError(f"{place}: first_year and last_year need stage_years.")
        if row.is_dated and (first, last) != (1, None):
            raise InputError(f"{place}: give its stages or its years, but not both.")
        since = None if row.first_year is None else _whole(place, "first_year", row.first_year, 0)
        until = None if row.last_year is None else _whole(place, "last_year", row.last_year, since or 0)
        units, due = float(_whole(place, "units", row.units, 0)), arguments.setting(f"{place}: due", row.due)
        checked.append(Existing(int(facility), units, first, last, since, until, due))
    return tuple(checked)


def limit_rows(
    rows: Sequence[Any],
    places: set[str],
    stages: int,
    columns: Collection[str] = (),
    customer_groups: Collection[str] = (),
) -> tuple[Limit, ...]:
    """Check rows given as tuples, or as mappings with the columns of limits.csv.

    `where` may name one of the `places`, or for some kinds one of the `customer_groups`. `times` names a column.
    """
    checked = []
    for place, row in _rows("limits", Limit, rows):
        if row.of not in LIMITED:
            raise InputError(f"{place}: of is {row.of!r}; it must be {', '.join(LIMITED[:-1])} or {LIMITED[-1]}.")
        if row.where and row.of == "served_share":
            if row.where not in customer_groups:
                raise InputError(f"{place}: where is {row.where!r}, but a served_share takes a group of customers.")
        elif row.where and row.where not in places:
            raise InputError(f"{place}: where is {row.where!r}, which is no facility, site or group.")
        stage = None if row.stage is None else _whole(place, "stage", row.stage, 1, stages)
        for key, value, none in (("min", row.min, -np.inf), ("max", row.max, np.inf)):
            if not (isinstance(value, Real) and (row.least <= float(value) <= LARGEST or value == none)):
                raise InputError(f"{place}: {key} is {value!r}; it must be a number from {row.least:g} to {LARGEST:g}.")
        if row.min > row.max or (row.min, row.max) == (-np.inf, np.inf):
            raise InputError(f"{place}: give a min, a max, or both with the min no larger than the max.")
        if row.times and row.times not in columns:
            raise InputError(f"{place}: times is {row.times!r}, which is not among the `columns`.")
        since = None if row.since is None else _whole(place, "since", row.since, 1, stages)
        checked.append(Limit(str(row.name), row.of, row.where, stage, float(row.min), float(row.max), row.times, since))
        if fault := checked[-1].fault():
            raise InputError(f"{place}: {fault}")
    return tuple(checked)


def _rows(label: str, kind: Any, rows: Sequence[Any]) -> list[tuple[str, Any]]:
    def made(row: Any) -> Any:
        if isinstance(row, Mapping):
            return kind(**{"name" if key == "limit" else key: value for key, value in row.items() if value is not None})
        return kind(*row)

    try:
        return [(f"{label}[{k}]", made(row)) for k, row in enumerate(rows)]
    except TypeError:
        columns = ", ".join(kind._fields).replace("name", "limit")
        raise InputError(f"{label} must list rows with the keys {columns}; the first two are required.") from None


def _whole(place: str, key: str, value: Any, low: int, high: float = LARGEST) -> int:
    if not (isinstance(value, Real) and low <= float(value) <= high and float(value).is_integer()):
        raise InputError(f"{place}: {key} is {value!r}; it must be a whole number from {low} to {high:g}.")
    return int(float(value))
