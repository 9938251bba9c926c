"""Move the multipliers along averaged subgradients, in steps that fall geometrically.

Each multiplier's step is in proportion to its node's weight and to its row's relative violation. The averages of the
sites' plans tend to an optimum of the stronger relaxation, and are a good stock to round.
"""

import time
from collections.abc import Callable

import numpy as np

from msplan.model.model import Model, Prices
from msplan.problem.arrays import Floats, ratio, sum_by
from msplan.solvers.sites.decomposition import Decomposition, Multipliers, Response
from msplan.workers import SERIAL, Workers

FIRST_STEP, LAST_STEP = 0.12, 2e-4  # in prices of a unit
MOMENTUM = 0.15  # the weight of the latest subgradient
ON_TAIL = 0.3  # times the step, for tail weights that are not the relaxation's
AVERAGED = 0.3  # the last share of the iterations, whose plans are averaged


class Ascent:
    def __init__(self, model: Model, prices: Prices, workers: Workers = SERIAL) -> None:
        self.moves_tail = False  # the relaxation's tail weights are better than any that subgradients find
        self.model, self.sites, design = model, Decomposition(model, workers), model.design
        self.best, self.bound = self._from_prices(prices), 0.0
        self.stock: Floats | None = None  # the average plan of the latest climb
        self._per_demand = ratio(np.ones(1), self.sites.problem.demand)
        self._largest = design.rows.largest(abs(design.rows.matrix.data))
        self._breadth = ratio(abs(design.rows.matrix).sum(1), self._largest)
        members = np.bincount(design.gate[design.gate >= 0] - design.facilities, minlength=len(self.best.cap))
        self.best.cap[members == 1] = np.inf

    def climb(self, iterations: int, share: float, halt: Callable[[], bool], seconds: float = np.inf) -> None:
        """From the best multipliers and a `share` of the first step, for `iterations` or, if sooner, `seconds`."""
        model, started, done, now = self.model, time.monotonic(), 0, self.best
        direction, total, count = [np.zeros_like(part) for part in now], np.zeros(model.design.shape), 0
        while (progress := max(done / iterations, (time.monotonic() - started) / seconds)) < 1 and not halt():
            weight = model.risk.weights(now.tail)
            response = self.sites.respond(weight, now)
            if response.bound > self.bound:
                self.bound, self.best = response.bound, now
            if progress >= 1 - AVERAGED:
                total, count = total + response.stock, count + 1
            for averaged, latest in zip(direction, self._subgradient(weight, now, response), strict=True):
                averaged += MOMENTUM * (latest - averaged)
            step = share * FIRST_STEP * (LAST_STEP / (share * FIRST_STEP)) ** progress
            now, done = self._moved(weight, now, Multipliers._make(direction), step), done + 1
        if count:
            self.stock = model.design.settled(total / count)

    def _subgradient(self, weight: Floats, now: Multipliers, response: Response) -> Multipliers:
        """Relative violations, and each node's cost over its siblings' mean."""
        model, demand, tree = self.model, self.sites.problem.demand, self.model.risk.tree
        stock, unmet = np.ascontiguousarray(response.stock), demand - response.served
        broken = ratio(-model.design.rows(stock), self._largest * np.sqrt(self._breadth)).clip(-2, 2)
        # A cap that nobody pays above is too high to matter, and drifts down.
        cap = np.where(response.capped[0] > 0, -ratio(response.capped[1], response.capped[0]), -0.2)
        if not self.moves_tail:
            return Multipliers(0 * weight, unmet * self._per_demand, broken, cap)
        worth = np.minimum(ratio(now.value, weight), self.sites.shortage)
        cost = model.design.cost(stock) / model.scale.money + response.carrying + np.einsum("jn,jn->n", worth, unmet)
        values = model.risk.node_values(cost) if model.risk.weight.any() else cost
        mean = sum_by(tree.parent[1:], (tree.conditional * values)[1:], len(tree))[tree.parent]
        return Multipliers(ratio(values - mean, abs(mean)), unmet * self._per_demand, broken, cap)

    def _moved(self, weight: Floats, now: Multipliers, direction: Multipliers, step: float) -> Multipliers:
        model, tree = self.model, self.model.risk.tree
        tail = (
            model.risk.allowed(
                now.tail
                + (ON_TAIL * step)
                * direction.tail
                * (weight[tree.parent] * tree.conditional if model.risk.nested else tree.probability)
            )
            if self.moves_tail
            else now.tail
        )
        after = model.risk.weights(tail)
        mass, growth = (
            np.maximum(after, 0.03 * np.maximum(tree.probability, 1e-3 / len(tree))),
            np.where(weight > 0, ratio(after, weight), 1).clip(0.5, 2),
        )
        value = np.maximum(now.value * growth + step * mass * direction.value, 0)
        with np.errstate(invalid="ignore"):
            value = np.fmin(value, after * self.sites.shortage)
        rows = (
            now.rows
            + step
            * ratio(
                model.design.decisions.total(mass)[model.design.decisions.of_node[model.design.labels.node]],
                self._largest,
            )
            * direction.rows
        )
        return Multipliers(
            tail, value, np.maximum(rows, 0), np.maximum(now.cap * growth + step * mass * direction.cap, 1e-9 * mass)
        )

    def _from_prices(self, prices: Prices) -> Multipliers:
        """Each demand is worth its cheapest arc at the prices of capacity. A site's own rows need no price."""
        model, design, service, (money, amount) = self.model, self.model.design, self.model.service, self.model.scale
        tail, capacity, rows = (np.maximum(np.nan_to_num(part, posinf=0), 0) for part in prices)
        tail = model.risk.allowed(tail)
        weight, value = model.risk.weights(tail), np.full(service.demand.shape, np.inf)
        toll = np.c_[np.where(service.size > 0, capacity, np.inf), np.zeros(len(weight))]
        for n, t in enumerate(service.stage):
            listed = np.isfinite(service.cost[t])
            np.minimum.at(
                value[n],
                service.customer[listed],
                weight[n] * service.cost[t, listed] + toll[n, service.supplier[listed]],
            )
        cap = np.zeros((design.shape[1], len(weight)))
        np.maximum.at(cap, design.gate[design.gate >= 0], capacity.T[design.gate >= 0] * (amount / money))
        on_gate = design.rows.largest(design.rows.matrix.indices % design.shape[1] >= design.facilities)
        implied = on_gate & design.labels.are(*(name for name, kind in design.kinds.items() if not kind.about))
        value = np.ascontiguousarray(np.nan_to_num(value, posinf=0).T * (amount / money))
        return Multipliers(tail, value, rows * ~implied / money, cap[design.facilities :])
