"""The duals of one slot's transport problem, worked out from its flows, and the cost that they prove.

At any *rents* of 0 or more on the facilities' capacity, no flows cost less than

    sum over customers of demand * (the cheapest arc's cost + its rent)  -  sum over facilities of capacity * rent.
"""

import numpy as np

from msplan.model.service import Service
from msplan.problem.arrays import Floats, places_in
from msplan.problem.plan import Flows

ROUNDING = 4e-15  # of the terms' magnitudes, given up to floating point


def least_rents(service: Service, slot: int, flows: Flows) -> Floats:
    """The least rents at which no customer would leave a supplier that it uses, by Bellman and Ford; (facilities,).

    The least ones stay as small as the costs in use, however dear other arcs are, so their sums lose no digits.
    """
    cost, width = service.cost[service.tariff[slot]], service.facilities + 1
    flows = flows.where((flows.facility < service.facilities) | ~service.mandatory[flows.customer])
    used = places_in(service.customer * width + service.supplier, flows.customer * width + flows.facility)
    rents = np.zeros(width)
    for _ in range(width):
        paid = np.zeros(len(service.mandatory))
        np.maximum.at(paid, flows.customer, cost[used] + rents[flows.facility])
        raised = rents.copy()
        np.maximum.at(raised, service.supplier, paid[service.customer] - cost)
        raised[-1] = 0  # going unserved takes no capacity
        if (raised - rents).max() <= ROUNDING * paid.max():
            return raised[:-1]
        rents = raised
    return rents[:-1]


def cheapest_offers(service: Service, slot: int, rents: Floats) -> Floats:
    """What each customer pays for an amount on its best arc, or 0 if it has none."""
    price = service.cost[service.tariff[slot]] + np.r_[rents, 0.0][service.supplier]
    offers = np.full(len(service.mandatory), np.inf)
    np.minimum.at(offers, service.customer, price)
    return np.nan_to_num(offers, posinf=0)


def proven_cost(service: Service, slot: int, units: Floats, rents: Floats) -> float:
    """It holds for all flows that the rule for fitting accepts, whatever the `rents` are."""
    demand, capacity = service.demand[slot], service.size[slot] * units
    offers = cheapest_offers(service, slot, np.where(capacity > 0, rents, np.inf)) * (demand > 0)
    paid, rented = demand @ offers, capacity @ rents
    forgiven = service.forgiven[slot] * offers[service.mandatory].max(initial=0)
    return max(float(paid - rented - forgiven - ROUNDING * (paid + rented)), 0.0)
