"""A user's units, orders and openings, as arrays or data frames, made into a schedule. Its rules are checked later."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.schedule import Schedule, added_units, schedule_from_orders, schedule_from_units


class Layout(NamedTuple):
    """An argument with a number for each node and item."""

    argument: str
    item: str
    items: str
    nodes: Sequence[str]
    names: Sequence[str]

    def place(self, node: int, item: int) -> str:
        return f'{self.item} "{self.names[item]}" at node "{self.nodes[node]}"'


def given_schedule(instance: Instance, units: Any, sites: Any) -> Schedule:
    by_facility = Layout("units", "facility", "facilities", instance.tree.nodes, instance.facilities)
    if hasattr(units, "columns"):
        schedule = _from_table(instance, by_facility, units)
    else:
        schedule = schedule_from_units(instance, _array(by_facility, units))
    if sites is None:
        return schedule
    by_site = Layout("sites", "site", "sites", instance.tree.nodes, instance.sites.names)
    if not hasattr(sites, "columns"):
        return schedule._replace(open=_array(by_site, sites))
    is_open, listed = _column(by_site, sites, "open", every_item=False)
    return schedule._replace(open=np.where(listed, is_open, schedule.open))


def _from_table(instance: Instance, layout: Layout, frame: Any) -> Schedule:
    """Where `units` and `ordered` disagree, the one that no longer fits `added` is the one that was edited."""
    if "ordered" not in frame.columns:
        return schedule_from_units(instance, _column(layout, frame, "units")[0])
    by_orders = schedule_from_orders(instance, _column(layout, frame, "ordered")[0])
    if "units" not in frame.columns:
        return by_orders
    by_units = schedule_from_units(instance, _column(layout, frame, "units")[0])
    if (by_units.units == by_orders.units).all():
        return by_orders
    if "added" in frame.columns:
        added = _column(layout, frame, "added")[0]
        for unchanged, edited in ((by_orders, by_units), (by_units, by_orders)):
            if (added == added_units(instance, unchanged)).all():
                return edited
    n, i = np.argwhere(by_units.units != by_orders.units)[0]
    raise InputError(
        f'units: {layout.place(n, i)} has {by_units.units[n, i]:g} in the column "units", but the column "ordered" '
        f"leaves {by_orders.units[n, i]:g} in service. Drop the column that should follow from the other."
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
