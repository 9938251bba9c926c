"""What a chain pays for the design's rules: an augmented Lagrangian, whose stiffness rises as the chain cools.

    charge = stiffness / 2 * max(margin - activity, 0)^2        price = stiffness * margin

A mere penalty for breaking a tight budget would freeze the chain, since no order could be added, and cancelling one
would earn nothing for the money that it frees. Under this charge both moves are judged at the budget's price. As the
stiffness rises the large units settle first, and the small ones then fill what is left.
"""

import numpy as np

from msplan.engines import tuning
from msplan.model.model import Model
from msplan.problem.arrays import Floats, ratio

LEAST_PENALTY, MOST_PENALTY = 0.2, 2e3  # in prices of a unit, for breaking a rule by a unit
RIGID = 1e6  # times the stiffness, for the design's own rows, or a chain would hold units at sites that are not open


class Rules:
    def __init__(self, model: Model, prices: Floats) -> None:
        """`prices` are a relaxation's for the design's rows. Each row is scaled so that its violation is what they
        would charge, or more.
        """
        design, tree, decisions, rule = model.design, model.instance.tree, model.design.decisions, ~model.design.is_cut
        rows, self._decision = (design.rows + design.slack)[rule], decisions.of_node[design.labels.node[rule]]
        mass = decisions.total(np.maximum(tree.probability, 1e-3 / len(tree)))[self._decision]
        largest = rows.largest(abs(rows.matrix.data))
        unit = mass / np.where(largest > 0, largest, 1)
        price = np.minimum((design.rules_prices(prices)[rule] / model.scale.money).clip(0), MOST_PENALTY * unit)
        scale = np.where(design.is_users[rule], LEAST_PENALTY * unit + price, MOST_PENALTY * unit)
        self.rows, self._first_price = rows * scale, price / scale * design.is_users[rule]
        firmness = np.where(design.is_local, tuning.LOCAL_STIFFNESS, 1.0) * np.where(design.is_users, 1, RIGID)
        self._stiffness = ratio(firmness[rule], (largest * scale) ** 2)

    def charge(self, before: Floats | None, activity: Floats, mass: Floats, stiffness: float) -> Floats:
        """Each rule's margin and stiffness (rules, 2), by the method of multipliers from those `before`.

        `stiffness` is in prices of a unit at the decision's `mass`, for a rule that is passed by one unit.
        """
        price = self._first_price
        if before is not None:
            price = np.maximum(before[:, 1] * (before[:, 0] - tuning.LEARNING * activity), 0)
        own = stiffness * mass[self._decision] * self._stiffness
        return np.c_[ratio(price, own), own]
