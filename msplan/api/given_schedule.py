"""A user's units, orders, removals and open sites, as arrays or data frames, made into an unchecked schedule."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from msplan.io.orders import HEADINGS, Orders, read_orders
from msplan.io.tables.table import Table
from msplan.io.tables.text import given_table
from msplan.problem.arrays import Bools, Floats
from msplan.problem.completion import removals_for, schedule_from_counts, schedule_from_orders, schedule_from_units
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule, added_units


class Layout(NamedTuple):
    """An argument with a number for each node and item."""

    argument: str
    item: str
    items: str
    nodes: Sequence[str]
    names: Sequence[str]

    def place(self, node: int, item: int) -> str:
        return f'{self.item} "{self.names[item]}" at node "{self.nodes[node]}"'


def given_plan(instance: Instance, given: Any, sites: Any) -> tuple[str, Orders]:
    """What to call the plan in a message, and the plan. A table that has units by node must list them all."""
    by_facility = Layout("units", "facility", "facilities", instance.tree.nodes, instance.facilities)
    source, is_file, everywhere = "units", isinstance(given, str | os.PathLike), np.ones(instance.tree.stages, bool)
    if not (is_file or hasattr(given, "columns")):
        plan = Orders(schedule_from_units(instance, _array(by_facility, given)), everywhere, [])
    elif not is_file and _lists_all(by_facility, given):
        plan = Orders(_from_table(instance, by_facility, given), everywhere, [])
    elif "units" in (table := given_table(given, source, HEADINGS)) and "node" in table:
        source, frame = table.source, _as_frame(table)
        plan = Orders(_from_table(instance, by_facility._replace(argument=source), frame), everywhere, [])
    else:
        source, plan = table.source, read_orders(table, instance)
    return source, plan if sites is None else plan._replace(schedule=_with_sites(instance, plan.schedule, sites))


def _lists_all(layout: Layout, frame: Any) -> bool:
    """Whether a frame has the shape of a result's capacity, whose other columns do not count."""
    whole = len(frame) == len(layout.nodes) * len(layout.names) and not {"opened", "closed"} & set(frame.columns)
    return "node" in frame.columns and ("units" in frame.columns or (whole and "ordered" in frame.columns))


def _as_frame(table: Table) -> Any:
    import pandas as pd

    table.expect(("node", "facility", "units"), ("stage", "added", "ordered", "retired", "removed"), text=("stage",))
    table.refuse_objections()
    counts = {name: table.numbers(name) for name in ("units", "added", "ordered", "removed") if name in table}
    return pd.DataFrame({name: list(table.cells(name)) for name in ("node", "facility")} | counts)


def _with_sites(instance: Instance, schedule: Schedule, sites: Any) -> Schedule:
    by_site = Layout("sites", "site", "sites", instance.tree.nodes, instance.sites.names)
    if not hasattr(sites, "columns"):
        return schedule._replace(open=_array(by_site, sites))
    is_open, listed = _column(by_site, sites, "open", every_item=False)
    return schedule._replace(open=np.where(listed, is_open, schedule.open))


def _from_table(instance: Instance, layout: Layout, frame: Any) -> Schedule:
    """Of `units`, `ordered` and `removed`, one that is left out follows from the others.

    Where `units` and `ordered` disagree, the one that no longer fits `added` is the one that was edited.
    """
    given = {name: _column(layout, frame, name)[0] for name in ("ordered", "removed") if name in frame.columns}
    removed = given.get("removed", np.zeros((len(layout.nodes), len(layout.names))))
    for n, i in np.argwhere((removed < 0) | ((removed > 0) & ~instance.removes))[:1]:
        cause = "a removal is never negative" if removed[n, i] < 0 else "it has no removal_cost"
        raise InputError(f"{layout.argument}: {layout.place(n, i)} removes {removed[n, i]:g}, but {cause}.")
    if "units" not in frame.columns:
        return schedule_from_orders(instance, given["ordered"], removed=removed)
    units = _column(layout, frame, "units")[0]
    if not given:
        return schedule_from_units(instance, units)
    by_units = schedule_from_units(instance, units, removed)
    ordered = given.get("ordered", by_units.ordered)
    if "removed" not in given:
        removed = removals_for(instance, ordered, units)
    by_orders = schedule_from_counts(instance, ordered, removed, units)
    differs = units != by_orders.units
    unsure = differs & instance.removes & ("removed" in given)  # for `added` cannot tell units from removals
    if "ordered" not in given and not unsure.any():
        return by_units
    if not differs.any():
        return by_orders
    if "ordered" in given and "added" in frame.columns:
        added = _column(layout, frame, "added")[0]
        if (added == added_units(instance, by_orders)).all():
            if not unsure.any():
                return by_units
        elif (added == added_units(instance, by_units)).all():
            return by_orders
    n, i = np.argwhere(unsure if unsure.any() else differs)[0]
    others = [f'"{name}"' for name in given if name == "ordered" or instance.removes[i]]
    many = len(others) > 1
    leave = f"columns {' and '.join(others)} leave" if many else f"column {others[0]} leaves"
    raise InputError(
        f'{layout.argument}: {layout.place(n, i)} has {units[n, i]:g} in the column "units", but the {leave} '
        f"{by_orders.units[n, i]:g} in service. Drop the column that should follow from the other{'s' * many}."
    )


def _array(layout: Layout, given: Any) -> Floats:
    shape, axes = (len(layout.nodes), len(layout.names)), f"(nodes, {layout.items})"
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{layout.argument} must be a data frame, or numbers of shape {shape}: {axes}.") from None
    if values.shape != shape:
        raise InputError(f"{layout.argument} has shape {values.shape}; it must be {shape}: {axes}.")
    return _whole(layout, values)


def _column(layout: Layout, frame: Any, column: str, every_item: bool = True) -> tuple[Floats, Bools]:
    """The values (nodes, items), and where the frame has a row. An item that has any must have all."""
    for name in ("node", layout.item, column):
        if list(frame.columns).count(name) != 1:
            raise InputError(f'{layout.argument} needs one column "{name}", as in a result\'s table.')
    nodes, items = ({name: k for k, name in enumerate(names)} for names in (layout.nodes, layout.names))
    values, seen = np.zeros((len(nodes), len(items))), np.zeros((len(nodes), len(items)), bool)
    for node, item, count in zip(map(str, frame["node"]), map(str, frame[layout.item]), frame[column], strict=True):
        for kind, name, known in (("node", node, nodes), (layout.item, item, items)):
            if name not in known:
                raise InputError(f'{layout.argument}: the instance has no {kind} "{name}".')
        n, i = nodes[node], items[item]
        if seen[n, i]:
            raise InputError(f"{layout.argument}: {layout.place(n, i)} has two rows; keep one.")
        try:
            values[n, i], seen[n, i] = float(count), True
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{layout.argument}: {layout.place(n, i)} has {count!r}, which is not a number.") from None
    for n, i in np.argwhere(~seen & (every_item | seen.any(0)))[:1]:
        raise InputError(f"{layout.argument}: {layout.place(n, i)} has no row; list every node and {layout.item}.")
    return _whole(layout, values), seen


def _whole(layout: Layout, values: Floats) -> Floats:
    """Checked here, since orders derived from a fraction would move the fault to another node."""
    for n, i in np.argwhere(~np.isfinite(values) | (values != np.round(values)))[:1]:
        value = values[n, i].item()
        raise InputError(f"{layout.argument}: {layout.place(n, i)} has {value!r}, which is not a whole number.")
    return values
