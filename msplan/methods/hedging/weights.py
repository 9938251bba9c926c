"""Hedging's weights and penalties in closed form."""

import numpy as np

from msplan.methods.hedging.bundles import Bundle, Shared
from msplan.methods.program import Scale
from msplan.problem.arrays import Floats, sum_by
from msplan.problem.decisions import Decisions
from msplan.problem.instance import Instance
from msplan.problem.risk import mean_weights, tail_totals
from msplan.structure.bound import Prices, allowed_tail, unit_prices
from msplan.structure.capacity import open_routes, per_unit
from msplan.structure.cover import Cuts

ON_UNITS, ON_THRESHOLDS = 3.0, 10.0  # penalties over the estimated curvature


def weights_from_prices(
    instance: Instance, decisions: Decisions, cuts: Cuts, shared: Shared, prices: Prices, bundle: Bundle, scale: Scale
) -> Floats:
    """The weights under which a bundle's own optimum is at least its share of the bound that `prices` prove.

    They hand each bundle the tail weights of its nodes, and spread what the prices leave of a unit's cost over
    each subtree by probability. Prices belong to the tree, not to a split, so a solve resumes on any ranks.
    """
    tree, part = instance.tree, bundle.instance.tree
    tail = allowed_tail(instance, prices.tail)
    share = np.where(tree.probability[bundle.nodes] > 0, per_unit(bundle.mass, tree.probability[bundle.nodes]), 1)

    held = sum_by(part.parent[1:], (share * tail[bundle.nodes])[1:], part.parents)
    thresholds = held / bundle.probability - tail_totals(bundle.instance)

    margin = unit_prices(instance, mean_weights(instance) + tail) - prices.capacity * instance.unit_capacity[tree.stage]
    toll = np.einsum("kr,kri->ki", prices.cut, cuts.weight)
    subtree = decisions.total(margin) - toll
    for stage, level in reversed(list(enumerate(decisions.levels))):
        subtree[level] += decisions.from_children(np.maximum(subtree, 0), stage)  # the limit pays a loss
    mine, chance = bundle.whole_decisions, decisions.total(tree.probability)
    fair = np.where(chance[mine] > 0, per_unit(bundle.decisions.total(bundle.mass), chance[mine]), 1)[:, None]
    due = fair * subtree[mine]
    own = bundle.decisions.total(share[:, None] * margin[bundle.nodes]) - fair * toll[mine]
    own += sum_by(bundle.decisions.parent[1:], np.maximum(due[1:], 0), len(mine))
    units = (due - own) / (bundle.probability * scale.money)

    places = bundle.places(shared)
    return np.where(places >= 0, np.r_[units.ravel(), thresholds][places], 0)


def penalties(instance: Instance, decisions: Decisions, shared: Shared, centre: Floats, scale: Scale) -> Floats:
    """The curvature of each hedged entry's cost, weighted by probability, around the hedged vector `centre`.

    Moving a typical facility's worth of units costs about a detour to the next facilities for each of them.
    """
    tree, sites = instance.tree, len(instance.facilities)
    cost = np.sort(np.where(open_routes(instance), instance.cost, np.inf), axis=1)
    with np.errstate(invalid="ignore"):
        detours = cost[:, min(2, sites - 1)] - cost[:, 0]
    detours = detours[np.isfinite(detours)]
    price = max(detours.mean() * scale.amount / scale.money if len(detours) else 1.0, 0.01)
    units = centre[: len(shared.decisions) * sites].reshape(-1, sites)
    typical = 0.9 * np.maximum(units, 0) + 0.1 * np.maximum(units.mean(1, keepdims=True), 1)
    on_units = decisions.total(tree.probability)[shared.decisions, None] * price / typical
    on_thresholds = tail_totals(instance)[shared.parents] / np.maximum(centre[units.size :], 1)
    return np.r_[ON_UNITS * on_units.ravel(), ON_THRESHOLDS * on_thresholds]


def balanced(factors: Floats, apart: Floats, moved: Floats) -> Floats:
    """Raise an entry's penalty while the bundles disagree far more than their average moves, and the reverse.

    `apart` and `moved` are squares, and `factors` multiply the penalties in closed form.
    """
    return np.clip(factors * np.where(apart > 10 * moved, 1.5, np.where(moved > 10 * apart, 1 / 1.5, 1)), 1 / 30, 30)
