"""A planner's network: many candidate sites among made-up towns, a few routes to each town, and a few units a site."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from msplan.generate.checks import check_request, check_size
from msplan.generate.draws import uniform_tree
from msplan.generate.operations import Operations, rounded, with_operations
from msplan.generate.places import read_network
from msplan.io.instance.network import EARTH_RADIUS_MILES
from msplan.problem.arrays import Floats, Ints
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance

SCATTER = 0.9  # degrees, of the towns around a city
GROWTH = 1.25  # of mean demand in a stage
REGION = 6.0  # degrees across a square whose towns share a shock
MAINTENANCE_COST, LOCAL_MILES = 10_000.0, 10.0
# In multiples of a unit's maintenance: building it, opening a site, keeping a site, and leaving a unit's load unmet.
BUILDING, OPENING, KEEPING, SHORTAGE = 2.5, 5.0, 1.0, 10.0
DISCOUNT_RATE = 0.05
MOST_STAGES = 50
EAST, DECLINE, RESALE = -95.0, 1.28, 0.2  # a longitude, by what demand is divided there at each stage, and of the price


def generate_network(
    *,
    stages: int = 4,
    branches: int = 3,
    facilities: int = 30,
    customers: int = 100,
    routes: int = 8,
    units: float = 5.0,
    sigma: float = 0.2,
    shortage: bool = False,
    lead_time: int = 0,
    lifetime: int | None = None,
    site_costs: bool = False,
    budget: bool = False,
    nested: bool = False,
    periods: int = 0,
    products: int = 0,
    plants: int = 0,
    revenue: bool = False,
    promise: bool = False,
    emissions: bool = False,
    shrink: bool = False,
    seed: int = 1,
) -> Instance:
    """A random network in which each town has `routes` routes, to its nearest sites.

    The last stage's mean demand fills `units` units at the average site. `sigma` is the standard deviation of the
    logarithm of a town's growth in one stage. A `lead_time` or a `budget` brings `shortage` costs with it.

    `periods` divide a day, `products` share the units, and `plants` supply every site. `revenue` gives each town a
    price, `promise` asks that 95% of demand be served, and `emissions` caps them at every node.
    With `shrink` every second site is in use, demand falls in the east, units can be resold and sites can close.
    """
    counts = {"facilities": facilities, "customers": customers, "routes": routes}
    check_request(seed, sigma, stages=stages, branches=branches, **counts)
    if not isinstance(units, Real) or not 0.01 <= units <= 1e6:
        raise InputError(f"units is {units!r}; it must be a number from 0.01 to 1,000,000.")
    if sigma > 1:
        raise InputError(f"sigma is {sigma!r}; for a network it is a spread of growth, from 0 to 1.")
    if stages > MOST_STAGES:
        raise InputError(
            f"stages is {stages:,}; a network's demand grows at every stage, so it has at most {MOST_STAGES}."
        )
    if facilities > customers:
        raise InputError(f"{facilities:,} sites need as many towns to stand in, but customers is {customers:,}.")
    wanted = Operations(periods, products, plants, revenue, promise, emissions)
    for name, count in {"periods": periods, "products": products, "plants": plants}.items():
        if not isinstance(count, Integral) or count < 0:
            raise InputError(f"{name} is {count!r}; it must be a whole number, 0 or more.")
    if plants > facilities:
        raise InputError(f"{plants:,} plants need as many sites to stand at, but facilities is {facilities:,}.")
    routes = min(routes, facilities)
    check_size(stages, branches, facilities, customers, routes, periods, products, plants)

    random = np.random.RandomState(seed)
    towns, today = _towns(random, customers)
    sites = towns[np.sort(random.choice(customers, facilities, replace=False, p=today**0.5 / (today**0.5).sum()))]
    miles, nearest = _nearest(sites, towns, routes)
    size = float(f"{today.sum() * GROWTH ** (stages - 1) / (facilities * units):.3g}")
    upkeep = (MAINTENANCE_COST * random.uniform(0.75, 1.25, facilities)).round()
    # Carrying a unit's load over a usual short route costs as much as the unit's maintenance.
    per_mile = MAINTENANCE_COST / size / np.average(miles[:, :4].mean(1), weights=today)
    extras: dict[str, Any] = {"risk_measure": "nested" if nested else "stagewise", "lead_time": lead_time}
    if shortage or lead_time or budget:
        extras["shortage_cost"] = float(f"{SHORTAGE * MAINTENANCE_COST / size:.3g}")
    if lead_time or budget or shrink:
        extras["initial_units"] = (np.bincount(nearest[:, 0], today, facilities) / size).round()
    if lifetime is not None:
        extras |= {"lifetime": lifetime, "salvage": True, "discount_rate": DISCOUNT_RATE}
    if site_costs:
        extras |= {"opening_cost": OPENING * upkeep, "fixed_cost": KEEPING * upkeep}
    if budget:  # for a little more than the mean growth
        spend = 1.2 * (1 - 1 / GROWTH) * facilities * (units * BUILDING + site_costs * OPENING) * MAINTENANCE_COST
        extras["limits"] = [{"limit": "budget", "of": "spend", "max": math.ceil(spend)}]
    demand = _demand(random, today, towns, stages, branches, sigma)
    price = (BUILDING * upkeep * random.uniform(0.75, 1.25, facilities)).round()
    if shrink:
        demand = [each / (GROWTH * np.where(towns[:, 1] > EAST, DECLINE, 1)) ** t for t, each in enumerate(demand)]
        extras["initial_units"][::2] = np.maximum(extras["initial_units"][::2], 1)
        extras["removal_cost"] = -(RESALE * price).round() if lifetime is None else 0.0  # salvage stands for a resale
        extras |= {"closing_cost": extras["fixed_cost"] / 2} if site_costs else {}
    network = dict(
        **uniform_tree(branches, demand),
        routes=np.c_[nearest.ravel(), np.repeat(np.arange(customers), routes)],
        cost=rounded(per_mile * miles.ravel()),
        maintenance_cost=upkeep,
        build_cost=price,
        unit_capacity=size,
        facilities=[f"site{i + 1}" for i in range(facilities)],
        customers=[f"town{j + 1}" for j in range(customers)],
        facility_coordinates=sites,
        customer_coordinates=towns,
        name=f"network-{facilities}x{customers}-T{stages}-C{branches}-seed{seed}",
        **extras,
    )
    if any(wanted):
        network = with_operations(network, wanted, stages, MAINTENANCE_COST / size, per_mile, seed)
    return Instance.from_arrays(**network)


def _towns(random: np.random.RandomState, count: int) -> tuple[Floats, Floats]:
    """Coordinates around the shipped US cities, and today's demand, which falls with a town's rank."""
    _, cities = read_network(None, None, {}, None, None)
    pull = np.sqrt(cities.population)
    around = cities.coordinates[random.choice(len(pull), count, p=pull / pull.sum())]
    return (around + random.normal(0, SCATTER, (count, 2))).round(4), (20_000 / np.arange(3, count + 3) ** 0.6).round()


def _nearest(sites: Floats, towns: Floats, count: int) -> tuple[Floats, Ints]:
    """The miles to each town's nearest sites, and those sites; (towns, count)."""

    def on_sphere(points: Floats) -> Floats:
        latitude, longitude = np.radians(points).T
        return np.c_[np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]

    chord, nearest = KDTree(on_sphere(sites)).query(on_sphere(towns), list(range(1, count + 1)))
    return LOCAL_MILES + 2 * EARTH_RADIUS_MILES * np.arcsin(chord / 2), nearest


def _demand(
    random: np.random.RandomState, today: Floats, towns: Floats, stages: int, branches: int, sigma: float
) -> list[Floats]:
    """Each stage's (nodes, towns). A third each of the variance of growth is national, regional and the town's own."""
    region = np.unique(towns // REGION, axis=0, return_inverse=True)[1].ravel()
    demand = [today[None]]
    for stage in range(1, stages):
        national, regional, local = (
            random.normal(size=(branches**stage, n)) for n in (1, region.max() + 1, len(today))
        )
        shock = sigma * (national + regional[:, region] + local) / math.sqrt(3) - sigma**2 / 2
        demand.append(np.repeat(demand[-1], branches, 0) * np.exp(shock) * GROWTH)
    return demand
