"""Flow covers on the plants that supply hubs.

A hub may take all that lies within its reach, so a plant that plans alone sees each demand many times over. Yet for
plants S, hubs H and customers J, each for some products,

    flow(S, H) - flow(H, others than J) <= min(demand(J), capacity(S))

which has a flow cover. Two choices are tried: all that there is of some products, and the region that S mostly serves.
"""

from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np
from scipy import sparse

from msplan.engines.sites.arrays import Problem, stretch_starts
from msplan.engines.sites.covers import EASED, Covers
from msplan.engines.sites.separation import LEAST_DEPTH
from msplan.model.flow_cover import flow_cover
from msplan.model.model import Model
from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.plan import end_shape
from msplan.solvers.simd import LANES

FEW = 4  # plants or products, up to which every set of them is tried


class Origins:
    def __init__(self, model: Model, problem: Problem) -> None:
        instance, service, self._problem = model.instance, model.service, problem
        self._is_hub, self._demand = service.is_hub, problem.demand[:, : service.slots]
        self._plants = np.flatnonzero(
            service.reaches(service.is_hub).any(0) & ~instance.hubs[instance.sites.of_facility]
        )
        degree, places, slot = np.diff(problem.first_route), end_shape(instance)[2], np.arange(service.slots)
        self._supplier, self._product = np.repeat(np.arange(len(degree)), degree), service.end // places
        # Where a solution holds each facility's units and each route's flow; (facilities or routes, slots).
        first = stretch_starts(problem)[:-1].reshape(len(degree), -1)[:, slot // LANES] + slot % LANES
        self._units = first + LANES * degree[:, None]
        self._flows = (
            first[self._supplier] + LANES * (np.arange(degree.sum()) - problem.first_route[self._supplier])[:, None]
        )
        # For each route, the hub's product that it draws on, as a customer; or -1.
        own = np.full(service.ends + len(instance.hubs), -1)
        own[service.end[service.is_hub]] = np.flatnonzero(service.is_hub)
        site = instance.sites.of_facility[self._supplier]
        self._drawn = own[self._product[problem.customer] * places + len(instance.customers) + site]
        self._to = sparse.csr_array(
            (np.ones(len(site)), (problem.customer, np.arange(len(site)))), (len(service.end), len(site))
        )

    def broken(self, solution: Floats) -> Iterator[Covers]:
        flow, customer = solution[self._flows], self._problem.customer
        received, is_customer = self._to @ flow, ~self._is_hub[:, None]
        for group in _sets(self._plants):
            own = np.isin(self._supplier, group)[:, None]
            for products in _sets(np.unique(self._product)):
                chosen = np.isin(self._product, products)[:, None]
                yield self._covers(solution, flow, group, own & chosen[customer], chosen & is_customer)
            size = self._problem.size[group, : flow.shape[1]]
            count = (solution[self._units[group]] * size).sum(0) / np.maximum(size.max(0), 1e-300)
            hubs = (self._to @ (flow * own) > count % 1 * received + 1e-6) & ~is_customer
            onward = hubs[self._drawn] & (self._drawn >= 0)[:, None]
            region = (self._to @ (flow * onward) > count % 1 * self._demand) & is_customer
            yield self._covers(
                solution, flow, group, (own & hubs[customer]) * 1.0 - (onward & ~region[customer]), region
            )

    def _covers(self, solution: Floats, flow: Floats, group: Ints, on_flows: np.ndarray, customers: Bools) -> Covers:
        """Of one cover for each slot, those that are broken. `on_flows` is (routes, slots) or broadcasts to it."""
        sizes, demand = self._problem.size[group, : flow.shape[1]].T, (self._demand * customers).sum(0)
        on_units, level, useful = flow_cover(sizes, demand, length := sizes.max(1))
        depth = (flow * on_flows).sum(0) - (on_units * solution[self._units[group]].T).sum(1) - level
        slot = np.flatnonzero(useful & (length > 0) & (depth > LEAST_DEPTH * length))
        values = np.vstack([np.broadcast_to(on_flows, flow.shape)[:, slot], -on_units[slot].T])
        (term, cover), places = np.nonzero(values), np.vstack([self._flows[:, slot], self._units[group][:, slot]])
        matrix = sparse.csr_array((values[term, cover], (cover, places[term, cover])), (len(slot), len(solution)))
        member = (slot[:, None] * len(self._units) + group).ravel()
        shape = len(slot), self._problem.constant.size
        members = sparse.csr_array((np.ones(len(member)), (np.arange(len(slot)).repeat(len(group)), member)), shape)
        eased = EASED * (1 + np.sqrt(group + 2.0).sum()) * demand  # which also tells covers of the same demand apart
        return Covers(matrix, members, (level + eased)[slot], slot, length[slot])


def _sets(items: Ints) -> list[Ints]:
    """Each item alone and all together, and with few of them every set."""
    sizes = range(1, len(items) + 1) if len(items) <= FEW else (1, len(items))
    return list(map(np.array, chain.from_iterable(combinations(items, size) for size in sizes)))
