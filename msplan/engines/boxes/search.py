"""One box after another, each around the best units so far."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from msplan.engines import tuning
from msplan.engines.boxes.box import Box
from msplan.engines.boxes.planes import Planes
from msplan.model.model import Model
from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.plan import Plan
from msplan.search.work import BOX_ENTRY, BOX_ROUND, STAGE
from msplan.solvers.transport import Transport


class BoxSearch:
    def __init__(self, model: Model, transport: Transport, plan: Plan, tail: Floats, seed: int) -> None:
        """`tail` holds the relaxation's tail weights, which know where the plan's are about to change."""
        self.model, self.design, self.risk, self.tail = model, model.design, model.risk, model.risk.allowed(tail)
        self.planes, self.random = Planes(model, transport), np.random.default_rng(seed)
        self.nodes, service = np.arange(len(model.instance.tree)), model.service
        # How much less than a prohibitive cost each facility's routes cost; alike rows serve the same customers.
        cost = service.cost[:, service.is_route]
        saving = np.where(np.isfinite(cost), 2 * cost[np.isfinite(cost)].max(initial=0) - cost, 0).mean(0)
        ends = service.supplier[service.is_route], service.customer[service.is_route]
        self.saving = sparse.csr_array((saving, ends), (service.facilities, service.demand.shape[1]))
        self.adopt(plan)

    def adopt(self, plan: Plan) -> None:
        self.stock, self.node_cost, self.objective = self.model.stock(plan.schedule), plan.node_cost, plan.objective

    def step(self, spend: Callable[[float], None]) -> None:
        """Search one box, and keep whatever it improves."""
        design, decisions, planes = self.design, self.design.decisions, self.planes
        box, centre, blend = self._next_box(), self.stock[decisions.of_node], self.random.random()
        weight = blend * self.risk.weights(self.tail) + (1 - blend) * self.risk.weights(
            self.risk.tail_of(self.node_cost)
        )
        weight = np.maximum(weight, 1e-6 * np.maximum(self.risk.tree.probability, 1 / len(weight)))
        fixed = (design.cost.matrix.T @ weight).reshape(design.shape)[:, box.sites] @ box.moves
        fixed += box.barrier(design.origin, design.upper[0])
        spend(2 * BOX_ENTRY * fixed.shape[1] * len(self.nodes))
        still = box.moves.shape[1] // 2
        table = planes.table(self.nodes, centre, box.sites, box.moves)
        exact = np.zeros(table.shape, bool)
        table[:, still], exact[:, still] = self.node_cost - design.cost(self.stock), True
        for _ in range(tuning.BOX_ROUNDS):
            choice = box.best(fixed + decisions.total(weight[:, None] * table))
            stock, move = box.units(choice), choice[decisions.of_node]
            new = np.flatnonzero(~exact[self.nodes, move])
            if len(new):
                cost, plane = planes.refine(new, stock[decisions.of_node[new]])
                raised = np.maximum(table[new], planes.table(new, centre[new], box.sites, box.moves, plane))
                table[new] = np.where(exact[new], table[new], raised)
                table[new, move[new]], exact[new, move[new]] = cost, True
            self._take_gains(stock, table[self.nodes, move])
            spend(
                BOX_ROUND
                + BOX_ENTRY * (table.size + 3 * table.shape[1] * len(new))
                + 30 * STAGE * len(decisions.levels)
            )
            if not len(new):
                return

    def _take_gains(self, stock: Floats, service: Floats) -> None:
        """Adopt each group of changes that lowers the exact cost. Groups share no family and no parent's units."""
        tree, decisions = self.risk.tree, self.design.decisions
        changed = (stock != self.stock).any(1)[decisions.of_node]
        group = np.zeros(len(tree), np.int64)
        if len(stock) == len(tree) and not self.risk.nested:
            for level in tree.levels[1:]:
                above = tree.parent[level]
                group[level] = np.where(changed[above], group[above], above + 1)
        short = np.isinf(service)
        cost = self.design.cost(stock) + np.where(short, 0, service)
        gain = self._weighted(self.node_cost) - self._weighted(cost)
        better = sum_by(group, np.where(short, -np.inf, gain), len(tree) + 1)[group] > 1e-12 * self.objective
        if better.any():
            self.stock = np.where(better[decisions.first_node, None], stock, self.stock)
            self.node_cost = np.where(better, cost, self.node_cost)
            self.objective = self.risk.value(self.node_cost)

    def _weighted(self, node_cost: Floats) -> Floats:
        return self.risk.weights(self.risk.tail_of(node_cost)) * node_cost

    def _next_box(self) -> Box:
        count, reach = tuning.BOXES[self.random.integers(len(tuning.BOXES))]
        while count > 2 and len(self.nodes) * (2 * reach + 1) ** count > tuning.BOX_ENTRIES:
            count -= 1
        return Box(self.design.decisions, self.stock, self._neighbours(min(count, self.design.facilities)), reach)

    def _neighbours(self, count: int) -> Ints:
        """Facilities that serve the same customers, most of them in use."""
        chance, saving = 0.15 + (self.stock > 0).mean(0), self.saving.copy()
        first = self.random.choice(len(chance), p=chance / chance.sum())
        saving.data -= 2 * np.minimum(saving.data, self.saving[[first]].toarray()[0, saving.indices])
        nearness = np.argsort(np.argsort(saving.sum(1)))  # by the sum of the differences from the first's row
        chance /= 1 + (nearness / 10) ** 2
        return self.random.choice(len(chance), count, replace=False, p=chance / chance.sum())
