"""A model without links that prices the stocks near a given one almost as the true model does.

Each link is charged at the toll that the given stock leads to. A toll cannot stand for a scarce plant, though: the
plant could shrink for ever at the same loss, and the hubs' units would seem idle. So the tolls are those at which the
plants in use are ample. Each hub asks for what it then receives, and going without costs what the customers would lose.
"""

from dataclasses import replace

import numpy as np

from msplan.model.links import Links
from msplan.model.model import Model
from msplan.model.service import Service
from msplan.problem.arrays import Floats, sum_by
from msplan.solvers.transport import Transport

AMPLE = 3  # times a plant's units


def surrogate(model: Model, transport: Transport, stock: Floats) -> Model:
    service, design, slots = model.service, model.design, np.arange(model.service.slots)
    units = service.by_slot(design.in_service(stock)) * np.where(service.reaches(service.is_hub), AMPLE, 1)
    flows, broken, tolls = transport.operate(slots, units)
    tolls = _raised(service, tolls * ~broken[:, None], units)
    cost, demand = service.cost[service.tariff] + tolls @ service.links.usage, service.demand
    unlinked = replace(service, tariff=slots, cost=cost, links=Links.none(len(slots), cost.shape[1]))
    if service.is_hub.any():
        routed = flows.where(flows.facility < service.facilities)
        received = sum_by(routed.node * demand.shape[1] + routed.customer, routed.amount, demand.size)
        unlinked = replace(unlinked, demand=np.where(service.is_hub, received.reshape(demand.shape), demand))
        idle = ~service.is_route & service.is_hub[service.customer]
        if service.mandatory.any():
            unlinked = unlinked.only(~idle)
        else:
            cost[:, idle] = cost[:, ~service.is_route & ~idle].mean(1, keepdims=True)
    constant = service.mean(service.links.worth(tolls))
    return replace(model, service=unlinked, design=replace(design, cost=design.cost - constant))


def _raised(service: Service, tolls: Floats, units: Floats) -> Floats:
    """A hub that is not in use may have any toll up to what its cheapest supply costs. That is the one to expect."""
    usage, tolls = service.links.usage, tolls.copy()
    reduced = service.cost[service.tariff] + tolls @ usage
    reduced[np.c_[units * service.size, np.ones(len(units))][:, service.supplier] == 0] = np.inf
    for link in np.flatnonzero(service.links.exact):
        arcs, entries = (part[usage.indptr[link] : usage.indptr[link + 1]] for part in (usage.indices, usage.data))
        rise = (reduced[:, arcs[entries < 0]] / -entries[entries < 0]).min(1, initial=np.inf)
        tolls[:, link] += np.clip(rise, 0, service.cost[np.isfinite(service.cost)].max())
    return tolls
