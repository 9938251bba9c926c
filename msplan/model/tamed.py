"""A model whose costs suit HiGHS's tolerances, and which of HiGHS's bounds on it can be believed.

Branch and bound leaves no duals by which to check its bound. So HiGHS is spared the costs that a known plan shows to
be prohibitive, in ways that cannot raise the optimum, and it is not believed where costs of that kind are left.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.model import sparse
from msplan.model.affine import Affine
from msplan.model.design import Design
from msplan.model.model import Model, Scale
from msplan.model.program import PROHIBITIVE
from msplan.problem.arrays import Bools

ASKEW = 1e3  # times by which the model's money may differ from what a plan pays for a unit's worth of demand
DEAREST = 1e5  # times a bound: the largest cost beside which HiGHS still resolves it
SLIGHT = 1e-6  # of the largest cost, or of a plan's if that is less: HiGHS may overlook smaller ones
DOUBT = 5e-7  # of a bound, which is five times HiGHS's tolerance
ROUNDING = 4e-16  # of a sum's terms


def tamed(model: Model, plan_cost: float) -> Model:
    """It is the same object unless some cost is far from that of the plan. The model must not be split."""
    if not 0 < plan_cost < np.inf:
        return model
    design, service, scale = model.design, model.service, _suited_scale(model, plan_cost)
    barred = _barred(model, plan_cost)
    if barred.any():
        design = _without(design, barred)
    if _dearest_arc(model) > PROHIBITIVE * plan_cost:
        service = service.capped(PROHIBITIVE * plan_cost / scale.amount)
    if design is model.design and service is model.service and scale is model.scale:
        return model
    return replace(model, design=design, service=service, scale=scale)


class Trust(NamedTuple):
    """How far HiGHS's bounds on a model can be believed."""

    least: float  # a lower bound is lost in its tolerances, beside the largest costs
    doubt: float  # the share by which a bound may be too high, since the smallest costs are lost in them

    def believed(self, bound: float) -> float:
        return bound * (1 - self.doubt) if bound >= self.least else 0.0


def trust_in(model: Model, plan_cost: float) -> Trust:
    costs = np.r_[model.service.cost.ravel() * model.scale.amount, model.design.column_price]
    costs = costs[np.isfinite(costs) & (costs > 0)]
    dearest = float(costs.max(initial=0))
    has_slight_costs = costs.min(initial=np.inf) < SLIGHT * min(dearest, plan_cost)
    return Trust(max(dearest / DEAREST, model.scale.money / ASKEW), DOUBT if has_slight_costs else 0.0)


def _dearest_arc(model: Model) -> float:
    """For a unit's worth of demand."""
    cost = model.service.cost
    return float(cost[np.isfinite(cost)].max(initial=0)) * model.scale.amount


def _suited_scale(model: Model, plan_cost: float) -> Scale:
    service, scale = model.service, model.scale
    demand = service.mean(service.demand.sum(1)) @ model.instance.tree.probability
    paid = plan_cost / max(float(demand) / scale.amount, 1)
    if 1 / ASKEW <= scale.money / paid <= ASKEW / 10:
        return scale
    return scale._replace(money=10.0 ** round(np.log10(paid)))


def _barred(model: Model, plan_cost: float) -> Bools:
    """Where adding to a stock, then or earlier, is prohibitive and shuts out every better plan; (stages, columns).

    The objective is at least the expected cost, and so at least the expected cost of the design.
    """
    design, probability = model.design, model.instance.tree.probability
    dear = design.column_price > PROHIBITIVE * plan_cost
    if not dear.any():
        return np.zeros(design.upper.shape, bool)
    decisions = design.decisions
    price = decisions.subtree_sums((design.cost.matrix.T @ probability).reshape(design.shape))
    gross = decisions.subtree_sums((abs(design.cost.matrix).T @ probability).reshape(design.shape))
    price -= len(decisions.levels) * ROUNDING * gross
    least = probability @ design.cost(np.broadcast_to(design.origin, design.shape))
    least += (np.minimum(price, 0) * (design.ceiling - design.origin)).sum()
    shut = (least + price > 2 * plan_cost) | ~design.movable[decisions.stage]
    by_stage = np.array([shut[level].all(0) for level in decisions.levels])
    return np.logical_and.accumulate(by_stage) & dear


def _without(design: Design, barred: Bools) -> Design:
    """The barred stock stays at its origin, and its cost becomes a constant."""
    held = barred[design.decisions.stage]
    matrix, stock = design.cost.matrix, (held * design.origin).ravel()
    constant = design.cost(stock) - ROUNDING * (abs(matrix) @ stock)
    cost = Affine(matrix @ sparse.diags_array(1.0 * ~held.ravel()), constant)
    return replace(design, cost=cost, upper=np.where(barred, design.origin, design.upper))
