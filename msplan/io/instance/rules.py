"""The tables of existing units and of limits, as arguments for `Instance.from_arrays`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io.instance.misplaced import SPAN
from msplan.io.instance.varying import Axes
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import needs_format, quoted, suggestion
from msplan.problem.calendar import Calendar
from msplan.problem.rules import LIMITED, ON_UNITS, Existing, Limit
from msplan.problem.schema import LARGEST

EXISTING_COLUMNS = {"first_stage": 2, "last_stage": 2, "first_year": 3, "last_year": 3}  # optional, with their formats
LIMIT_COLUMNS = {"where": 2, "stage": 2, "min": 2, "max": 2, "times": 3, "since": 3}


def parse_existing(table: Table, axes: Axes, data: Mapping[str, Any], home: str) -> list[Existing]:
    """`data` comes from the settings, and from the facilities table, which is `home`. A facility's rows add up."""
    optional, later = axes.columns("existing", EXISTING_COLUMNS)
    table.expect(("facility", "units"), optional, later=later)
    names, sites = data["facilities"], set(data["site"]).difference(data["facilities"])
    for row, name in enumerate(table.cells("facility")):
        if name in sites:
            example = quoted(names[data["site"].index(name)])
            raise table.error(row, f"{quoted(name)} is a site. Name the facility with the units, such as {example}.")
    facility, units = table.lookup("facility", names, home), table.numbers("units", whole=True)
    calendar = Calendar.of(axes.tree.stages, axes.stages.years, None, 0.0)
    owned, idle = np.tile(data["initial_units"], (axes.tree.stages, 1)), []
    rows = list(map(Existing, facility.tolist(), units.tolist(), *_spans(table, axes)))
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
        cause = "no stage starts within their years" if rows[row].is_dated else f"the tree ends at stage {len(owned)}"
        table.notes.append(f"{table.source}, row {table.row_numbers[row]}: these units never serve, because {cause}.")
    return rows


def _spans(table: Table, axes: Axes) -> list[list[Any]]:
    """Each row's first and last stage, and its first and last year, as `Existing` holds them."""
    stages, years = [], []
    for end, default in (("first", 1), ("last", None)):
        dated = f"For any other year, use the column {end}_year{', with stage_years' * (not axes.stages.years)}"
        dated += " and format = 3" * (axes.version < 3) + "."
        given = axes.stages.of_rows(table, f"{end}_stage", "Give a range in first_stage and last_stage.", dated)
        stages.append([t or default for t in given.tolist()])
        year = table.numbers(f"{end}_year", -1, whole=True) if axes.version > 2 else np.full(len(table), -1)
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


def parse_limits(table: Table, axes: Axes, places: Sequence[str], columns: Collection[str], home: str) -> list[Limit]:
    """`places` are the facilities, sites and groups of the table `home`, which has the user's own `columns`.

    Every row holds; none overrides another.
    """
    for row in np.flatnonzero(list(map(bool, table.cells("node"))))[:1]:
        raise table.error(row, "a limit cannot be for one node. It holds at every node of its stage, so give a stage.")
    for key in ("period", "product") * (axes.version > 2):
        for row in np.flatnonzero(list(map(bool, table.cells(key))))[:1]:
            raise table.error(row, f"a limit cannot be for one {key}. It counts all of them together.")
    optional, later = axes.columns("limits", LIMIT_COLUMNS)
    table.expect(("limit", "of"), optional, text=("limit", "of", "where", "times"), later=later)
    table.distinct("limit")
    table.lookup("where", places, f"{home} as a facility, a site or a group", empty=-1)
    several = f"{SPAN} For the same limit at each of them, give each its own row."
    stage, since = (
        [t or None for t in axes.stages.of_rows(table, key, several).tolist()]
        if key in optional
        else [None] * len(table)
        for key in ("stage", "since")
    )
    times = list(table.cells("times")) if "times" in optional else [""] * len(table)
    least = -LARGEST if axes.version > 2 else 0.0
    low, high = table.numbers("min", -np.inf, low=least).tolist(), table.numbers("max", np.inf, low=least).tolist()
    kinds = map(standard, table.cells("of"))
    rows = list(map(Limit, table.cells("limit"), kinds, table.cells("where"), stage, low, high, times, since))
    for row, limit in enumerate(rows):
        if cause := _fault(limit, LIMITED if axes.version > 2 else ON_UNITS) or limit.fault():
            raise table.error(row, cause)
        if limit.times and limit.times not in columns:
            raise table.error(row, f"times is {quoted(limit.times)}, but {home} has no such column. Add it there.")
    if repeat := repeated_limit(rows):
        row, earlier, side = repeat
        raise table.duplicate(row, earlier, f"the {side} of limit {quoted(rows[row].name)}")
    _note_exceptions(table, rows)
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


def _fault(limit: Limit, kinds: Sequence[str]) -> str:
    if limit.of not in kinds:
        hint = f" {needs_format(3)} it." if limit.of in LIMITED else suggestion(limit.of, kinds)
        choices = f"{', '.join(kinds[:-1])} or {kinds[-1]}"
        return f"of is {quoted(limit.of) if limit.of else 'empty'}; it must be {choices}.{hint}"
    if limit.min > limit.max:
        return f"min is {limit.min:.12g}, above the max of {limit.max:.12g}."
    return "there is neither a min nor a max; give one or both." if (limit.min, limit.max) == (-np.inf, np.inf) else ""


def _note_exceptions(table: Table, rows: Sequence[Limit]) -> None:
    """In the other tables a row for one stage overrides the row for all, so a user may expect it here."""
    general = {(*limit[:3], limit.times, limit.since): limit for limit in rows if limit.stage is None}
    for number, limit in zip(table.row_numbers, rows, strict=True):
        wide = general.get((*limit[:3], limit.times, limit.since)) if limit.stage else None
        if wide and (wide.max < limit.max < np.inf or -np.inf < limit.min < wide.min):
            table.notes.append(
                f"{table.source}, row {number}: the tighter row of {quoted(limit.name)} for every stage holds at stage "
                f"{limit.stage} too. To loosen one stage, give each stage its own row."
            )
