"""Demand as a *level* for each product of each customer, which is what a row of demand without a period states."""

import numpy as np

from msplan.problem.arrays import Floats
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
