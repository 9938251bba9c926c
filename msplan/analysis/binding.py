"""The limits that hold a plan back."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.instance import Instance
from msplan.problem.plan import limited_flow
from msplan.problem.result import Result
from msplan.problem.rules import ON_DESIGN, ON_SITES, Limit
from msplan.problem.schedule import limit_terms, limited_amount, limited_sum
from msplan.problem.tolerance import LINKED, TOLERANCE

NEAR = 0.005  # whole units rarely let a plan meet a limit on flows exactly, so within this share it counts as binding


class Binding(NamedTuple):
    """A limit that leaves no room for one unit or site more, or for one fewer. One on flows is `NEAR` its end."""

    limit: Limit
    above: bool
    mixed: bool  # whether its units count unequally, so that a smaller one may still fit
    chance: Floats  # of that, at each stage


def binding(result: Result) -> list[Binding]:
    instance, tree, found = result.instance, result.instance.tree, []
    for limit in instance.limits:
        nodes, amount, noise = counted_by(result, limit)
        steps = _steps(instance, limit, nodes) if limit.of in ON_DESIGN else NEAR * np.abs(amount)[:, None]
        step, mixed = steps.max(1) * (1 - TOLERANCE), bool(np.ptp(steps, axis=1).any())
        for above, room in ((True, limit.max - amount), (False, amount - floor_of(limit))):
            tight = nodes[(room < step) | (room <= noise)]
            if (chance := sum_by(tree.stage[tight], tree.probability[tight], tree.stages)).any():
                found.append(Binding(limit, above, mixed, chance))
    return found


def counted_by(result: Result, limit: Limit) -> tuple[Ints, Floats, Floats]:
    """The nodes at which a limit counts anything, what it counts there, and the rounding error of that."""
    instance, nodes = result.instance, result.instance.nodes_of(limit)
    if limit.of in ON_DESIGN:
        amount = limited_amount(instance, result.plan.schedule, limit)
        noise = (
            TOLERANCE * limited_sum(instance, result.plan.schedule, limit, gross=True) / _whole(instance, limit, nodes)
        )
    else:
        amount = limited_flow(instance, result.plan.flows, limit)
        gross = instance.total_demand[nodes] * np.abs(instance.weights_of(limit)).max() if limit.of == "served" else 1
        noise = LINKED * np.maximum(gross, np.abs(amount))
    known = np.isfinite(amount)
    return nodes[known], np.where(np.abs(amount) > noise, amount, 0.0)[known], noise[known]


def _steps(instance: Instance, limit: Limit, nodes: Ints) -> Floats:
    """How far one more of each kind of unit, or one more site, moves a limit on the design; (nodes, kinds)."""
    by_unit, by_site = limit_terms(instance, limit)
    if limit.of in ON_SITES:
        return np.full((len(nodes), 1), abs(by_site).max())
    return abs(by_unit[np.ix_(nodes, instance.covered_by(limit))]) / _whole(instance, limit, nodes)[:, None]


def _whole(instance: Instance, limit: Limit, nodes: Ints) -> Floats:
    """What a reserve is a share of, and else 1."""
    load = instance.peak_load[nodes] if limit.of == "reserve" else np.ones(len(nodes))
    return np.where(load > 0, load, np.nan)


def floor_of(limit: Limit) -> float:
    """A min that no plan can go below, such as 0 units, restricts nothing."""
    return limit.min if limit.min > limit.least else -np.inf
