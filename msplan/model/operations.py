"""From an instance's operations to its service, and the draft of links that features work on.

Flows count in load, so products differ only in their demand and costs. The service has a customer for

    each product of each customer, or two where a part of that demand is mandatory and the rest is not;
    each product of each hub, which may take up to all that lies within the hub's reach, and goes without at no cost.

A price is a further cost of going unserved, besides an income that no decision changes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.model import sparse
from msplan.model.links import Link, Links
from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats, Ints, positions
from msplan.problem.instance import Instance
from msplan.problem.plan import end_shape, usable_capacity
from msplan.problem.routes import Routes
from msplan.problem.supply import supply_order


class FlowDraft:
    """What each arc is, for features to state links with. A row counts amounts, and only those on routes."""

    def __init__(self, instance: Instance, service: Service) -> None:
        self._service, self._time = service, instance.values("duration").sum()
        self.product, place = np.divmod(service.end[service.customer], end_shape(instance)[2])
        to_hub, count = service.is_hub[service.customer], len(instance.customers)
        self.facility = np.where(service.is_route, service.supplier, -1)  # (arcs,), as the next two are; -1 for none
        self.customer, self.hub = np.where(to_hub, -1, place), np.where(to_hub, place - count, -1)
        self._blocks = [service.links]

    def sums(self, row: Ints, rows: int, weight: Floats | float = 1.0) -> Any:
        """Rows that add up the arcs' amounts times their `weight`. An arc whose `row` is -1 is in none."""
        service = self._service
        arcs, weights = np.flatnonzero((row >= 0) & service.is_route), weight / service.load[service.customer]
        return sparse.csr_array((weights[arcs], (row[arcs], arcs)), (rows, len(row)))

    def require(
        self, kind: str, sums: Any, most: ArrayLike, items: Sequence[str], about: str = "", *,
        over_periods: bool = False, exact: bool = False, shown: ArrayLike = 1.0, form: str = ",.6g",
    ) -> None:  # fmt: skip
        """Hold `sums` at or below `most` in every period, or with `over_periods` their totals over the stage.

        `most` broadcasts to (nodes, periods, rows), and is inf where a row does not hold. `about` words a user's rule,
        with {} for the row's item. The user knows a sum as `shown` times itself.
        """
        service, count = self._service, len(items)
        sums = sparse.csr_array(sums)
        sums.eliminate_zeros()
        largest = abs(sums).max(axis=1).toarray().ravel()
        scale = np.where(largest > 0, largest, 1)

        def by_slot(values: ArrayLike) -> Floats:
            shape = service.slots // service.periods, service.periods, count
            return np.broadcast_to(values, shape).reshape(-1, count)

        unit, names = (
            scale * (self._time if over_periods else 1),
            (Link(kind, item, about.format(item), form) for item in items),
        )
        flags = np.full(count, over_periods), np.full(count, exact)
        self._blocks.append(
            Links(
                tuple(names), sparse.diags_array(1 / scale) @ sums, by_slot(most) / unit, by_slot(shown) * unit, *flags
            )
        )

    def finish(self) -> Service:
        blocks = self._blocks
        if len(blocks) == 1:
            return self._service
        usage = sparse.vstack([block.usage for block in blocks], format="csr")
        arrays = (
            np.hstack([getattr(block, name) for block in blocks]) for name in ("level", "shown", "pooled", "exact")
        )
        return replace(self._service, links=Links(sum((block.names for block in blocks), ()), usage, *arrays))


