"""The tables of existing units and of limits, as arguments for `Instance.from_arrays`."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io.instance.columns import row_stages
from msplan.io.instance.varying import Axes
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import needs_format, quoted, suggestion
from msplan.problem.rules import LIMITED, ON_UNITS, Existing, Limit
from msplan.problem.schema import LARGEST


def parse_existing(table: Table, stages: int, data: Mapping[str, Any], home: str) -> list[Existing]:
    """`data` comes from the facilities table, which is `home`. The rows of a facility add up."""
    table.expect(("facility", "units"), ("first_stage", "last_stage"))
    names, sites = data["facilities"], set(data["site"]).difference(data["facilities"])
    for row, name in enumerate(table.cells("facility")):
        if name in sites:
            example = quoted(names[data["site"].index(name)])
            raise table.error(row, f"{quoted(name)} is a site. Name the facility with the units, such as {example}.")
    facility, units = table.lookup("facility", names, home), table.numbers("units", whole=True)
    first = table.numbers("first_stage", 1, low=1, whole=True)
    last = table.numbers("last_stage", np.inf, low=1, whole=True)
    owned, rows = np.tile(data["initial_units"], (stages, 1)), []
    for row, i in enumerate(facility.tolist()):
        if last[row] < first[row]:
            raise table.error(row, f"last_stage is {last[row]:g}, before the first_stage {first[row]:g}.")
        rows.append(Existing(i, units[row], int(first[row]), int(last[row]) if last[row] < np.inf else None))
        owned[rows[-1].first_stage - 1 : rows[-1].last_stage, i] += units[row]
        for t in np.flatnonzero(owned[:, i] > data["max_units"][i])[:1]:
            raise table.error(
                row,
                f"facility {quoted(names[i])} now has {owned[t, i]:g} initial and existing units at stage {t + 1}, "
                f"above its max_units {data['max_units'][i]:g} in {home}.",
            )
    for row in np.flatnonzero(first > stages)[:1]:
        place = f"{table.source}, row {table.row_numbers[row]}"
        table.notes.append(f"{place}: these units never serve, because the tree ends at stage {stages}.")
    return rows


def parse_limits(table: Table, axes: Axes, places: Sequence[str], columns: Collection[str], home: str) -> list[Limit]:
    """`places` are the facilities, sites and groups of the table `home`, which has the user's own `columns`.

    Every row holds; none overrides another.
    """
    for row in np.flatnonzero(list(map(bool, table.cells("node"))))[:1]:
        raise table.error(row, "a limit cannot be for one node. It holds at every node of its stage, so give a stage.")
    for key in ("period", "product") * (axes.version > 2):
        for row in np.flatnonzero(list(map(bool, table.cells(key))))[:1]:
            raise table.error(row, f"a limit cannot be for one {key}. It counts all of them together.")
    optional, later = axes.columns("limits", dict.fromkeys(("where", "stage", "min", "max"), 2) | {"times": 3})
    table.expect(("limit", "of"), optional, text=("limit", "of", "where", "times"), later=later)
    table.distinct("limit")
    table.lookup("where", places, f"{home} as a facility, a site or a group", empty=-1)
    stage = [t or None for t in row_stages(table, axes.tree.stages).tolist()]
    times = list(table.cells("times")) if "times" in optional else [""] * len(table)
    least = -LARGEST if any(times) else 0.0
    low, high = table.numbers("min", -np.inf, low=least).tolist(), table.numbers("max", np.inf, low=least).tolist()
    kinds = map(standard, table.cells("of"))
    rows = list(map(Limit, table.cells("limit"), kinds, table.cells("where"), stage, low, high, times))
    for row, limit in enumerate(rows):
        if cause := _fault(limit, LIMITED if axes.version > 2 else ON_UNITS) or limit.fault():
            raise table.error(row, cause)
        if limit.times and limit.times not in columns:
            raise table.error(row, f"times is {quoted(limit.times)}, but {home} has no such column. Add it there.")
    if repeat := repeated_limit(rows):
        row, earlier, side = repeat
        cause = f"the {side} of limit {quoted(rows[row].name)} is a duplicate of row {table.row_numbers[earlier]}."
        raise table.error(row, cause)
    _note_exceptions(table, rows)
    return rows


def repeated_limit(rows: Sequence[Limit]) -> tuple[int, int, str] | None:
    """A row that gives a limit's min or max again for the same place and stage, the earlier row, and that side."""
    seen: dict[tuple[Any, ...], int] = {}
    for row, limit in enumerate(rows):
        for side in ("min", "max"):
            if (
                np.isfinite(getattr(limit, side))
                and (earlier := seen.setdefault((*limit[:4], limit.times, side), row)) != row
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
    general = {limit[:3]: limit for limit in rows if limit.stage is None}
    for number, limit in zip(table.row_numbers, rows, strict=True):
        wide = general.get(limit[:3]) if limit.stage else None
        if wide and (wide.max < limit.max < np.inf or -np.inf < limit.min < wide.min):
            table.notes.append(
                f"{table.source}, row {number}: the tighter row of {quoted(limit.name)} for every stage holds at stage "
                f"{limit.stage} too. To loosen one stage, give each stage its own row."
            )
