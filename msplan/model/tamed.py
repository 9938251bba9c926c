"""A model whose costs suit HiGHS's tolerances, and which of HiGHS's bounds on it can be believed.

Branch and bound leaves no duals by which to check its bound. So the costs that a known plan shows to be prohibitive are
lowered for HiGHS, which cannot raise the optimum, and it is not believed beside costs that still dwarf its bound.
"""

from dataclasses import replace

import numpy as np

from msplan.model import sparse
from msplan.model.affine import Affine
from msplan.model.design import WHOLE_RULE, Design
from msplan.model.model import Model, Scale
from msplan.model.program import PROHIBITIVE
from msplan.problem.arrays import Floats

ASKEW = 1e3  # times by which the model's money may differ from what a plan pays for a unit's worth of demand
DEAREST = 1e5  # times a bound: the largest cost beside which HiGHS still resolves it
SLIGHT = 1e-6  # of the largest cost, or of a plan's if that is less: HiGHS may overlook smaller ones
DOUBT = 5e-7  # of a bound, which is five times HiGHS's tolerance
BEYOND_ROOM = 10  # times what a rule leaves: a whole unit that takes this much is still ruled out
ROUNDING = 4e-16  # of a sum's terms


def tamed(model: Model, plan_cost: float) -> Model:
    """It is the same object unless some cost is far from that of the plan. The model must not be split."""
    design, service, scale = _with_tame_rules(model.design), model.service, model.scale
    if 0 < plan_cost < np.inf:
        scale, dearest = _suited_scale(model, plan_cost), PROHIBITIVE * plan_cost
        if design.column_price.max() > dearest:
            design = replace(design, cost=_capped(design, design.cost, np.full(len(design.cost), dearest)))
        if _dearest_arc(model) > dearest:
            service = service.capped(dearest / scale.amount)
    if design is model.design and service is model.service and scale is model.scale:
        return model
    return replace(model, design=design, service=service, scale=scale)


class Taming:
    """A tamed model for one run of HiGHS, and how far its bounds on that can be believed."""

    def __init__(self, model: Model, likely_cost: float) -> None:
        self.model, self._given, self._likely_cost = tamed(model, likely_cost), model, max(likely_cost, 0)
        scale = self.model.scale
        costs = np.r_[self.model.service.cost.ravel() * scale.amount, self.model.design.column_price]
        costs = costs[np.isfinite(costs) & (costs > 0)]
        dearest = float(costs.max(initial=0))
        self._least_bound = max(dearest / DEAREST, scale.money / ASKEW)  # a lower one is lost in the tolerances
        has_slight_costs = costs.min(initial=np.inf) < SLIGHT * min(dearest, likely_cost or np.inf)
        self.doubt = DOUBT if has_slight_costs else 0.0

    def believed(self, bound: float) -> float:
        return bound * (1 - self.doubt) if bound >= self._least_bound else 0.0

    def is_outgrown(self, plan_cost: float) -> bool:
        """Whether a plan's cost is so far from the likely one that the model should be tamed anew."""
        if plan_cost == np.inf or self._likely_cost / 10 <= max(plan_cost, 0) <= self._likely_cost * 10:
            return False
        if self.model is self._given and tamed(self._given, plan_cost) is self._given:
            self._likely_cost = plan_cost
            return False
        return True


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


def _with_tame_rules(design: Design) -> Design:
    """A prohibitive price in a budget's row would leave the other prices within HiGHS's tolerance for that row."""
    rows = design.rows
    room = rows(np.broadcast_to(design.origin, design.shape))
    is_steep = (room > design.slack) & (rows.largest(abs(rows.matrix.data)) > PROHIBITIVE * room)
    steep = np.flatnonzero(is_steep & (design.is_users | design.labels.are(WHOLE_RULE)))
    if not len(steep):
        return design
    eased = -_capped(design, -rows[steep], BEYOND_ROOM * room[steep])
    order = np.arange(len(rows))
    order[steep] = len(rows) + np.arange(len(steep))
    return replace(design, rows=Affine.stack([rows, eased], design.ceiling.size)[order])


def _capped(design: Design, sums: Affine, most: Floats) -> Affine:
    """No addition to a stock adds more than `most` to each of the `sums`. Stocks never fall, so no sum rises."""
    decisions, entries = design.decisions, sums.matrix.tocoo()
    later, stage = np.nonzero(np.arange(len(decisions.levels)) <= decisions.stage[:, None])
    every, shape = np.arange(len(decisions)), (len(decisions), len(decisions))
    ancestry = sparse.csr_array((np.ones(len(later)), (later, decisions.lineage[later, stage])), shape)
    parents = sparse.csr_array((np.ones(len(every) - 1), (every[1:], decisions.parent[1:])), shape)
    is_dear = np.zeros(len(design.origin), bool)
    is_dear[entries.col[abs(entries.data) > most[entries.row]] % len(is_dear)] = True
    dear = sparse.diags_array(1.0 * is_dear)
    to_stock = sparse.kron(ancestry, dear, "csr")
    to_additions = sparse.kron(sparse.eye_array(len(every)) - parents, dear, "csr")

    price = sums.matrix @ to_stock - ROUNDING * (abs(sums.matrix) @ to_stock)
    price.data = np.minimum(price.data, most.repeat(np.diff(price.indptr)))
    capped = price @ to_additions
    others = sums.matrix @ sparse.diags_array(np.tile(1.0 * ~is_dear, len(every)))
    origin = np.tile(design.origin * is_dear, len(every))
    constant = sums(origin) - ROUNDING * (abs(sums.matrix) @ origin) - capped @ origin
    return Affine(others + capped, constant)
