"""The tables of periods, products and supply routes, as arguments for `Instance.from_arrays`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from msplan.io.instance.costs import parse_routes
from msplan.io.instance.varying import Axes
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.routes import Routes
from msplan.problem.rules import load_fault
from msplan.problem.schema import ITEMS, data_of
from msplan.problem.supply import supply_order


def parse_list(table: Table, key: str) -> dict[str, Any]:
    """The periods or the products, with their data. The periods' demand_factor is each customer's default."""
    item, declared = ITEMS[key], data_of(key)
    table.expect((item,), [datum.name for datum in declared] + ["demand_factor"] * (key == "periods"))
    if not (names := table.distinct(item)):
        raise table.error(None, f"there are no {key} below the header. List them, or remove the table.")
    if len(names) > 1 and (standard(names[-1]) in ("total", "sum", "grand_total") or not names[-1].strip("`-=_*")):
        raise table.error(len(table) - 1, f"{quoted(names[-1])} would count as a {item}. Remove the row, or rename it.")
    table.refuse_repeats(table.lookup(item, names, table.source), item)
    data: dict[str, Any] = {
        datum.name: table.numbers(datum.name, datum.default, low=datum.low, high=datum.high, whole=datum.whole)
        for datum in declared
    }
    if key == "periods":
        if not data["duration"].any():
            raise table.error(None, "every duration is 0, so no demand would count. Give one period a duration.")
        data["demand_factor"] = table.numbers("demand_factor", 1.0)[:, None, None]
    elif fault := load_fault(data["load"]):
        raise table.error(int(data["load"].argmin()), fault)
    return {key: names} | data


def parse_supply(
    table: Table, axes: Axes, members: Mapping[str, list[int]], data: Mapping[str, Any], home: str
) -> Routes:
    """`data` comes from the facilities table, which is `home`."""
    table.expect(("facility", "site", "cost"), ("stage", "product"))
    sites = list(dict.fromkeys(data["site"]))
    for row, name in enumerate(table.cells("site")):
        if name not in sites and name in data["facilities"]:
            site = quoted(data["site"][data["facilities"].index(name)])
            raise table.error(row, f"{quoted(name)} is a facility. Supply goes to its site, which is {site}.")
    ends, cost = parse_routes(table, axes, members, "site", sites, (home, f"{home} as a site"))
    supply = Routes.from_list(ends[:, 0], ends[:, 1] + (ends[:, 2] * len(sites) if ends.shape[1] > 2 else 0), cost)
    try:
        supply_order(supply, np.array([sites.index(name) for name in data["site"]]), sites)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    return supply


def operations_notes(instance: Instance, sources: Mapping[str, str]) -> list[str]:
    """On data that are valid, but seldom meant."""
    notes, mandatory = [], np.isinf(instance.values("shortage_cost"))

    def first(values: Bools) -> str:
        return quoted(instance.customers[int(values.reshape(-1, len(instance.customers)).any(0).argmax())])

    if instance.uses("price") and (bound := instance.values("price").any(0) & mandatory).any():
        notes.append(
            f"{sources['customers']}: {first(bound)} has a price but no shortage_cost, so its demand must be met even "
            "at a loss. Give it a shortage_cost of 0 if it may be turned away."
        )
    if (idle := (instance.values("min_served") > 0) & mandatory).any():
        notes.append(
            f"{sources['customers']}: {first(idle)} has a min_served but no shortage_cost, so all of its demand must "
            "be met anyway."
        )
    binding = (mandatory | (instance.values("min_served") > 0)).any((1, 2))
    for period in np.flatnonzero((instance.values("duration") == 0) & ~binding)[:1]:
        notes.append(
            f"{sources['periods']}: {quoted(instance.periods[period])} has the duration 0 and no demand that must be "
            "met, so it tests nothing. Give its customers a min_served for that period."
        )
    if mandatory.all() and any(limit.of == "served_share" for limit in instance.limits):
        notes.append(f"{sources['limits']}: no customer has a shortage_cost, so the served_share is always 1.")
    return notes
