"""Demand as a *level* for each product of each customer, and as that level's shape over the periods.

Paths and observations give levels, product by product. A level is what a row of demand without a period states.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from msplan.problem.arrays import Floats, Ints, ratio
from msplan.problem.instance import Instance


def levels(instance: Instance, needs: Floats | None = None) -> Floats:
    """Of the nodes, or of other `needs` (count, periods, products, customers); (count, products x customers).

    Of a demand that is given by period, it is the level that `demand_factor` would spread to the same total.
    """
    needs = instance.needs if needs is None else needs
    if not instance.periods:
        return needs.reshape(len(needs), -1)
    factor, duration = instance.values("demand_factor"), instance.values("duration")[:, None, None]
    factor = np.where(factor.any(0), factor, 1)
    weight = np.where((duration * factor).any(0), duration, 1)
    return (np.einsum("npqj,pqj->nqj", needs, weight) / (weight * factor).sum(0)).reshape(len(needs), -1)


def without_periods(instance: Instance) -> Instance:
    """Its demand as levels, to read paths against."""
    if not instance.periods:
        return instance
    plain: dict[str, Any] = {"periods": (), "further": (), "shortage_cost": np.zeros(len(instance.customers))}
    return replace(instance, demand=levels(instance).reshape(-1, 1, *instance.demand_shape[2:]), **plain)


def spread(instance: Instance, nodes: Ints, level: Floats) -> Floats:
    """Each `level` in the shape that its node's demand has; (len(nodes), periods, products, customers)."""
    shape = len(nodes), 1, *instance.demand_shape[2:]
    if not instance.periods:
        return level.reshape(shape)
    needs, level = instance.needs[nodes], level.reshape(shape)
    own = levels(instance, needs).reshape(shape)
    return np.where(own > 0, level * ratio(needs, own), needs + level * instance.values("demand_factor"))


def levels_tell_all(instance: Instance) -> bool:
    """Whether the nodes of a stage differ in nothing but their levels of demand."""
    first = np.searchsorted(instance.tree.stage, instance.tree.stage)
    if instance.by_node or any((values != values[first]).any() for values in instance.node_data.values()):
        return False
    return not instance.periods or np.allclose(spread(instance, first, levels(instance)), instance.needs, 1e-9, 0)
