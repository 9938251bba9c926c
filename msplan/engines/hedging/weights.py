"""Hedging's weights and penalties in closed form."""

import numpy as np

from msplan.model.parts import Part
from msplan.model.program import Duals, Program
from msplan.model.translation import charges
from msplan.problem.arrays import Floats, Ints, sum_by

ON_UNITS, ON_RISK = 12.0, 3.0  # penalties over the estimated curvature
LOOSE = 1e-6  # of the usual penalty: what keeps the risk's variables from running off in a solve without penalties


def own_charges(duals: Duals, part: Part) -> Floats:
    """What a bundle's share of the whole tree's `duals` pays for each of its variables.

    Less its share of all the bundles' charges, this is the weight under which its optimum is at least its share of the
    duals' bound. Duals belong to the tree, not to a split, so a solve resumes on any ranks.
    """
    share, own = part.share, part.program
    rows, ceiling = duals.rows[part.rows] * share[own.host], duals.ceiling[part.nodes] * share
    capacity = duals.capacity[own.service.slots_of(part.nodes)] * own.service.by_slot(share)[:, None]
    return charges(own, duals._replace(rows=rows, capacity=capacity, ceiling=ceiling))


def penalties(program: Program, shared: Ints, centre: Floats) -> Floats:
    """The curvature of each shared variable's cost, weighted by probability, around the hedged vector `centre`.

    Moving a typical facility's worth of units costs about a detour to the next facilities for each of them.
    """
    whole, chance = program.variables.whole[shared], program.tree.probability[program.variables.owner[shared]]
    _, decision = np.unique(program.variable_labels.node[shared], return_inverse=True)
    mean = sum_by(decision, centre * whole, len(shared)) / np.maximum(
        sum_by(decision, whole.astype(float), len(shared)), 1
    )
    typical = 0.9 * np.maximum(centre, 0) + 0.1 * np.maximum(mean[decision], 1)
    on_risk = np.where(program.variable_labels.are("threshold")[shared], 0.5, 0.2) / np.maximum(centre, 1)
    return np.maximum(chance, 1e-12) * np.where(whole, ON_UNITS * _detour(program) / typical, ON_RISK * on_risk)


def balanced(factors: Floats, apart: Floats, moved: Floats) -> Floats:
    """Raise an entry's penalty while the bundles disagree far more than their average moves, and the reverse.

    `apart` and `moved` are squares, and `factors` multiply the penalties in closed form.
    """
    return np.clip(factors * np.where(apart > 10 * moved, 1.5, np.where(moved > 10 * apart, 1 / 1.5, 1)), 1 / 30, 30)


def _detour(program: Program) -> float:
    """By how much a customer's third cheapest route, or its dearest if it has fewer, usually passes its cheapest."""
    service, detours = program.service, [np.zeros(0)]
    for cost in service.cost:
        arcs = np.flatnonzero(np.isfinite(cost) & service.is_route)
        arcs = arcs[np.lexsort((cost[arcs], service.customer[arcs]))]
        first = np.flatnonzero(np.diff(service.customer[arcs], prepend=-1))
        detours.append(
            cost[arcs[np.minimum(first + 2, np.r_[first[1:], len(arcs)][: len(first)] - 1)]] - cost[arcs[first]]
        )
    return max(float(found.mean()), 0.01) if len(found := np.concatenate(detours)) else 1.0
