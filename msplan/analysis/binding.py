"""The limits that hold a plan back."""

from typing import NamedTuple

import numpy as np

from msplan.problem.arrays import Floats, Ints, sum_by
from msplan.problem.plan import limited_flow
from msplan.problem.result import Result
from msplan.problem.rules import ON_DESIGN, ON_SITES, Limit
from msplan.problem.tallies import given_sides, limited_amount, limited_sum, tally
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
        for side in given_sides(limit):
            nodes, amount, noise, steps = _rows(result, limit, side)
            room = limit.max - amount if side == "max" else amount - floor_of(limit)
            tight = np.unique(nodes[(room < steps.max(1) * (1 - TOLERANCE)) | (room <= noise)])
            if (chance := sum_by(tree.stage[tight], tree.probability[tight], tree.stages)).any():
                found.append(Binding(limit, side == "max", bool(np.ptp(steps, axis=1).any()), chance))
    return found


def counted_by(result: Result, limit: Limit) -> tuple[Ints, Floats, Floats]:
    """The nodes at which a limit counts anything, what it counts there, and the rounding error of that.

    A node comes once for each of its min and max. A reserve counts its tightest period for the one, and its busiest
    for the other.
    """
    found = []
    for side in given_sides(limit):
        nodes, amount, noise, _ = _rows(result, limit, side)
        order = np.lexsort((amount, nodes))
        least = order[np.diff(nodes[order], prepend=-1) > 0]
        found.append((nodes[least], amount[least], noise[least]))
    nodes, amount, noise = map(np.concatenate, zip(*found, strict=True))
    return nodes, amount, noise


def _rows(result: Result, limit: Limit, side: str) -> tuple[Ints, Floats, Floats, Floats]:
    """For each row of one side: its node, its amount, the rounding error, and the steps (rows, kinds) of the amount."""
    instance, schedule = result.instance, result.plan.schedule
    if limit.of in ON_DESIGN:
        rows = tally(instance, limit, side)
        nodes, amount = rows.node, limited_amount(instance, schedule, limit, rows)
        whole = np.where(rows.load > 0, rows.load, np.nan)
        noise = TOLERANCE * limited_sum(instance, schedule, limit, rows, gross=True) / whole
        if limit.of in ON_SITES:
            steps = np.full((len(nodes), 1), abs(rows.by_site).max())
        else:
            steps = abs(rows.by_unit[:, instance.covered_by(limit)]) / whole[:, None]
    else:
        nodes, amount = instance.nodes_of(limit), limited_flow(instance, result.plan.flows, limit)
        gross = instance.total_demand[nodes] * np.abs(instance.weights_of(limit)).max() if limit.of == "served" else 1
        noise = LINKED * np.maximum(gross, np.abs(amount))
        steps = NEAR * np.where(np.abs(amount) > noise, np.abs(amount), 0.0)[:, None]
    known = np.isfinite(amount)
    return nodes[known], np.where(np.abs(amount) > noise, amount, 0.0)[known], noise[known], steps[known]


def floor_of(limit: Limit) -> float:
    """A min that no plan can go below, such as 0 units, restricts nothing."""
    return limit.min if limit.min > limit.least else -np.inf
