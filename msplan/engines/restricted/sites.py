"""Which sites to plan anew: some at which the plan departs from the bound's, and their nearest rivals."""

import numpy as np

from msplan.model.model import Model
from msplan.model.rivals import rivalry
from msplan.problem.arrays import Bools, Floats, sum_by


class Sites:
    def __init__(self, model: Model) -> None:
        design = model.design
        self.count, self.of_column, self._price = design.site.max() + 1, design.site, design.column_price
        self._rivalry = rivalry(model.service, design.site[: design.facilities])

    def draw(self, random: np.random.Generator, count: int, departure: Floats, ordered: Floats) -> Bools:
        """The columns of so many sites, given by how much each column departs from the bound's and what it orders."""
        doubt, used = (sum_by(self.of_column, each * self._price, self.count) ** 0.5 for each in (departure, ordered))
        appeal = doubt / (doubt.mean() or 1) + 0.3 * used / (used.mean() or 1) + 0.05
        chosen, nearby = np.zeros(self.count, bool), random.choice([0.3, 0.7, 1.0])
        for _ in range(min(count, self.count)):
            chance = appeal
            if chosen.any() and random.random() < nearby:
                chance = appeal**0.5 * ((self._rivalry @ chosen) ** 2 + 1e-9)
            chosen[np.where(chosen, -1, chance / random.exponential(size=self.count)).argmax()] = True
        return chosen[self.of_column]
