"""Periods, products, plants, prices and limits on flows, added to the arguments that make a planner's network."""

from typing import Any, NamedTuple

import numpy as np

from msplan.io.instance.network import great_circle_miles
from msplan.problem.arrays import Floats

# In multiples of a unit's maintenance for each amount that it can serve.
OPERATING, PRICE = (0.2, 0.6), (5.0, 9.0)
GOODWILL, UNSERVED = 1.0, 3.0  # the shortage cost beside a price, and beside a promise alone
PLANT_UPKEEP, PLANT_BUILDING = 0.5, 1.0

PEAKS, PEAK_SCATTER, TROUGH = (0.35, 0.75), 0.05, 0.25  # times of day as shares of it, and the night's share of a peak
LOADS, MIX = (1.0, 0.5, 2.0), 4.0  # of the products in turn, and how evenly a town spreads its demand over them
PLANT_UNITS, FREIGHT = 4, 0.1  # a plant's units at the highest demand, and its cost a mile beside a delivery's
PROMISE = 0.95
MOST_EMISSIONS, CAP = 2.0, 0.35  # for each amount: at the dirtiest site, and allowed on the highest demand
CAP_MARGIN = 1.1  # over the emissions of the cleanest routes, so that the cap can be met


class Operations(NamedTuple):
    periods: int
    products: int
    plants: int
    revenue: bool
    promise: bool
    emissions: bool


def with_operations(
    network: dict[str, Any], wanted: Operations, stages: int, rate: float, per_mile: float, seed: int
) -> dict[str, Any]:
    """`network` and the result are arguments of `Instance.from_arrays`. `rate` is the maintenance for each amount.

    Each part has its own random stream, so that adding one leaves the others as they are.
    """
    operating, prices, peaks, mix, emissions, places = (np.random.RandomState([seed, k]) for k in range(6))
    data: dict[str, Any] = network | {"limits": list(network.get("limits", ()))}
    sites, towns, most = len(data["facilities"]), len(data["customers"]), data["demand"].sum(1).max()
    data["operating_cost"] = rounded(rate * operating.uniform(*OPERATING, sites))
    if wanted.revenue:
        data |= {"price": rounded(rate * prices.uniform(*PRICE, towns)), "shortage_cost": rounded(GOODWILL * rate)}
    if wanted.promise:
        data.setdefault("shortage_cost", rounded(UNSERVED * rate))
        data["limits"] += _promise(stages, data["lead_time"])
    if wanted.periods:
        data |= _periods(peaks, wanted.periods, towns)
    if wanted.products:
        data |= _products(mix, wanted.products, data["demand"])
    if wanted.emissions:
        data["columns"] = {"emissions": emissions.uniform(0, MOST_EMISSIONS, sites).round(2)}
        cap = rounded(max(CAP * most, CAP_MARGIN * _least_emissions(data)), 3).item()
        data["limits"].append({"limit": "carbon", "of": "served", "times": "emissions", "max": cap})
    if wanted.plants:
        data |= _plants(places, wanted.plants, data, rounded(most / wanted.plants / PLANT_UNITS, 2), rate, per_mile)
    return data


def rounded(values: Floats | float, digits: int = 6) -> Floats:
    """To significant digits, which keeps the files short."""
    return np.reshape([float(f"{value:.{digits}g}") for value in np.ravel(values)], np.shape(values))


def _promise(stages: int, lead_time: int) -> list[dict[str, Any]]:
    """It holds from the first stage that an order can reach."""
    row = {"limit": "promise", "of": "served_share", "min": PROMISE}
    return [row | {"stage": t} for t in range(2, stages + 1) if t > lead_time] if lead_time else [row]


def _periods(random: np.random.RandomState, count: int, towns: int) -> dict[str, Any]:
    """Equal parts of a day. Each town peaks at its own time, in the morning or in the evening."""
    peak = random.choice(PEAKS, towns) + random.normal(0, PEAK_SCATTER, towns)
    nearness = np.cos(np.pi * (np.arange(count)[:, None, None] / count - peak)) ** 6
    return {
        "periods": [f"p{k + 1}" for k in range(count)],
        "duration": 1 / count,
        "demand_factor": (TROUGH + (1 - TROUGH) * nearness).round(3),
    }


def _products(random: np.random.RandomState, count: int, demand: Floats) -> dict[str, Any]:
    """A town's products together take the capacity that its demand took."""
    load, share = np.resize(LOADS, count), random.dirichlet(np.full(count, MIX), demand.shape[1]).T
    return {
        "products": [f"good{q + 1}" for q in range(count)],
        "load": load,
        "demand": (demand[:, None] * share / load[:, None]).round(3),
    }


def _least_emissions(data: dict[str, Any]) -> float:
    """At the worst node, if each town is served by the cleanest site that reaches it."""
    site, town = data["routes"].T
    cleanest = np.full(len(data["customers"]), np.inf)
    np.minimum.at(cleanest, town, data["columns"]["emissions"][site])
    amounts = data["demand"].reshape(len(data["demand"]), -1, len(cleanest)).sum(1)
    return float((amounts @ (cleanest * data.get("demand_factor", np.ones((1, 1))).mean(0).ravel())).max())


def _plants(
    random: np.random.RandomState, count: int, data: dict[str, Any], size: Floats, rate: float, per_mile: float
) -> dict[str, Any]:
    """Plants stand at sites and supply them all. Where there are several of both, each plant lacks one product."""
    sites, points, products = data["facilities"], data["facility_coordinates"], data.get("products", [None])
    names, at = [f"plant{k + 1}" for k in range(count)], points[random.choice(len(sites), count, replace=False)]
    freight = rounded(FREIGHT * per_mile * great_circle_miles(at, points))
    supply = [
        {"facility": plant, "site": site, "product": product, "cost": freight[k, i]}
        for k, plant in enumerate(names)
        for q, product in enumerate(products)
        if q != k % len(products) or min(count, len(products)) == 1
        for i, site in enumerate(sites)
    ]
    today = np.sum(data.get("initial_units", 0) * data["unit_capacity"])
    own = {
        "maintenance_cost": np.round(PLANT_UPKEEP * rate * size),
        "build_cost": np.round(PLANT_BUILDING * rate * size),
        "unit_capacity": size,
        "initial_units": np.ceil(today / count / size),
        "lifetime": np.inf,
    } | dict.fromkeys(("lead_time", "opening_cost", "fixed_cost", "operating_cost"), 0.0)

    def extended(of_sites: Any, of_plants: Any) -> Floats:
        return np.r_[np.broadcast_to(of_sites, len(sites)), np.full(count, of_plants)]

    return {key: extended(data[key], value) for key, value in own.items() if key in data} | {
        "facilities": [*sites, *names],
        "facility_coordinates": np.vstack([points, at]),
        "columns": {key: extended(values, 0.0) for key, values in data.get("columns", {}).items()},
        "supply": supply,
    }
