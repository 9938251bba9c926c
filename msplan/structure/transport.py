"""Least-cost flows at each node for given units, by POT's network simplex."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, Ints
from msplan.problem.errors import SolverError
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows
from msplan.structure.capacity import NOISE, open_routes
from msplan.structure.simplex import network_simplex
from msplan.structure.team import ALONE, Team

DUST = 1e-15  # flows below this share of a node's demand are the simplex's rounding errors
BATCH = 1 << 18  # routes held densely at a time


class Service(NamedTuple):
    """The flows at some nodes, and for each of those nodes their cost and whether mandatory demand is left."""

    flows: Flows
    cost: Floats
    short: Bools


class Bottleneck(NamedTuple):
    """Customers whose mandatory demand passes what the facilities that reach them hold."""

    customers: Bools
    facilities: Bools
    shortfall: float


class Transport:
    """An instance's transport problems. A last row supplies what is unmet, and a last column takes what is spare."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.routes = open_routes(instance)
        self.mandatory = np.isinf(instance.shortage_cost)
        stages, sites, clients = instance.cost.shape
        self.price = np.zeros((stages, sites + 1, clients))
        self.price[:, :-1] = np.where(self.routes, instance.cost, 0)
        self.price[:, -1] = np.where(self.mandatory, 0, instance.shortage_cost)
        # Dearer than any path of reroutings, so that mandatory demand is left only when nothing can serve it.
        forbidden = min(sites, clients) + 2.0
        ranked = self.price.copy()
        ranked[:, -1] = _closed_up(self.price[0, -1], forbidden * self.price[:, :-1].max())
        self.unit = float(ranked.max() or 1)
        self.matrix = np.zeros((stages, sites + 1, clients + 1))
        self.matrix[:, :, :-1] = ranked / self.unit
        self.matrix[:, :-1, :-1][~self.routes] = 2 * forbidden
        self.matrix[:, -1, :-1][:, self.mandatory] = forbidden

    def serve(self, nodes: Ints, units: Floats, team: Team = ALONE) -> Service:
        """Solve `nodes` with their `units` (nodes, facilities). Each rank keeps the flows of its own share."""
        cost, short = np.zeros(len(nodes)), np.zeros(len(nodes))
        batch = max(1, BATCH // self.matrix[0].size)

        def work(start: int, stop: int) -> Flows:
            parts = []
            for first in range(start, stop, batch):
                part = slice(first, min(first + batch, stop))
                amounts, _ = self.solve(nodes[part], units[part])
                n, i, j = np.nonzero(amounts)
                amount = amounts[n, i, j]
                price = self.price[self.instance.tree.stage[nodes[part]][n], i, j]
                cost[part] = np.bincount(n, amount * price, len(amounts))
                short[part] = self.falls_short(nodes[part], amounts)
                parts.append(Flows(nodes[part][n], i, j, amount).where(i < units.shape[1]))
            return Flows.join(parts)

        flows = Flows.join(team.map(work, team.share(len(nodes)), least=batch // 4))
        return Service(flows, team.total(cost), team.total(short) > 0)

    def solve(self, nodes: Ints, units: Floats) -> tuple[Floats, Floats]:
        """Dense flows (nodes, facilities + 1, customers), with unmet demand last, and each demand's marginal cost."""
        stage, demand = self.instance.tree.stage[nodes], self.instance.demand[nodes]
        total = demand.sum(1, keepdims=True)
        # The simplex's tolerances are absolute, so every node's demand is scaled to 1.
        scale = np.where(total > 0, total, 1)
        supply = np.c_[np.minimum(self.instance.unit_capacity[stage] * units / scale, 1), np.ones(len(nodes))]
        wanted = np.c_[demand / scale, np.maximum(supply.sum(1) - (demand / scale).sum(1), 0)]
        shares, duals = np.zeros((len(nodes), *self.price.shape[1:])), np.zeros_like(wanted)
        for k in np.flatnonzero(total):
            flows, duals[k] = network_simplex(supply[k], wanted[k], self.matrix[stage[k]])
            shares[k] = flows[:, :-1]
        shares[:, :-1] *= self.routes[stage]
        shares[shares < DUST] = 0
        wrong = (abs(shares.sum(1) - wanted[:, :-1]).max(1) > 1e-9) | ((shares.sum(2) - supply).max(1) > 1e-9)
        for n in nodes[wrong][:1]:
            raise SolverError(f'the network simplex returned unbalanced flows at node "{self.instance.tree.nodes[n]}".')
        shares *= scale[:, :, None]
        if not self.mandatory.all():
            shares[:, :, ~self.mandatory] = _exact(shares[:, :, ~self.mandatory], demand[:, ~self.mandatory])
        return shares, (duals[:, :-1] - duals[:, -1:]) * self.unit

    def bottleneck(self, node: int, units: Floats) -> Bottleneck | None:
        """The group around the customer that is left shortest at `node`, or None if `units` suffice."""
        nodes = np.array([node])
        amounts, _ = self.solve(nodes, units[None])
        if not self.falls_short(nodes, amounts)[0]:
            return None
        flows, unmet = amounts[0, :-1], amounts[0, -1] * self.mandatory
        routes = self.routes[self.instance.tree.stage[node]]
        customers = np.arange(len(unmet)) == unmet.argmax()
        while True:
            facilities = routes[:, customers].any(1)
            confined = (unmet > 0) & ~routes[~facilities].any(0)
            wider = customers | confined | (flows[facilities].any(0) & self.mandatory)
            if (wider == customers).all():
                return Bottleneck(customers, facilities, float(unmet[customers].sum()))
            customers = wider

    def falls_short(self, nodes: Ints, amounts: Floats) -> Bools:
        demand = self.instance.demand[nodes]
        allowed = NOISE / 2 * demand[:, self.mandatory].sum(1) + 100 * DUST * demand.sum(1)
        return amounts[:, -1, self.mandatory].sum(1) > allowed


def _closed_up(prices: Floats, widest: float) -> Floats:
    """Shrink the gaps between shortage costs to `widest`, which no rerouting outweighs.

    The best flows stay the same, and the routes' costs stay within the simplex's precision.
    """
    distinct, place = np.unique(prices, return_inverse=True)
    return np.cumsum(np.minimum(np.diff(distinct, prepend=0), widest or np.inf))[place]


def _exact(amounts: Floats, demand: Floats) -> Floats:
    """Flows that add up to the demand exactly, in any order: a large shortage cost would price any residue."""
    grain = np.spacing(demand)[:, None]
    amounts = np.round(amounts / grain) * grain
    largest = np.where(amounts.any(1), amounts.argmax(1), amounts.shape[1] - 1)
    node, customer = np.indices(demand.shape)
    amounts[node, largest, customer] = 0
    amounts[node, largest, customer] = np.maximum(demand - amounts.sum(1), 0)
    return amounts
