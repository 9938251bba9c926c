"""One box after another, each around the best units so far."""

from collections.abc import Callable

import numpy as np

from msplan.methods.search.box import Box
from msplan.methods.search.planes import Planes
from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.problem.plan import Plan, capacity_cost
from msplan.problem.risk import mean_weights, risk_adjusted_cost, tail_weights
from msplan.structure.bound import allowed_tail, unit_prices
from msplan.structure.capacity import open_routes, useful_units

SHAPES = ((6, 1), (4, 2), (3, 4))  # facilities and reach: about 700 moves each
MOST_ROUNDS = 8  # of refining the planes within one box
MOST_ENTRIES = 8_000_000  # nodes times moves


class Searcher:
    def __init__(self, instance: Instance, decisions: Decisions, plan: Plan, tail: Floats, seed: int) -> None:
        """`tail` holds the relaxation's tail weights, which know where the plan's are about to change."""
        self.instance, self.decisions, self.tail = instance, decisions, allowed_tail(instance, tail)
        self.planes, self.random = Planes(instance), np.random.default_rng(seed)
        self.limit, self.nodes = useful_units(instance), np.arange(len(instance.tree))
        routes = open_routes(instance)
        self.cost = np.where(routes, instance.cost, 2 * instance.cost[routes].max(initial=0)).mean(0)
        self.adopt(plan)

    def adopt(self, plan: Plan) -> None:
        self.units, self.node_cost, self.objective = (
            plan.units[self.decisions.first_node],
            plan.node_cost,
            plan.objective,
        )

    def step(self, halt: Callable[[], bool]) -> None:
        """Search one box, and keep whatever it improves."""
        instance, of_node, planes = self.instance, self.decisions.of_node, self.planes
        box, centre = self._next_box(), self.units[of_node]
        blend = self.random.random()
        weight = mean_weights(instance) + blend * self.tail + (1 - blend) * tail_weights(instance, self.node_cost)
        weight = np.maximum(weight, 1e-6 * np.maximum(instance.tree.probability, 1 / len(weight)))
        fixed = self.decisions.total(unit_prices(instance, weight))[:, box.sites] @ box.moves
        fixed += box.barrier(instance.initial_units, self.limit)
        still = box.moves.shape[1] // 2
        table = planes.table(self.nodes, centre, box.sites, box.moves)
        exact = np.zeros(table.shape, bool)
        table[:, still], exact[:, still] = self.node_cost - capacity_cost(instance, centre), True
        for _ in range(MOST_ROUNDS):
            choice = box.best(fixed + self.decisions.total(weight[:, None] * table))
            units, move = box.units(choice), choice[of_node]
            new = np.flatnonzero(~exact[self.nodes, move])
            if len(new):
                cost, plane = planes.refine(new, units[of_node[new]])
                raised = np.maximum(table[new], planes.table(new, centre[new], box.sites, box.moves, plane))
                table[new] = np.where(exact[new], table[new], raised)
                table[new, move[new]], exact[new, move[new]] = cost, True
            self._take_gains(units, table[self.nodes, move])
            if not len(new) or halt():
                return

    def _take_gains(self, units: Floats, service: Floats) -> None:
        """Adopt each group of changes that lowers the exact cost. Groups share no family and no parent's units."""
        instance, tree, of_node = self.instance, self.instance.tree, self.decisions.of_node
        changed = (units != self.units).any(1)[of_node]
        group = np.zeros(len(tree), np.int64)
        if len(units) == len(tree):
            for level in tree.levels[1:]:
                above = tree.parent[level]
                group[level] = np.where(changed[above], group[above], above + 1)
        short = np.isinf(service)
        cost = capacity_cost(instance, units[of_node]) + np.where(short, 0, service)
        gain = self._weighted(self.node_cost) - self._weighted(cost)
        better = sum_by(group, np.where(short, -np.inf, gain), len(tree) + 1)[group] > 1e-12 * self.objective
        if better.any():
            self.units = np.where(better[self.decisions.first_node, None], units, self.units)
            self.node_cost = np.where(better, cost, self.node_cost)
            self.objective = risk_adjusted_cost(instance, self.node_cost)

    def _weighted(self, node_cost: Floats) -> Floats:
        return (mean_weights(self.instance) + tail_weights(self.instance, node_cost)) * node_cost

    def _next_box(self) -> Box:
        count, reach = SHAPES[self.random.integers(len(SHAPES))]
        while count > 2 and len(self.nodes) * (2 * reach + 1) ** count > MOST_ENTRIES:
            count -= 1
        return Box(self.decisions, self.units, self._neighbours(min(count, len(self.limit))), reach)

    def _neighbours(self, count: int) -> Ints:
        """Facilities that serve the same customers, most of them in use."""
        chance = 0.15 + (self.units > 0).mean(0)
        first = self.random.choice(len(chance), p=chance / chance.sum())
        nearness = np.argsort(np.argsort(abs(self.cost - self.cost[first]).sum(1)))
        chance /= 1 + (nearness / 10) ** 2
        return self.random.choice(len(chance), count, replace=False, p=chance / chance.sum())
