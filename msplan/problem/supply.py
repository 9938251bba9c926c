"""Routes from facilities to hubs, which are the sites that pass on only what they receive."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from numbers import Integral
from typing import Any

import numpy as np

from msplan.problem import arguments
from msplan.problem.arrays import Ints
from msplan.problem.errors import InputError
from msplan.problem.routes import Routes


def supply_routes(
    rows: Sequence[Mapping[str, Any]],
    facilities: Sequence[str],
    sites: Sequence[str],
    products: Sequence[str],
    stages: int,
) -> Routes:
    """From rows with the columns of supply.csv. A route's `customer` is product * sites + site."""
    if not all(isinstance(row, Mapping) and {"facility", "site", "cost"} <= set(row) for row in rows):
        raise InputError("supply must list rows with the keys facility, site and cost, and perhaps stage and product.")
    costs: dict[tuple[int, int], np.ndarray] = {}
    for k, row in sorted(
        enumerate(rows), key=lambda each: [each[1].get(key) is not None for key in ("product", "stage")]
    ):
        place, stage = f"supply[{k}]", row.get("stage")
        facility, site = _position(place, row, "facility", facilities), _position(place, row, "site", sites)
        if stage is not None and stage not in range(1, stages + 1):
            raise InputError(f"{place}: stage is {stage!r}; it must be a whole number from 1 to {stages}.")
        named = row.get("product") is not None
        for product in [_position(place, row, "product", products)] if named else range(len(products) or 1):
            cost = costs.setdefault((facility, product * len(sites) + site), np.full(stages, np.inf))
            cost[slice(None) if stage is None else int(stage) - 1] = arguments.setting(f"{place}: cost", row["cost"])
    facility_of, end = np.array(list(costs), np.int64).reshape(-1, 2).T
    return Routes.from_list(facility_of, end, np.array(list(costs.values())).reshape(-1, stages).T)


def supply_order(supply: Routes, site_of: Ints, sites: Sequence[str]) -> list[int]:
    """The sites that supply or are supplied, each after all that it supplies. A circle is refused."""
    sorter = TopologicalSorter[int]()
    for source, target in np.unique([site_of[supply.facility], supply.customer % len(sites)], axis=1).T:
        sorter.add(int(source), int(target))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        circle = " supplies ".join(f'"{sites[site]}"' for site in error.args[1][::-1][:9])
        raise InputError(f"the supply routes form a circle: {circle}. Take one of them out.") from None


def _position(place: str, row: Mapping[str, Any], key: str, names: Sequence[str]) -> int:
    """A name, or a position."""
    if (given := row[key]) in names:
        return names.index(given)
    if isinstance(given, Integral) and 0 <= int(given) < len(names):
        return int(given)
    raise InputError(f"{place}: the {key} {given!r} is unknown.")
