"""Least-cost flows at each node for given units, by POT's network simplex."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from msplan.model.service import Service
from msplan.problem.arrays import Bools, Floats, Ints, places_in, sum_by
from msplan.problem.errors import SolverError
from msplan.problem.plan import Flows
from msplan.solvers import background
from msplan.solvers.network_simplex import Network
from msplan.workers import SERIAL, Workers

DUST = 1e-15  # flows below this share of a node's demand are the simplex's rounding errors
BATCH = 1 << 18  # arcs of the nodes that are solved together
SLOW = 50_000  # arcs from which one node takes so long that its solve must be able to be left behind


class Served(NamedTuple):
    """The flows at some nodes, and for each of those nodes their cost and whether mandatory demand is left."""

    flows: Flows
    cost: Floats
    short: Bools


class Bottleneck(NamedTuple):
    """Customers whose mandatory demand passes what the facilities that reach them hold."""

    customers: Bools
    facilities: Bools
    shortfall: float


class Overdue(Exception):
    """The time for serving has run out. `serve` raises it on every rank."""


class Transport:
    """A last source supplies whatever is unmet, mandatory or not, and a last sink takes what is spare."""

    def __init__(
        self,
        service: Service,
        overdue: Callable[[], bool] = lambda: False,
        count: Callable[[float], None] = lambda nodes: None,
    ) -> None:
        """Once `overdue` says so it must go on doing so, and `serve` gives up. `count` hears of the nodes solved."""
        self.overdue, self._count = overdue, count
        self.service, facilities, customers = service, service.facilities, service.demand.shape[1]
        routes, others = service.is_route, np.flatnonzero(service.mandatory)
        keys = (
            np.r_[service.customer, others] * (facilities + 1)
            + np.r_[service.supplier, np.full(len(others), facilities)]
        )
        order = np.argsort(keys)
        self._keys, self._price = keys[order], np.pad(service.cost, ((0, 0), (0, len(others))))[:, order]
        # Dearer than any path of reroutings, so that mandatory demand is left only when nothing can serve it.
        forbidden = min(facilities, customers) + 2.0
        self._networks, self.unit = [], np.ones(len(service.cost))
        for stage, cost in enumerate(service.cost):
            ranked, listed = cost.copy(), np.isfinite(cost)
            ranked[~routes] = _closed_up(cost[~routes], forbidden * cost[routes & listed].max(initial=0))
            self.unit[stage] = ranked[listed].max(initial=0) or 1
            source = np.r_[service.supplier[listed], np.full(len(others), facilities), np.arange(facilities + 1)]
            sink = np.r_[service.customer[listed], others, np.full(facilities + 1, customers)]
            price = np.r_[ranked[listed] / self.unit[stage], np.full(len(others), forbidden), np.zeros(facilities + 1)]
            self._networks.append(Network(source, sink, price, (facilities + 1, customers + 1)))
        self.batch = max(1, BATCH // len(keys))

    def serve(self, nodes: Ints, units: Floats, workers: Workers = SERIAL) -> Served:
        """Solve `nodes` with their `units` (nodes, facilities). Each rank keeps the flows of its own share."""
        cost, short = np.zeros(len(nodes)), np.zeros(len(nodes))
        mine, least = workers.share(len(nodes)), max(self.batch // 4, 1)
        threads = min(max(len(mine) // least, 1), workers.threads)

        def work(start: int, stop: int) -> Flows:
            parts = []
            for first in range(start, stop, self.batch):
                part = slice(first, min(first + self.batch, stop))
                try:
                    flows, _ = self.solve(nodes[part], units[part], threads)
                except Overdue:
                    break
                cost[part], short[part] = self.cost(nodes[part], flows), self.falls_short(nodes[part], flows)
                parts.append(flows._replace(node=nodes[part][flows.node]).where(flows.facility < units.shape[1]))
            return Flows.join(parts)

        flows = Flows.join(workers.map(work, mine, least))
        if workers.any(self.overdue()):
            raise Overdue
        return Served(flows, workers.total(cost), workers.total(short) > 0)

    def solve(self, nodes: Ints, units: Floats, threads: int = 1) -> tuple[Flows, Floats]:
        """Flows by position in `nodes`, unmet demand among them, and each demand's marginal cost (nodes, customers)."""
        service = self.service
        self._count(len(nodes) / threads)
        stage, demand = service.stage[nodes], service.demand[nodes]
        total, customers = demand.sum(1, keepdims=True), demand.shape[1]
        # The simplex's tolerances are absolute, so every node's demand is scaled to 1.
        scale = np.where(total > 0, total, 1)
        supply = np.c_[np.clip(service.size[nodes] * units / scale, 0, 1), np.ones(len(nodes))]
        wanted = np.c_[demand / scale, np.maximum(supply.sum(1) - (demand / scale).sum(1), 0)]
        duals, parts, slow = np.zeros_like(wanted), [], len(self._keys) >= SLOW
        for k in np.flatnonzero(total).tolist():
            solve = partial(self._networks[stage[k]].solve, supply[k], wanted[k])
            if self.overdue() or not (found := background.unless(self.overdue, solve) if slow else solve()):
                raise Overdue
            source, sink, share, duals[k] = found
            parts.append(Flows(np.full(len(share), k), source.view(np.int64), sink.view(np.int64), share))
        shares = Flows.join(parts)
        shares = shares.where((shares.customer < customers) & (shares.amount >= DUST))
        served = sum_by(shares.node * (customers + 1) + shares.customer, shares.amount, wanted.size).reshape(
            wanted.shape
        )
        load = sum_by(shares.node * supply.shape[1] + shares.facility, shares.amount, supply.size).reshape(supply.shape)
        if abs(served - wanted)[:, :-1].max(initial=0) > 1e-9 or (load - supply).max(initial=0) > 1e-9:
            raise SolverError("the network simplex returned unbalanced flows.")
        flows = shares._replace(amount=shares.amount * scale[shares.node, 0])
        if not service.mandatory.all():
            flows = _exact(flows, demand, ~service.mandatory)
        return flows, (duals[:, :-1] - duals[:, -1:]) * self.unit[stage, None]

    def cost(self, nodes: Ints, flows: Flows) -> Floats:
        """What the flows of `solve` cost at each of `nodes`; unmet mandatory demand is free."""
        arc = places_in(self._keys, flows.customer * (self.service.facilities + 1) + flows.facility)
        return sum_by(flows.node, flows.amount * self._price[self.service.stage[nodes][flows.node], arc], len(nodes))

    def falls_short(self, nodes: Ints, flows: Flows) -> Bools:
        return sum_by(flows.node, flows.amount * self._is_missing(flows), len(nodes)) > self.service.forgiven[nodes]

    def bottleneck(self, node: int, units: Floats) -> Bottleneck | None:
        """The group around the customer that is left shortest at `node`, or None if `units` suffice."""
        return next(self.bottlenecks(node, units), None)

    def bottlenecks(self, node: int, units: Floats) -> Iterator[Bottleneck]:
        """A group around each customer that is left short and is in no group yet, the shortest first."""
        service, nodes = self.service, np.array([node])
        flows, _ = self.solve(nodes, units[None])
        if not self.falls_short(nodes, flows)[0]:
            return
        count, missing = len(service.mandatory), self._is_missing(flows)
        unmet = sum_by(flows.customer[missing], flows.amount[missing], count)
        routes = service.open_arcs(nodes)[0] & service.is_route
        supplier, customer, left = service.supplier[routes], service.customer[routes], unmet.copy()
        while True:
            customers, wider = np.zeros(count, bool), np.arange(count) == left.argmax()
            while (wider != customers).any():
                customers = wider
                facilities = np.bincount(supplier[customers[customer]], minlength=service.facilities + 1) > 0
                confined = (unmet > 0) & (np.bincount(customer[~facilities[supplier]], minlength=count) == 0)
                sharing = np.bincount(flows.customer[facilities[flows.facility]], minlength=count) > 0
                wider = customers | confined | (sharing & service.mandatory)
            yield Bottleneck(customers, facilities[:-1], float(unmet[customers].sum()))
            left[customers] = 0
            if left.max() <= service.forgiven[node]:
                return

    def _is_missing(self, flows: Flows) -> Bools:
        return (flows.facility == self.service.facilities) & self.service.mandatory[flows.customer]


def _closed_up(prices: Floats, widest: float) -> Floats:
    """Shrink the gaps between shortage costs to `widest`, which no rerouting outweighs.

    The best flows stay the same, and the routes' costs stay within the simplex's precision.
    """
    distinct, place = np.unique(prices, return_inverse=True)
    gaps = np.diff(distinct, prepend=0)
    return np.cumsum(np.minimum(gaps, widest) if widest else np.sign(gaps))[place]


def _exact(flows: Flows, demand: Floats, chosen: Bools) -> Flows:
    """Make the flows to `chosen` customers add up to the demand exactly: a shortage cost prices any residue."""
    at = np.flatnonzero(chosen[flows.customer])
    key = flows.node[at] * demand.shape[1] + flows.customer[at]
    order = np.lexsort((flows.amount[at], key))
    at, key = at[order], key[order]
    whole, largest = demand.ravel()[key], np.diff(key, append=-1) != 0
    rounded = np.where(largest, 0, np.round(flows.amount[at] / np.spacing(whole)) * np.spacing(whole))
    flows.amount[at] = np.where(largest, np.maximum(whole - sum_by(key, rounded, demand.size)[key], 0), rounded)
    return flows.where(flows.amount > 0)
