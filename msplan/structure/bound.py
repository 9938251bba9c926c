"""A lower bound from any prices at all, so that no solver has to be trusted for it.

For tail weights that the risk measure allows, the objective is at least the weighted sum of the nodes' costs.
Pricing the capacity rows and the cuts splits what is left into one choice per customer and one per facility.
"""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Bools, Floats, sum_by
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.problem.risk import mean_weights, tail_limits, tail_totals, tail_weights
from msplan.structure.capacity import open_routes, per_unit, useful_units
from msplan.structure.cover import Cuts
from msplan.structure.team import ALONE, Team

ROUNDING = 4e-15  # of the terms' magnitudes, given up to floating point


class Prices(NamedTuple):
    """Approximate duals, in the instance's own units."""

    tail: Floats  # (nodes,) weight of the node's cost in its parent's tail
    capacity: Floats  # (nodes, facilities) per amount served
    cut: Floats  # (decisions, rows)


def dual_bound(instance: Instance, decisions: Decisions, cuts: Cuts, prices: Prices, team: Team = ALONE) -> float:
    """No plan costs less than this, whatever `prices` holds."""
    tail, capacity, cut = (np.maximum(np.nan_to_num(part, nan=0, posinf=0, neginf=0), 0) for part in prices)
    weight = mean_weights(instance) + allowed_tail(instance, tail)
    limit, size = useful_units(instance), instance.unit_capacity[instance.tree.stage]
    budget = decisions.total(unit_prices(instance, weight))

    def value(capacity: Floats, cut: Floats) -> float:
        charge = decisions.total(capacity * size) + np.einsum("kr,kri->ki", cut, cuts.weight)
        terms = np.array([
            _cheapest_service(instance, weight, capacity, team),
            cheapest_units(decisions, budget - charge, instance.initial_units, limit),
            (cut * cuts.need).sum(),
            -instance.build_cost[0] @ instance.initial_units,
        ])  # fmt: skip
        bound = terms.sum() - ROUNDING * abs(terms).sum()
        return float(bound) if 0 < bound < np.inf else 0.0

    # A price above a unit's cost is paid for either by building to the limit, or by lowering the price.
    with np.errstate(over="ignore", invalid="ignore"):
        lowered = _within_budget(instance, decisions, cuts, budget, capacity, cut, limit < instance.max_units)
        return max(value(capacity, cut), value(*lowered))


def plain_prices(instance: Instance, cuts: Cuts, node_cost: Floats) -> Prices:
    """Prices that need no solver: the tail of a known plan, and each node paying its own maintenance."""
    tail = tail_weights(instance, node_cost)
    rate = per_unit(instance.maintenance_cost, instance.unit_capacity)[instance.tree.stage]
    return Prices(tail, (mean_weights(instance) + tail)[:, None] * rate, np.zeros_like(cuts.need))


def allowed_tail(instance: Instance, tail: Floats) -> Floats:
    """Move `tail` to weights that respect each node's limit and each family's total; (nodes,) in and out."""
    tree, limit, total = instance.tree, tail_limits(instance), tail_totals(instance)
    family, limit = tree.parent[1:], limit[1:]
    tail = np.clip(tail[1:], 0, limit)
    held = sum_by(family, tail, tree.parents)
    tail = np.minimum(tail * per_unit(total, held)[family], limit)
    missing = np.maximum(total - sum_by(family, tail, tree.parents), 0)
    room = limit - tail
    return np.r_[0.0, tail + room * np.minimum(per_unit(missing, sum_by(family, room, tree.parents)), 1)[family]]


def unit_prices(instance: Instance, weight: Floats) -> Floats:
    """What one more unit held adds to the weighted cost; (nodes,) in, (nodes, facilities) out.

    A unit held is one that the next stage need not build, and a family's weights sum to its parent's probability.
    """
    stage = instance.tree.stage
    next_build = np.vstack([instance.build_cost[1:], np.zeros(len(instance.facilities))])
    own = weight[:, None] * (instance.maintenance_cost + instance.build_cost)[stage]
    return own - instance.tree.probability[:, None] * next_build[stage]


def cheapest_units(decisions: Decisions, price: Floats, low: Floats, high: Floats) -> float:
    """The least of `sum(price * units)` over units between `low` and `high` that never shrink along a path."""
    subtree, best = price.copy(), np.zeros_like(price)
    for stage, level in reversed(list(enumerate(decisions.levels))):
        subtree[level] += decisions.from_children(subtree, stage)
        best[level] = np.minimum(subtree[level], decisions.from_children(best, stage))
    return float(low @ subtree[0] + (high - low) @ best[0])


def _within_budget(
    instance: Instance, decisions: Decisions, cuts: Cuts, budget: Floats, capacity: Floats, cut: Floats, free: Bools
) -> tuple[Floats, Floats]:
    """Lower prices, from the leaves up, until no subtree gains by building without end at a `free` facility."""
    rent = decisions.total(capacity * instance.unit_capacity[instance.tree.stage])
    left, kept, cut = budget.copy(), np.ones_like(budget), cut.copy()
    for stage, level in reversed(list(enumerate(decisions.levels))):
        left[level] += decisions.from_children(left, stage)
        available = np.where(free, np.maximum(left[level], 0), np.inf)
        toll = np.einsum("kr,kri->ki", cut[level], cuts.weight[level])
        fits = np.where(toll > available, per_unit(np.minimum(available, toll), toll), 1).min(1, keepdims=True)
        cut[level] *= fits
        toll *= fits
        affordable = np.clip(available - toll, 0, rent[level])
        kept[level] = np.where(affordable < rent[level], per_unit(affordable, rent[level]), 1)
        left[level] -= toll + affordable
    return capacity * kept[decisions.of_node], cut


def _cheapest_service(instance: Instance, weight: Floats, capacity: Floats, team: Team) -> float:
    """Every customer takes its cheapest option, at the weighted route cost plus the price of capacity."""
    routes, stage = open_routes(instance), instance.tree.stage
    cost, closed = np.where(routes, instance.cost, 0), np.where(routes, 0, np.inf)
    optional = np.isfinite(instance.shortage_cost)
    batch = max(1, (1 << 16) // cost[0].size)

    def work(start: int, stop: int) -> float:
        total = 0.0
        while start < stop:
            t = stage[start]
            part = slice(start, min(start + batch, stop, instance.tree.levels[t].stop))
            price = weight[part, None, None] * cost[t]
            price += capacity[part, :, None]
            if not routes[t].all():
                price += closed[t]
            least = price.min(1)
            least[:, optional] = np.minimum(least[:, optional], weight[part, None] * instance.shortage_cost[optional])
            demand = instance.demand[part]
            total += (demand * np.where(demand > 0, least, 0)).sum()
            start = part.stop
        return total

    return float(team.total(np.array([sum(team.map(work, team.share(len(weight)), least=4 * batch))]))[0])
