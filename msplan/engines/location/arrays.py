"""A location problem as the kernel takes it, in the model's money."""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from msplan.model.model import Model
from msplan.problem.arrays import Floats, Ints, starts
from msplan.problem.schedule import capacity_cost

ROUNDING = 1e-15  # of a sum's terms


class Location(NamedTuple):
    """Minimise constant + price . y + the cost of service, over y of 0 and 1, with rows . y >= level."""

    first: Annotated[Ints, "customers + 1"]  # the routes are by customer, and then by rising cost
    facility: Annotated[Ints, "routes"]
    cost: Annotated[Floats, "routes"]  # for each amount
    demand: Annotated[Floats, "customers"]
    most: Annotated[Floats, "customers + priced"]  # of each multiplier: the cost of leaving the whole demand unmet
    forgiven: float
    first_of: Annotated[Ints, "facilities + 1"]  # where a list of each facility's routes could start
    capacity: Annotated[Floats, "facilities"]
    price: Annotated[Floats, "facilities"]
    constant: float
    # The subproblem keeps the first row, and the others have multipliers.
    rows: Annotated[Floats, "priced + 1, facilities"]
    level: Annotated[Floats, "priced + 1"]


class Space(NamedTuple):
    """The kernel's work space."""

    now: Annotated[Floats, "3, customers + priced"]  # the multipliers, their subgradient and their direction
    ends: Annotated[Ints, "facilities"]  # of each facility's list of the customers that it serves
    customer: Annotated[Ints, "routes"]
    gain: Annotated[Floats, "routes"]  # for each amount
    last_share: Annotated[Floats, "facilities"]  # of the last customer in the list
    reduced: Annotated[Floats, "facilities"]
    chosen: Annotated[Floats, "facilities"]
    item: Annotated[Ints, "facilities"]
    ratio: Annotated[Floats, "facilities"]
    trail: Annotated[Ints, "2, facilities + 1"]
    counts: Annotated[Ints, "1"]  # of the work done


def build_location(model: Model) -> tuple[Location, Floats, sparse.csr_array]:
    """Also the range of y (2, facilities), and the map from y to what it adds to the stock."""
    design, service, count = model.design, model.service, model.design.facilities
    free = np.flatnonzero((design.upper[0] > design.origin)[:count])
    gated = free[design.gate[free] >= 0]
    places = np.r_[free, design.gate[gated]], np.r_[free, gated]
    adds = sparse.csr_array((np.ones(len(places[0])), places), (design.shape[1], count))
    held = design.in_service(design.origin[None])[0]
    span = np.array([held > 0, (held > 0) | np.isin(np.arange(count), free)], float)
    capacity = service.size[0] * np.maximum(held, 1)

    cost, demand = service.cost[service.tariff[0]], service.demand[0]
    routes = np.flatnonzero(service.is_route & service.open_arcs(slice(None))[0] & (demand > 0)[service.customer])
    routes = routes[np.lexsort((cost[routes], service.customer[routes]))]
    most, optional = np.full(len(demand), np.inf), service.customer[~service.is_route]
    most[optional] = cost[~service.is_route] * demand[optional]

    rules = (design.rows + design.slack)[design.is_users]
    rows, level = (rules.matrix @ adds).toarray(), -rules(design.origin)
    rows, level = np.vstack([rows, capacity]), np.r_[level, service.required[0]]
    largest = abs(rows).max(1, keepdims=True)
    rows, level = rows / np.where(largest > 0, largest, 1), level / np.where(largest > 0, largest, 1)[:, 0]
    level = np.where((rows == rows.round()).all(1), np.ceil(level - 1e-9), level - 1e-12 * abs(rows).sum(1))
    widest = np.argsort(-(rows != 0).sum(1), kind="stable")  # a budget, or else the cover of all demand
    location = Location(
        first=starts(service.customer[routes], len(demand)),
        facility=service.supplier[routes],
        cost=cost[routes],
        demand=np.array(demand),
        most=np.r_[most, np.full(len(level) - 1, np.inf)],
        forgiven=float(service.forgiven[0]),
        first_of=starts(np.sort(service.supplier[routes]), count),
        capacity=capacity,
        price=(design.cost.matrix @ adds).toarray()[0],
        constant=least_design_cost(model, design.origin[None]),
        rows=rows[widest],
        level=level[widest],
    )
    return location, span, adds


def least_design_cost(model: Model, stock: Floats) -> float:
    """From the data, since in the design's own sum existing units cancel their price, and that may be prohibitive."""
    return float(capacity_cost(model.instance, model.schedule(stock))[0]) * (1 - ROUNDING)


def build_space(location: Location) -> Space:
    count, routes = len(location.price), len(location.cost)
    return Space(
        now=np.zeros((3, len(location.demand) + len(location.level) - 1)),
        ends=np.zeros(count, np.int64),
        customer=np.zeros(routes, np.int64),
        gain=np.zeros(routes),
        last_share=np.zeros(count),
        reduced=np.zeros(count),
        chosen=np.zeros(count),
        item=np.zeros(count, np.int64),
        ratio=np.zeros(count),
        trail=np.zeros((2, count + 1), np.int64),
        counts=np.zeros(1, np.int64),
    )
