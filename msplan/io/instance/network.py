"""The customers table, and distances from coordinates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from msplan.io.instance.columns import COORDINATES, coordinates, labels
from msplan.io.instance.varying import PRECEDENCE, Axes, filled, optional_data
from msplan.io.tables.table import Table
from msplan.problem.arrays import Floats
from msplan.problem.schema import data_of

EARTH_RADIUS_MILES = 3958.7613  # the mean radius


def parse_customers(
    table: Table, axes: Axes, names: Sequence[str], home: str, defaults: Mapping[str, Any]
) -> dict[str, Any]:
    """The table need not list all of `names`, which come from the table `home`. `defaults` go before the schema's."""
    table.expect(("customer",), [*PRECEDENCE, "group", *optional_data("customers"), *COORDINATES], text=("group",))
    client = table.lookup("customer", names, home)
    keys = axes.keys(table, *PRECEDENCE)
    axes.refuse_repeats(table, client, keys, "customer")
    data = {
        datum.name: filled(
            table, datum, client, keys, axes, np.ones(len(names)) * defaults.get(datum.name, datum.default)
        )
        for datum in data_of("customers")
    }
    if not axes.names["period"] and (data.get("demand_factor", np.ones(1)) != 1).any():
        raise table.error(
            None, "demand_factor shapes demand over the periods, but there is no table of periods (periods.csv)."
        )
    groups = labels(table, "group", client, [""] * len(names), "a customer has only one")
    return data | {"customer_group": groups, "customer_coordinates": coordinates(table, client, len(names))}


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
