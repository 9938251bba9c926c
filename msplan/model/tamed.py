"""A model whose costs suit HiGHS's tolerances, and which of HiGHS's bounds on it can be believed.

Branch and bound leaves no duals by which to check its bound. So the costs that a known plan shows to be prohibitive are
lowered for HiGHS, which cannot raise the optimum, and it is not believed beside costs that still dwarf its bound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.model import sparse
from msplan.model.affine import Affine
from msplan.model.design import Design
from msplan.model.model import Model, Scale
from msplan.model.program import PROHIBITIVE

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
    dearest = PROHIBITIVE * plan_cost
    if design.column_price.max() > dearest:
        design = _capped(design, dearest)
    if _dearest_arc(model) > dearest:
        service = service.capped(dearest / scale.amount)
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


def _capped(design: Design, dearest: float) -> Design:
    """No addition to a stock costs a node more than `dearest`. Stocks never fall, so no plan gets dearer."""
    decisions, cost = design.decisions, design.cost
    later, stage = np.nonzero(np.arange(len(decisions.levels)) <= decisions.stage[:, None])
    every, shape = np.arange(len(decisions)), (len(decisions), len(decisions))
    ancestry = sparse.csr_array((np.ones(len(later)), (later, decisions.lineage[later, stage])), shape)
    parents = sparse.csr_array((np.ones(len(every) - 1), (every[1:], decisions.parent[1:])), shape)
    is_dear = design.column_price > dearest
    dear = sparse.diags_array(1.0 * is_dear)
    to_stock = sparse.kron(ancestry, dear, "csr")
    to_additions = sparse.kron(sparse.eye_array(len(every)) - parents, dear, "csr")

    price = cost.matrix @ to_stock - ROUNDING * (abs(cost.matrix) @ to_stock)
    price.data = np.minimum(price.data, dearest)
    capped = price @ to_additions
    others = cost.matrix @ sparse.diags_array(np.tile(1.0 * ~is_dear, len(every)))
    origin = np.tile(design.origin * is_dear, len(every))
    constant = cost(origin) - ROUNDING * (abs(cost.matrix) @ origin) - capped @ origin
    return replace(design, cost=Affine(others + capped, constant))
