"""The shape of demand over the periods. Paths and observations give only its levels, product by product."""

import numpy as np

from msplan.problem.arrays import Floats, Ints, ratio
from msplan.problem.instance import Instance
from msplan.problem.levels import levels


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
