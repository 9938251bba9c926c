"""The service: in each period of each node, a transport problem over a list of arcs, given the facilities' capacities.

    minimise  cost . flow   with  the flows to a customer = its demand,  the flows from a facility <= its capacity

A node's period is a *slot*, and the node's cost is the mean of its slots' costs, weighted by their `hours`.
An arc is a route, or a customer's option of going unserved, which one more supplier past the last facility stands for.
Further rows on the flows are `links`. `operations.py` says what the customers and the flows stand for.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from msplan.model import sparse
from msplan.model.links import Links
from msplan.problem.arrays import Bools, Floats, Ints, runs
from msplan.problem.plan import Flows
from msplan.problem.tolerance import forgiven_shortfall

ROUNDING = 2e-15  # of an amount, in turning it into load and back
PROHIBITIVE = 1e8  # times the cheapest arc


@dataclass(frozen=True, eq=False)
class Service:
    stages: int
    hours: Floats  # (periods,) the share of the stage's time
    tariff: Ints  # (slots,) the row of `cost`; it is the stage unless costs differ within one
    demand: Floats  # (slots, customers)
    size: Floats  # (slots, facilities) the capacity of one unit; a facility of size 0 serves nobody there
    supplier: Ints  # (arcs,), ordered by customer and then by supplier
    customer: Ints  # (arcs,)
    cost: Floats  # (tariffs, arcs), discounted, and inf where the arc is closed
    links: Links
    end: Ints  # (customers,) the product and the place that each stands for, as in a plan's flows
    ends: int  # that a period has
    load: Floats  # (customers,) the flow that one amount takes
    is_hub: Bools  # (customers,)

    @property
    def periods(self) -> int:
        return len(self.hours)

    @property
    def slots(self) -> int:
        return len(self.tariff)

    def slots_of(self, nodes: Ints) -> Ints:
        return (nodes[:, None] * self.periods + np.arange(self.periods)).ravel()

    def by_slot(self, values: np.ndarray) -> np.ndarray:
        """(nodes, ...) in, (slots, ...) out."""
        return values if self.periods == 1 else values.repeat(self.periods, 0)

    def by_node(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """(slots, ...) in, (nodes, ...) out."""
        return values if self.periods == 1 else combine.reduce(values.reshape(-1, self.periods, *values.shape[1:]), 1)

    def weighted(self, weight: Floats) -> Floats:
        """From the nodes' weights to their slots'."""
        return np.outer(weight, self.hours).ravel()

    def mean(self, values: Floats) -> Floats:
        """Over each node's time; (slots,) in, (nodes,) out."""
        return values.reshape(-1, self.periods) @ self.hours

    @property
    def facilities(self) -> int:
        return self.size.shape[1]

    @cached_property
    def groups(self) -> tuple[tuple[int, slice | Ints], ...]:
        """Each tariff, with the slots that have it."""
        order = np.argsort(self.tariff, kind="stable")
        in_order = bool((np.diff(self.tariff) >= 0).all())
        return tuple(
            (int(self.tariff[order[run.start]]), run if in_order else order[run]) for run in runs(self.tariff[order])
        )

    @cached_property
    def sources(self) -> tuple[Ints, Ints, Any]:
        """A *source* is the arcs of one supplier that count alike in every link.

        Returns each arc's source, and each source's supplier and usage (links, sources). They rise with the suppliers.
        """
        signature = self.links.usage.T @ np.random.default_rng(0).random(len(self.links))
        _, first, source = np.unique(self.supplier + 1j * signature, return_index=True, return_inverse=True)
        return source, self.supplier[first], self.links.usage[:, first]

    @cached_property
    def is_route(self) -> Bools:
        return self.supplier < self.facilities

    @cached_property
    def mandatory(self) -> Bools:
        """The customers that have no shortage cost."""
        return np.bincount(self.customer[~self.is_route], minlength=self.demand.shape[1]) == 0

    @cached_property
    def forgiven(self) -> Floats:
        """The mandatory demand that each slot may leave unmet; (slots,)."""
        smallest = self.size[self.size > 0].min(initial=np.inf)
        return forgiven_shortfall(self.demand @ self.mandatory, self.demand.sum(1), smallest)

    @cached_property
    def required(self) -> Floats:
        """The capacity that each slot needs in all; (slots,)."""
        return np.maximum(self.demand @ self.mandatory - self.forgiven, 0)

    @property
    def dearest(self) -> float:
        """No slot's flows cost more."""
        price = np.zeros(self.demand.shape[1])
        np.maximum.at(price, self.customer, np.where(np.isfinite(self.cost), self.cost, 0).max(0))
        return float((self.demand @ price).max())

    def charges(self, capacity: Floats, tolls: Floats) -> tuple[Floats, Ints]:
        """What capacity and links cost each source (slots, sources), or inf without a size; and each arc's source."""
        charge = np.c_[np.where(self.size > 0, capacity, np.inf), np.zeros(self.slots)]
        if not len(self.links):
            return charge, self.supplier
        source, supplier, usage = self.sources
        return charge[:, supplier] + tolls @ usage, source

    def within_reach(self, amounts: Floats) -> Floats:
        """For each facility, the sum of `amounts` over the customers that it reaches; (slots, customers) in."""
        total = np.zeros(self.size.shape)
        for tariff, slots in self.groups:
            total[slots] = (self.incidence(tariff) @ amounts[slots].T).T
        return total

    def incidence(self, tariff: int) -> Any:
        """A 1 for each route that is open; (facilities, customers)."""
        arcs = self.is_route & np.isfinite(self.cost[tariff])
        if (key := np.packbits(arcs).tobytes()) not in self._incidences:
            ends, shape = (self.supplier[arcs], self.customer[arcs]), (self.facilities, self.demand.shape[1])
            self._incidences[key] = sparse.csr_array((np.ones(arcs.sum()), ends), shape)
        return self._incidences[key]

    @cached_property
    def _incidences(self) -> dict[bytes, Any]:
        """Most stages have the same routes."""
        return {}

    def reaches(self, customers: Bools) -> Bools:
        """Whether a facility can serve any of `customers`; (slots, facilities)."""
        by_tariff = np.array([self.incidence(t) @ customers.astype(float) > 0 for t in range(len(self.cost))])
        return by_tariff[self.tariff] & (self.size > 0)

    def open_arcs(self, slots: Ints | slice) -> Bools:
        """Whether each arc can carry anything; (slots, arcs)."""
        size = self.size[slots]
        supplies = np.c_[size > 0, np.ones(len(size), bool)]
        return np.isfinite(self.cost)[self.tariff[slots]] & supplies[:, self.supplier]

    def at(self, nodes: Ints) -> "Service":
        slots = self.slots_of(nodes)
        own = {name: getattr(self, name)[slots] for name in ("tariff", "demand", "size")}
        return replace(self, links=self.links.at(slots), **own)

    def only(self, arcs: Bools) -> "Service":
        links = replace(self.links, usage=self.links.usage[:, arcs])
        return replace(
            self, supplier=self.supplier[arcs], customer=self.customer[arcs], cost=self.cost[:, arcs], links=links
        )

    def trimmed(self, times: float) -> "Service":
        """The same plans at the same costs, with a tighter relaxation: no unit passes `times` its largest load."""
        load = self.within_reach(self.demand)
        for _, slots in self.groups:
            load[slots] = load[slots].max(0)
        return replace(self, size=np.minimum(self.size, times * load))

    def stated(self, flows: Flows) -> Flows:
        """From flows on routes, by slot and in this problem's terms, to a plan's."""
        if self.periods == 1 and np.array_equal(self.end, np.arange(self.ends)) and (self.load == 1).all():
            return flows
        shape = self.slots, self.ends, self.facilities
        keys, same = np.unique(
            np.ravel_multi_index((flows.node, self.end[flows.customer], flows.facility), shape), return_inverse=True
        )
        slot, end, facility = np.unravel_index(keys, shape)
        amount = np.bincount(same, flows.amount / self.load[flows.customer], len(keys)).astype(float)
        if self._dreads_shortage:
            amount *= 1 + ROUNDING
        return Flows(slot // self.periods, facility, slot % self.periods * self.ends + end, amount)

    @cached_property
    def _dreads_shortage(self) -> bool:
        """Whether even a rounding error that left demand unmet would cost a noticeable sum."""
        cheapest = self.cost[self.cost > 0].min(initial=np.inf)
        return bool((self.cost[:, ~self.is_route] > PROHIBITIVE * cheapest).any())

    def capped(self, dearest: float) -> "Service":
        """Lower costs can only lower a bound, and prohibitive ones would multiply a solver's tolerances."""
        return replace(self, cost=np.where(np.isfinite(self.cost), np.minimum(self.cost, dearest), np.inf))
