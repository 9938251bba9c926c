"""Each node's cost of service as a function of its units, from below."""

import numpy as np

from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance
from msplan.structure.capacity import NOISE
from msplan.structure.cover import mandatory_demand
from msplan.structure.transport import BATCH, Transport

DEPTH = 24  # planes kept for each node
WALL = 1e9  # how much steeper than any route a plane is that stands for unmet mandatory demand


class Planes:
    """`height - slope @ units` is at most the cost of service. A node's first plane is the wall of its total demand."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.transport = instance, Transport(instance)
        self.size = instance.unit_capacity[instance.tree.stage]
        self.height, self.slope = (
            np.zeros((len(self.size), DEPTH)),
            np.zeros((len(self.size), DEPTH, self.size.shape[1])),
        )
        useful = (self.transport.routes @ self.transport.mandatory)[instance.tree.stage]
        self.wall = WALL * max(
            self.transport.unit, (instance.maintenance_cost + instance.build_cost).max() / self.size.max()
        )
        self.height[:, 0] = self.wall * mandatory_demand(instance) * (1 - NOISE / 2)
        self.slope[:, 0] = self.wall * self.size * useful

    def table(self, nodes: Ints, units: Floats, sites: Ints, moves: Floats, only: Ints | None = None) -> Floats:
        """The estimate after each of `moves` (sites, moves) from `units`; `only` names one plane for each node."""
        planes = (nodes,) if only is None else (nodes[:, None], only[:, None])
        slope = self.slope[planes]
        here = self.height[planes] - np.einsum("npi,ni->np", slope, units)
        terms = np.concatenate([-slope[:, :, sites], here[:, :, None]], axis=2)
        moves, table = np.vstack([moves, np.ones(moves.shape[1])]), np.empty((len(nodes), moves.shape[1]))
        step = max(1, 100_000 // (terms.shape[1] * moves.shape[1]))
        for start in range(0, len(nodes), step):
            np.max(terms[start : start + step] @ moves, axis=1, out=table[start : start + step])
        return table

    def refine(self, nodes: Ints, units: Floats) -> tuple[Floats, Ints]:
        """The exact cost at `units`, inf if they do not suffice, and which plane now touches it."""
        step = max(1, BATCH // self.transport.price[0].size)
        parts = [self._refine(nodes[k : k + step], units[k : k + step]) for k in range(0, len(nodes), step)]
        return np.concatenate([cost for cost, _ in parts]), np.concatenate([slot for _, slot in parts])

    def _refine(self, nodes: Ints, units: Floats) -> tuple[Floats, Ints]:
        transport, stage, demand = self.transport, self.instance.tree.stage[nodes], self.instance.demand[nodes]
        amounts, marginal = transport.solve(nodes, units)
        price = transport.price[stage]
        cost = np.einsum("nij,nij->n", amounts, price)
        gain = (marginal[:, None, :] - price[:, :-1]) * (transport.routes[stage] & (demand > 0)[:, None])
        slope = np.maximum(gain.max(2), 0) * self.size[nodes]
        height = cost + (slope * units).sum(1)
        for k in np.flatnonzero(transport.falls_short(nodes, amounts)):
            cost[k] = np.inf
            if bottleneck := transport.bottleneck(nodes[k], units[k]):
                slope[k] = self.wall * self.size[nodes[k]] * bottleneck.facilities
                height[k] = slope[k] @ units[k] + self.wall * bottleneck.shortfall * (1 - 1e-6)
        slot = self._least_useful(nodes, units, slope)
        self.height[nodes, slot], self.slope[nodes, slot] = height, slope
        return cost, slot

    def _least_useful(self, nodes: Ints, units: Floats, slope: Floats) -> Ints:
        """A plane's twin if there is one, or else the plane furthest below."""
        slopes = self.slope[nodes, 1:]
        here = self.height[nodes, 1:] - np.einsum("npi,ni->np", slopes, units)
        here[slopes.max(2) >= self.wall * 1e-3 * self.size.max()] = np.inf
        here[~slopes.any(2) & (self.height[nodes, 1:] == 0)] = -np.finfo(float).max
        here[abs(slopes - slope[:, None]).sum(2) <= 1e-9 * slope.sum(1, keepdims=True)] = -np.inf
        return 1 + here.argmin(1)
