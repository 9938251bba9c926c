"""The facilities, customers and costs tables, as arguments for `Instance.from_arrays`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msplan.io import limits
from msplan.io.tables.table import Table
from msplan.problem.arrays import Floats, Ints

EARTH_RADIUS_MILES = 3958.7613  # the mean radius
COORDINATES = {"latitude": 90.0, "longitude": 180.0}  # with the largest size of each


def parse_facilities(table: Table, stages: int) -> dict[str, Any]:
    table.expect(
        ("facility", "maintenance_cost", "unit_capacity"),
        ("stage", "build_cost", "initial_units", "max_units", *COORDINATES),
    )
    names = table.distinct("facility")
    if not names:
        raise table.error(None, "there are no facilities below the header.")
    limits.FACILITIES.check(stages * len(names), f"{table.source}, with {len(names):,} facilities in {stages:,} stages")
    site, stage = table.lookup("facility", names, table.source), _stage(table, stages)
    table.refuse_repeats(stage * len(names) + site, "facility", "stage")
    data: dict[str, Any] = {"facilities": names}
    for column, default in (("maintenance_cost", np.nan), ("unit_capacity", np.nan), ("build_cost", 0.0)):
        data[column] = _by_stage(table.numbers(column, np.nan), stage, site, np.full((stages, len(names)), default))
        for t, i in np.argwhere(np.isnan(data[column]))[:1]:
            rows = np.flatnonzero((site == i) & np.isin(stage, (0, t + 1)))
            if len(rows):
                raise table.error(rows[0], f"{column} is empty.")
            raise table.error(
                int(np.argmax(site == i)),
                f'facility "{names[i]}" has no row for stage {t + 1}. Add one, or a row with an empty stage.',
            )
    for column, default in (("initial_units", 0.0), ("max_units", np.inf)):
        data[column] = _constant(table, column, table.numbers(column, np.nan, whole=True), site, len(names), default)
    for i in np.flatnonzero(data["initial_units"] > data["max_units"])[:1]:
        raise table.error(
            int(np.argmax((site == i) & (table.numbers("initial_units", 0) > 0))),
            f'facility "{names[i]}" has initial_units {data["initial_units"][i]:g}, '
            f"above its max_units {data['max_units'][i]:g}.",
        )
    return data | {"facility_coordinates": _coordinates(table, site, len(names))}


def parse_customers(table: Table, names: Sequence[str], home: str) -> dict[str, Any]:
    """The table need not list all of `names`, which come from the table `home`."""
    table.expect(("customer",), ("shortage_cost", *COORDINATES))
    client = table.lookup("customer", names, home)
    table.refuse_repeats(client, "customer")
    shortage_cost = np.full(len(names), np.inf)
    shortage_cost[client] = table.numbers("shortage_cost", np.inf)
    return {"shortage_cost": shortage_cost, "customer_coordinates": _coordinates(table, client, len(names))}


def parse_costs(
    table: Table, stages: int, facilities: Sequence[str], customers: Sequence[str], homes: tuple[str, str]
) -> dict[str, Any]:
    """The pairs that the table lists, and their costs (stages, routes) with inf where no row holds."""
    table.expect(("facility", "customer", "cost"), ("stage",))
    pair = table.lookup("facility", facilities, homes[0]) * len(customers) + table.lookup(
        "customer", customers, homes[1]
    )
    (pairs, route), stage = np.unique(pair, return_inverse=True), _stage(table, stages)
    limits.ROUTES.check(stages * len(pairs), f"{table.source}, with {len(pairs):,} routes in {stages:,} stages")
    table.refuse_repeats(stage * len(pairs) + route, "facility", "customer", "stage")
    cost = _by_stage(table.numbers("cost"), stage, route, np.full((stages, len(pairs)), np.inf))
    return {"routes": np.transpose(np.divmod(pairs, len(customers))), "cost": cost}


def require_coordinates(table: Table, column: str, names: Sequence[str], points: Floats) -> None:
    for k in np.flatnonzero(np.isnan(points).any(1))[:1]:
        listed = list(table.cells(column))
        raise table.error(
            listed.index(names[k]) if names[k] in listed else None,
            f'{column} "{names[k]}" needs a latitude and a longitude, because costs come from cost_per_mile.',
        )


def great_circle_miles(origins: Floats, destinations: Floats) -> Floats:
    """(origins, 2) and (destinations, 2) in degrees of latitude and longitude in; (origins, destinations) out."""
    a, b = np.radians(origins)[:, None], np.radians(destinations)[None]
    spread = np.sin((a - b) / 2) ** 2
    haversine = spread[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * spread[..., 1]
    return 2 * EARTH_RADIUS_MILES * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def _stage(table: Table, stages: int) -> Ints:
    """Each row's stage, counted from 1; 0 for a row that holds at every stage."""
    stage = table.numbers("stage", 0, low=1, whole=True).astype(np.int64)
    for row in np.flatnonzero(stage > stages)[:1]:
        raise table.error(row, f"stage is {stage[row]}, but the tree ends at stage {stages}.")
    return stage


def _by_stage(values: Floats, stage: Ints, item: Ints, out: Floats) -> Floats:
    """Fill (stages, items) from the rows for every stage, then from those for one; nan leaves an entry alone."""
    general, specific = ~np.isnan(values) & (stage == 0), ~np.isnan(values) & (stage > 0)
    out[:, item[general]] = values[general]
    out[stage[specific] - 1, item[specific]] = values[specific]
    return out


def _constant(table: Table, column: str, values: Floats, item: Ints, count: int, default: float) -> Floats:
    """One value for each item, on which all of its rows that give one must agree."""
    rows = np.flatnonzero(~np.isnan(values))
    items, first = np.unique(item[rows], return_index=True)
    out = np.full(count, default)
    out[items] = values[rows[first]]
    for row in rows[values[rows] != out[item[rows]]][:1]:
        earlier = f"an earlier row gives {out[item[row]]:.12g}"
        raise table.error(row, f"{column} is {values[row]:.12g}, but {earlier}; it cannot vary by stage.")
    return out


def _coordinates(table: Table, item: Ints, count: int) -> Floats:
    given = {name: table.numbers(name, np.nan, low=-limit, high=limit) for name, limit in COORDINATES.items()}
    return np.stack([_constant(table, name, values, item, count, np.nan) for name, values in given.items()], axis=1)