def transport_problems(instance: Instance) -> Service:
    """The service without its links."""
    (nodes, periods, products, count), facilities = instance.demand_shape, len(instance.facilities)
    places, load, duration = end_shape(instance)[2], instance.values("load"), instance.values("duration")
    # A *good* is a product for a customer. The customers here are the goods, those that are split again, and the hubs.
    penalty = instance.values("shortage_cost").reshape(periods, -1)
    mandatory = np.where(np.isinf(penalty), 1.0, instance.values("min_served").reshape(periods, -1))
    optional = (mandatory < 1).any(0)
    split = np.flatnonzero(optional & mandatory.any(0))
    good, hub = np.r_[np.arange(products * count), split], np.flatnonzero(np.tile(instance.hubs, products))
    product = np.r_[good // count, hub // len(instance.hubs)]
    place = np.r_[good % count, count + hub % len(instance.hubs)]

    demand = instance.demand.reshape(nodes * periods, -1)
    if instance.operations:
        demand, parts = demand * load.repeat(count), np.c_[np.where(optional, 1 - mandatory, 1), mandatory[:, split]]
        demand = np.c_[demand[:, good] * np.tile(parts, (nodes, 1)), demand @ _within_reach_of_hubs(instance).T]

    routes, unserved = _routes(instance, split, hub), np.flatnonzero(np.r_[optional, 0 * split, hub >= 0])
    supplier, customer = np.r_[routes.facility, np.full(len(unserved), facilities)], np.r_[routes.customer, unserved]
    tariff, operating, losses = _tariffs(instance, np.where(mandatory < 1, penalty, 0))
    stage = instance.tree.stage[np.unique(tariff, return_index=True)[1] // periods]
    cost = np.hstack([routes.cost[stage], losses[:, optional], np.zeros((len(stage), len(hub)))])
    if instance.operations:
        cost = (cost + np.c_[operating, np.zeros(len(stage))][:, supplier]) * (duration.sum() / load[product[customer]])
    cost *= (instance.discount * instance.calendar.yearly)[stage, None]
    order = np.argsort(customer, kind="stable")
    return Service(
        stages=instance.tree.stages,
        hours=duration / duration.sum(),
        tariff=tariff,
        demand=demand,
        size=usable_capacity(instance, np.ones(1)).reshape(-1, facilities),
        supplier=supplier[order],
        customer=customer[order],
        cost=cost.take(order, 1),
        links=Links.none(len(tariff), len(order)),
        end=product * places + place,
        ends=products * places,
        load=load[product],
        is_hub=place >= count,
    )


def _routes(instance: Instance, split: Ints, hub: Ints) -> Routes:
    """To the goods, to the mandatory parts of those that are `split`, and to each `hub`'s product."""
    routes, goods = instance.routes, instance.needs[0, 0].size
    again = np.flatnonzero((second := positions(split, goods)[routes.customer]) >= 0)
    parts = [routes, Routes(routes.facility[again], goods + second[again], routes.cost[:, again])]
    if supply := instance.supply:
        parts.append(replace(supply, customer=goods + len(split) + np.searchsorted(hub, supply.customer)))
    return Routes(*(np.hstack([getattr(part, name) for part in parts]) for name in ("facility", "customer", "cost")))


def _tariffs(instance: Instance, penalty: Floats) -> tuple[Ints, Floats, Floats]:
    """Each slot's tariff, and each tariff's operating costs and loss on each good that goes unserved."""
    (nodes, periods, *_), operating, price = instance.demand_shape, *map(instance.values, ("operating_cost", "price"))
    tariff = np.repeat(instance.tree.stage, periods)
    for name in ("operating_cost", "price", "shortage_cost", "min_served") if instance.operations else ():
        values = instance.values(name)[None] if name in ("shortage_cost", "min_served") else instance.values(name)
        own = values[tuple(slice(1 if stride == 0 else None) for stride in values.strides[:2])]
        kind = np.unique(own.reshape(own.shape[0] * own.shape[1], -1), axis=0, return_inverse=True)[1]
        keys = tariff * (kind.max() + 1) + np.broadcast_to(kind.reshape(own.shape[:2]), (nodes, periods)).ravel()
        tariff = np.unique(keys, return_inverse=True)[1]
    node, period = np.divmod(np.unique(tariff, return_index=True)[1], periods)
    return tariff, operating[node, period], penalty[period] + price[node, period].reshape(len(node), -1)


def _within_reach_of_hubs(instance: Instance) -> Bools:
    """Whether a product of a hub can get to each customer, at any stage; (products x hubs, products x customers)."""
    (_, _, products, count), sites = instance.demand_shape, instance.sites
    if not (supply := instance.supply):
        return np.zeros((0, products * count), bool)
    reach = np.zeros((products, len(sites.names), products * count), bool)
    reach[instance.routes.customer // count, sites.of_facility[instance.routes.facility], instance.routes.customer] = (
        True
    )
    (product, target), source = np.divmod(supply.customer, len(sites.names)), sites.of_facility[supply.facility]
    for site in supply_order(supply, sites.of_facility, sites.names):
        for k in np.flatnonzero(source == site):
            reach[product[k], site] |= reach[product[k], target[k]]
    return reach[:, instance.hubs].reshape(-1, products * count)
