"""The customers table, and distances from coordinates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msplan.io.instance.columns import COORDINATES, coordinates
from msplan.io.tables.table import Table
from msplan.problem.arrays import Floats

EARTH_RADIUS_MILES = 3958.7613  # the mean radius


def parse_customers(table: Table, names: Sequence[str], home: str) -> dict[str, Any]:
    """The table need not list all of `names`, which come from the table `home`."""
    table.expect(("customer",), ("shortage_cost", *COORDINATES))
    client = table.lookup("customer", names, home)
    table.refuse_repeats(client, "customer")
    shortage_cost = np.full(len(names), np.inf)
    shortage_cost[client] = table.numbers("shortage_cost", np.inf)
    return {"shortage_cost": shortage_cost, "customer_coordinates": coordinates(table, client, len(names))}


def require_coordinates(table: Table, column: str, names: Sequence[str], points: Floats, rate: str) -> None:
    for k in np.flatnonzero(np.isnan(points).any(1))[:1]:
        cause = "".join(f" {note}" for note in table.notes if "coordinates" in note)
        listed = list(table.cells(column))
        raise table.error(
            listed.index(names[k]) if names[k] in listed else None,
            f'{column} "{names[k]}" needs a latitude and a longitude, because costs come from {rate}.{cause}',
        )


def great_circle_miles(origins: Floats, destinations: Floats) -> Floats:
    """(origins, 2) and (destinations, 2) in degrees of latitude and longitude in; (origins, destinations) out."""
    a, b = np.radians(origins)[:, None], np.radians(destinations)[None]
    spread = np.sin((a - b) / 2) ** 2
    haversine = spread[..., 0] + np.cos(a[..., 0]) * np.cos(b[..., 0]) * spread[..., 1]
    return 2 * EARTH_RADIUS_MILES * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
