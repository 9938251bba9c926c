"""The service: at each node, a transport problem over a list of arcs, given the facilities' capacities.

    minimise  cost . flow   with  the flows to a customer = its demand,  the flows from a facility <= its capacity

An arc is a route, or a customer's option of going unserved, which one more supplier past the last facility stands for.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from msplan.problem.arrays import Bools, Floats, Ints, runs
from msplan.problem.instance import Instance
from msplan.problem.tolerance import forgiven_shortfall


@dataclass(frozen=True, eq=False)
class Service:
    stage: Ints  # (nodes,)
    demand: Floats  # (nodes, customers)
    size: Floats  # (nodes, facilities) the capacity of one unit; a facility of size 0 serves nobody there
    supplier: Ints  # (arcs,), ordered by customer and then by supplier
    customer: Ints  # (arcs,)
    cost: Floats  # (stages, arcs), discounted, and inf where the arc is closed

    @property
    def facilities(self) -> int:
        return self.size.shape[1]

    @cached_property
    def levels(self) -> tuple[slice, ...]:
        """The stretches of nodes that share a stage."""
        return runs(self.stage)

    @cached_property
    def is_route(self) -> Bools:
        return self.supplier < self.facilities

    @cached_property
    def mandatory(self) -> Bools:
        """The customers that have no shortage cost."""
        return np.bincount(self.customer[~self.is_route], minlength=self.demand.shape[1]) == 0

    @cached_property
    def forgiven(self) -> Floats:
        """The mandatory demand that each node may leave unmet; (nodes,)."""
        smallest = self.size[self.size > 0].min(initial=np.inf)
        return forgiven_shortfall(self.demand @ self.mandatory, self.demand.sum(1), smallest)

    @cached_property
    def required(self) -> Floats:
        """The capacity that each node needs in all; (nodes,)."""
        return np.maximum(self.demand @ self.mandatory - self.forgiven, 0)

    def within_reach(self, amounts: Floats) -> Floats:
        """For each facility, the sum of `amounts` over the customers that it reaches; (nodes, customers) in."""
        total = np.zeros(self.size.shape)
        for level in self.levels:
            total[level] = (self.incidence(self.stage[level.start]) @ amounts[level].T).T
        return total

    def incidence(self, stage: int) -> sparse.csr_array:
        """A 1 for each route of the stage; (facilities, customers)."""
        arcs = self.is_route & np.isfinite(self.cost[stage])
        if (key := np.packbits(arcs).tobytes()) not in self._incidences:
            ends, shape = (self.supplier[arcs], self.customer[arcs]), (self.facilities, self.demand.shape[1])
            self._incidences[key] = sparse.csr_array((np.ones(arcs.sum()), ends), shape)
        return self._incidences[key]

    @cached_property
    def _incidences(self) -> dict[bytes, sparse.csr_array]:
        """Most stages have the same routes."""
        return {}

    def reaches(self, customers: Bools) -> Bools:
        """Whether a facility can serve any of `customers`; (nodes, facilities)."""
        by_stage = np.array([self.incidence(t) @ customers.astype(float) > 0 for t in range(len(self.cost))])
        return by_stage[self.stage] & (self.size > 0)

    def open_arcs(self, nodes: Ints | slice) -> Bools:
        """Whether each arc can carry anything; (nodes, arcs)."""
        size = self.size[nodes]
        supplies = np.c_[size > 0, np.ones(len(size), bool)]
        return np.isfinite(self.cost)[self.stage[nodes]] & supplies[:, self.supplier]

    def at(self, nodes: Ints) -> "Service":
        return replace(self, stage=self.stage[nodes], demand=self.demand[nodes], size=self.size[nodes])

    def trimmed(self, times: float) -> "Service":
        """The same plans at the same costs, with a tighter relaxation: no unit passes `times` its largest load."""
        load = np.maximum.reduceat(self.within_reach(self.demand), [level.start for level in self.levels])
        return replace(self, size=np.minimum(self.size, times * load[self.stage]))

    def capped(self, dearest: float) -> "Service":
        """Lower costs can only lower a bound, and prohibitive ones would multiply a solver's tolerances."""
        return replace(self, cost=np.where(np.isfinite(self.cost), np.minimum(self.cost, dearest), np.inf))


def build_service(instance: Instance) -> Service:
    routes, optional = instance.routes, np.flatnonzero(np.isfinite(instance.shortage_cost))
    customer = np.r_[routes.customer, optional]
    supplier = np.r_[routes.facility, np.full(len(optional), len(instance.facilities))]
    cost = np.hstack([routes.cost, np.tile(instance.shortage_cost[optional], (instance.tree.stages, 1))])
    cost *= instance.discount[:, None]
    order = np.argsort(customer, kind="stable")
    size = instance.at_nodes("unit_capacity")
    return Service(instance.tree.stage, instance.demand, size, supplier[order], customer[order], cost.take(order, 1))
