"""The tables of periods, products and supply routes, as arguments for `Instance.from_arrays`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from msplan.io.instance.columns import TOTALS
from msplan.io.instance.costs import parse_routes
from msplan.io.instance.varying import Axes
from msplan.io.tables.headings import standard
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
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
    if len(names) > 1 and (standard(names[-1]) in TOTALS or not names[-1].strip("`-=_*")):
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
    table: Table,
    axes: Axes,
    members: Mapping[str, list[int]],
    data: Mapping[str, Any],
    home: str,
    by_order: bool,
    by_distance: Callable[[Ints, Ints], Floats],
) -> Routes:
    """`data` comes from the facilities table, which is `home`. The last two arguments are those of `parse_routes`."""
    table.expect(("facility", "site", "cost"), ("stage", "product"))
    sites = list(dict.fromkeys(data["site"]))
    for row, name in enumerate(table.cells("site")):
        if name not in sites and name in data["facilities"]:
            site = quoted(data["site"][data["facilities"].index(name)])
            raise table.error(row, f"{quoted(name)} is a facility. Supply goes to its site, which is {site}.")
    ends, cost = parse_routes(table, axes, members, "site", sites, (home, f"{home} as a site"), by_order, by_distance)
    supply = Routes.from_list(ends[:, 0], ends[:, 1] + (ends[:, 2] * len(sites) if ends.shape[1] > 2 else 0), cost)
    try:
        supply_order(supply, np.array([sites.index(name) for name in data["site"]]), sites)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    return supply
