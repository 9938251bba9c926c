"""The costs of routes from the distances between places."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from msplan.io.instance.network import great_circle_miles, require_coordinates
from msplan.io.settings import DISTANCE_RATES, Settings
from msplan.io.tables.table import Table
from msplan.io.wording import quoted
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.schema import LARGEST


class Distances:
    """Prices routes at the settings' rate. `data` has what has been read from the `tables`."""

    def __init__(self, tables: Mapping[str, Table], settings: Settings, data: Mapping[str, Any]) -> None:
        self._tables, self._settings, self._data = tables, settings, data
        self._given = [key for key in DISTANCE_RATES if settings.values.get(key) is not None]
        self._per_mile = [settings.distance_rate(key) * DISTANCE_RATES[key] for key in self._given]
        self.used = False

    def to_customers(self, serving: Bools) -> Floats:
        """(facilities, customers), with no route from a facility that is not `serving`."""
        if not self._given:
            raise self._settings.error(
                "", "there is no costs table (costs.csv) and no cost_per_mile or cost_per_km; give one."
            )
        key, data = self._given[0], self._data
        if "customers" not in self._tables:
            raise self._settings.error(key, f"{key} needs a customers table (customers.csv) with coordinates.")
        origins = self._places(np.flatnonzero(serving))
        require_coordinates(self._tables["customers"], "customer", data["customers"], data["customer_coordinates"], key)
        cost = np.full((len(serving), len(data["customers"])), np.inf)
        cost[serving] = self._priced(origins, data["customer_coordinates"])
        return cost

    def to_sites(self, facility: Ints, site: Ints) -> Floats:
        """The cost of each pair. A site lies where the first of its facilities with coordinates does."""
        if not self._given:
            table = self._tables["supply"]
            cause = (
                "cost is empty. Give it, or have it priced by distance with the setting cost_per_mile or cost_per_km."
            )
            raise table.error(list(table.cells("cost")).index(""), cause)
        sites = np.array(self._data["site"], object)
        located = ~np.isnan(self._data["facility_coordinates"]).any(1)
        names = list(dict.fromkeys(sites))
        sources, source = np.unique(facility, return_inverse=True)
        hubs, hub = np.unique(site, return_inverse=True)
        standing = np.array([np.argmax((sites == names[s]) * (1 + located)) for s in hubs])
        return self._priced(self._places(sources), self._places(standing))[source, hub]

    def _places(self, facilities: Ints) -> Floats:
        names = [self._data["facilities"][i] for i in facilities]
        points = self._data["facility_coordinates"][facilities]
        require_coordinates(self._tables["facilities"], "facility", names, points, self._given[0])
        return points

    def _priced(self, origins: Floats, destinations: Floats) -> Floats:
        self.used = True
        key = self._given[0]
        cost = self._per_mile[0] * great_circle_miles(origins, destinations)
        if cost.max(initial=0) > LARGEST:
            rate = self._settings.distance_rate(key)
            raise self._settings.error(key, f"{key} is {rate:g}, which makes costs above {LARGEST:g}.")
        return cost

    def objections(self) -> list[str]:
        """To a rate that priced nothing, and to two that differ. Ask once all routes have been read."""
        rates = self._per_mile
        if self.used and not math.isclose(rates[0], rates[-1], rel_tol=1e-3):
            return [str(self._settings.error(self._given[1], "cost_per_km differs from cost_per_mile. Remove one."))]
        if self.used or not any(rates):
            return []
        key = self._given[int(np.argmax(rates))]
        table = quoted(self._tables["costs"].source)
        cause = f"{key} would price nothing, because {table} lists all the routes with their whole costs. Remove one."
        return [str(self._settings.error(key, cause))]
