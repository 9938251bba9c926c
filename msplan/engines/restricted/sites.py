"""Which sites to plan anew: some at which the plan departs from the bound's, and their nearest rivals."""

import numpy as np
from scipy import sparse

from msplan.model.model import Model
from msplan.problem.arrays import Bools, Floats, sum_by


class Sites:
    """Here a facility without a gate is a site of its own."""

    def __init__(self, model: Model) -> None:
        design, service = model.design, model.service
        site = np.unique(np.where(design.gate >= 0, design.gate, np.arange(design.facilities)), return_inverse=True)[1]
        self.count, self.of_column = site.max() + 1, np.zeros(design.shape[1] + 1, np.int64)
        further = (design.shrinking.removal, design.shrinking.closing) if design.shrinking else ()
        for columns in (design.gate, *further, np.arange(design.facilities)):
            self.of_column[columns] = site
        self.of_column = self.of_column[:-1]
        self._price = abs(design.cost.matrix).max(axis=0).toarray().reshape(design.shape).max(0)
        # Sites are rivals as far as they rank high for the same demand.
        arcs = np.flatnonzero(service.is_route)
        arcs = arcs[np.lexsort((service.cost.min(0)[arcs], service.customer[arcs]))]
        customer = service.customer[arcs]
        liking = np.sqrt(service.demand.mean(0))[customer] / (
            1 + np.arange(len(arcs)) - np.searchsorted(customer, customer)
        )
        self._liking = sparse.csr_array(
            (liking, (site[service.supplier[arcs]], customer)), (self.count, len(service.end))
        )
        self._liking = sparse.diags_array((self._liking.power(2).sum(1) + 1e-300) ** -0.5) @ self._liking

    def draw(self, random: np.random.Generator, count: int, departure: Floats, ordered: Floats) -> Bools:
        """The columns of so many sites, given by how much each column departs from the bound's and what it orders."""
        doubt, used = (sum_by(self.of_column, each * self._price, self.count) ** 0.5 for each in (departure, ordered))
        appeal = doubt / (doubt.mean() or 1) + 0.3 * used / (used.mean() or 1) + 0.05
        chosen, nearby = np.zeros(self.count, bool), random.choice([0.3, 0.7, 1.0])
        for _ in range(min(count, self.count)):
            chance = appeal
            if chosen.any() and random.random() < nearby:
                chance = appeal**0.5 * ((self._liking @ (self._liking.T @ chosen)) ** 2 + 1e-9)
            chosen[np.where(chosen, -1, chance / random.exponential(size=self.count)).argmax()] = True
        return chosen[self.of_column]
