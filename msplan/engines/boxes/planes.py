"""Each node's cost of service as a function of its units, from below."""

import numpy as np

from msplan.model.model import Model
from msplan.problem.arrays import Floats, Ints
from msplan.solvers.transport import Transport

DEPTH = 24  # planes kept for each node
WALL = 1e9  # how much steeper than any route a plane is that stands for unmet mandatory demand


class Planes:
    """`height - slope @ units` is at most the cost of service. A node's first plane is the wall of its total demand."""

    def __init__(self, model: Model, transport: Transport) -> None:
        self.service, self.transport, self.size = model.service, transport, model.service.size
        self.height, self.slope = (
            np.zeros((len(self.size), DEPTH)),
            np.zeros((len(self.size), DEPTH, self.size.shape[1])),
        )
        self.wall = WALL * max(transport.dearest, model.scale.money / model.scale.amount)
        self.height[:, 0] = self.wall * self.service.required
        self.slope[:, 0] = self.wall * self.size * self.service.reaches(self.service.mandatory)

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
        step = self.transport.batch
        parts = [self._refine(nodes[k : k + step], units[k : k + step]) for k in range(0, len(nodes), step)]
        return np.concatenate([cost for cost, _ in parts]), np.concatenate([slot for _, slot in parts])

    def _refine(self, nodes: Ints, units: Floats) -> tuple[Floats, Ints]:
        transport, service = self.transport, self.service
        solved = transport.solve(nodes, units)
        flows, marginal = solved.flows, transport.marginal_costs(nodes, solved)
        cost = transport.cost(nodes, flows)
        gain = (
            np.where(service.demand[nodes] > 0, marginal, 0)[:, service.customer] - service.cost[service.tariff[nodes]]
        )
        rent = np.zeros((len(nodes), service.facilities + 1))
        np.maximum.at(
            rent.reshape(-1), (np.arange(len(nodes))[:, None] * rent.shape[1] + service.supplier).ravel(), gain.ravel()
        )
        slope = rent[:, :-1] * self.size[nodes]
        height = cost + (slope * units).sum(1)
        for k in np.flatnonzero(transport.falls_short(nodes, flows)):
            cost[k] = np.inf
            if bottleneck := transport.bottleneck(nodes[k], units[k]):
                slope[k] = self.wall * self.size[nodes[k]] * bottleneck.facilities
                height[k] = slope[k] @ units[k] + self.wall * (bottleneck.shortfall - service.forgiven[nodes[k]]) * (
                    1 - 1e-6
                )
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
