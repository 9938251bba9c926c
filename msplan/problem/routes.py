"""The routes of a network, as a list."""

from dataclasses import dataclass

import numpy as np

from msplan.problem.arrays import Floats, Ints, places_in


@dataclass(frozen=True, eq=False)
class Routes:
    """The pairs that have a route at some stage, ordered by customer and then by facility.

    Where there are products, each has its own routes, and `customer` is product * customers + customer.
    """

    facility: Ints  # (routes,)
    customer: Ints  # (routes,)
    cost: Floats  # (stages, routes), inf at a stage without the route

    def __post_init__(self) -> None:
        for array in (self.facility, self.customer, self.cost):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.facility)

    @classmethod
    def from_list(cls, facility: Ints, customer: Ints, cost: Floats) -> "Routes":
        """Distinct pairs in any order."""
        order = np.lexsort((facility, customer))
        order = order[np.isfinite(cost[:, order]).any(0)]
        return cls(facility[order], customer[order], np.ascontiguousarray(cost[:, order]))

    @classmethod
    def from_matrix(cls, cost: Floats, stages: int) -> "Routes":
        """`cost` is (stages or 1, facilities, customers), with inf for a missing route."""
        customer, facility = np.nonzero(np.isfinite(cost).any(0).T)
        return cls(facility, customer, np.broadcast_to(cost[:, facility, customer], (stages, len(facility))).copy())

    def matrix(self, facilities: int, customers: int) -> Floats:
        """(stages, facilities, customers), with inf for a missing route."""
        cost = np.full((len(self.cost), facilities, customers), np.inf)
        cost[:, self.facility, self.customer] = self.cost
        return cost

    def price(self, stage: Ints, facility: Ints, customer: Ints) -> Floats:
        """The cost of each given pair at its stage, and inf where there is no route."""
        if not len(self):
            return np.full(len(stage), np.inf)
        width = self.facility.max() + 1
        route = places_in(self.customer * width + self.facility, customer * width + facility)
        found = (self.facility[route] == facility) & (self.customer[route] == customer)
        return np.where(found, self.cost[stage, route], np.inf)
