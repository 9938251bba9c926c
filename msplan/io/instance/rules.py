"""The tables of existing units and of limits, as arguments for `Instance.from_arrays`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io.instance.misplaced import SPAN
from msplan.io.instance.varying import Axes
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import quoted, suggestion
from msplan.problem.calendar import Calendar
from msplan.problem.rules import LIMITED, Existing, Limit
from msplan.problem.schema import LARGEST

EXISTING_COLUMNS = ("first_stage", "last_stage", "first_year", "last_year", "due")  # the optional ones
LIMIT_COLUMNS = ("where", "stage", "min", "max", "times", "since")


def parse_existing(table: Table, axes: Axes, data: Mapping[str, Any], home: str) -> list[Existing]:
    """`data` comes from the settings, and from the facilities table, which is `home`. A facility's rows add up."""
    table.expect(("facility", "units"), EXISTING_COLUMNS)
    names, sites = data["facilities"], set(data["site"]).difference(data["facilities"])
    for row, name in enumerate(table.cells("facility")):
        if name in sites:
            example = quoted(names[data["site"].index(name)])
            raise table.error(row, f"{quoted(name)} is a site. Name the facility with the units, such as {example}.")
    facility, units = table.lookup("facility", names, home), table.numbers("units", whole=True)
    calendar = Calendar.of(axes.tree.stages, axes.stages.years, None, 0.0)
    owned, idle = np.tile(data["initial_units"], (axes.tree.stages, 1)), []
    due = table.numbers("due", 0.0)
    rows = list(map(Existing, facility.tolist(), units.tolist(), *_spans(table, axes), due.tolist()))
    for row, each in enumerate(rows):
        if cause := _span_fault(each, bool(axes.stages.years)):
            raise table.error(row, cause)
        i, span = each.facility, each.span(calendar)
        owned[span, i] += each.units
        idle += [row] * (span.start >= span.stop)
        for t in np.flatnonzero(owned[:, i] > data["max_units"][i])[:1]:
            raise table.error(
                row,
                f"facility {quoted(names[i])} now has {owned[t, i]:g} initial and existing units at stage {t + 1}, "
                f"above its max_units {data['max_units'][i]:g} in {home}.",
            )
    for row in idle[:1]:
        cause = "their years cover no stage" if rows[row].is_dated else f"the tree ends at stage {len(owned)}"
        table.notes.append(f"{table.source}, row {table.row_numbers[row]}: these units never serve, because {cause}.")
    return rows


def _spans(table: Table, axes: Axes) -> list[list[Any]]:
    """Each row's first and last stage, and its first and last year, as `Existing` holds them."""
    stages, years = [], []
    for end, default in (("first", 1), ("last", None)):
        dated = f"For any other year, use the column {end}_year{', with stage_years' * (not axes.stages.years)}."
        given = axes.stages.of_rows(table, f"{end}_stage", "Give a range in first_stage and last_stage.", dated)
        stages.append([t or default for t in given.tolist()])
        year = table.numbers(f"{end}_year", -1, whole=True)
        years.append([int(each) if each >= 0 else None for each in year.tolist()])
    return stages + years


def _span_fault(row: Existing, dated: bool) -> str:
    if row.is_dated and not dated:
        return "first_year and last_year need the setting stage_years, the year in which each stage starts."
    if row.is_dated and (row.first_stage, row.last_stage) != (1, None):
        return "both stages and years are given. Say when the units serve in one of the two ways."
    for kind, first, last in (("stage", row.first_stage, row.last_stage), ("year", row.first_year, row.last_year)):
        if first is not None and last is not None and last < first:
            return f"last_{kind} is {last}, before the first_{kind} {first}."
    return ""


def parse_limits(table: Table, axes: Axes, places: Sequence[str], data: Mapping[str, Any], home: str) -> list[Limit]:
    """`places` are the facilities, sites and groups of the table `home`. `data` comes from it and from the customers.

    Every row holds; none overrides another.
    """
    for row in np.flatnonzero(list(map(bool, table.cells("node"))))[:1]:
        raise table.error(row, "a limit cannot be for one node. It holds at every node of its stage, so give a stage.")
    for key in ("period", "product"):
        for row in np.flatnonzero(list(map(bool, table.cells(key))))[:1]:
            raise table.error(row, f"a limit cannot be for one {key}. It counts all of them together.")
    table.expect(("limit", "of"), LIMIT_COLUMNS, text=("limit", "of", "where", "times"))
    table.distinct("limit")
    several = f"{SPAN} For the same limit at each of them, give each its own row."
    stage, since = (
        [t or None for t in axes.stages.of_rows(table, key, several).tolist()] for key in ("stage", "since")
    )
    low = table.numbers("min", -np.inf, low=-LARGEST).tolist()
    high = table.numbers("max", np.inf, low=-LARGEST).tolist()
    kinds = map(standard, table.cells("of"))
    rows = list(
        map(Limit, table.cells("limit"), kinds, table.cells("where"), stage, low, high, table.cells("times"), since)
    )
    groups = set(data.get("customer_group", ())) - {""}
    for row, limit in enumerate(rows):
        if cause := _fault(limit) or limit.fault() or _where_fault(limit, places, groups, home):
            raise table.error(row, cause)
        if limit.times and limit.times not in data["columns"]:
            raise table.error(row, f"times is {quoted(limit.times)}, but {home} has no such column. Add it there.")
    if repeat := repeated_limit(rows):
        row, earlier, side = repeat
        raise table.duplicate(row, earlier, f"the {side} of limit {quoted(rows[row].name)}")
    return rows


def repeated_limit(rows: Sequence[Limit]) -> tuple[int, int, str] | None:
    """A row that gives a limit's min or max again for the same place and stage, the earlier row, and that side."""
    seen: dict[tuple[Any, ...], int] = {}
    for row, limit in enumerate(rows):
        for side in ("min", "max"):
            if (
                np.isfinite(getattr(limit, side))
                and (earlier := seen.setdefault((*limit[:4], limit.times, limit.since, side), row)) != row
            ):
                return row, earlier, side
    return None


def _fault(limit: Limit) -> str:
    if limit.of not in LIMITED:
        choices = f"{', '.join(LIMITED[:-1])} or {LIMITED[-1]}"
        return (
            f"of is {quoted(limit.of) if limit.of else 'empty'}; it must be {choices}.{suggestion(limit.of, LIMITED)}"
        )
    if limit.min > limit.max:
        return f"min is {limit.min:.12g}, above the max of {limit.max:.12g}."
    return "there is neither a min nor a max; give one or both." if (limit.min, limit.max) == (-np.inf, np.inf) else ""


def _where_fault(limit: Limit, places: Sequence[str], customer_groups: Collection[str], home: str) -> str:
    where = f"where {quoted(limit.where)}"
    if limit.of == "served_share":
        if not limit.where or limit.where in customer_groups:
            return ""
        hint = suggestion(limit.where, sorted(customer_groups)) or " Give the customers a group in customers.csv."
        return f"{where} is no group of customers, which is all that a served_share may name.{hint}"
    if not limit.where or limit.where in places:
        return ""
    hint = suggestion(limit.where, places)
    if limit.where in customer_groups:
        hint = " Only customers have that group. Give it to the facilities that count, too."
    return f"{where} is not in {home} as a facility, a site or a group.{hint}"
