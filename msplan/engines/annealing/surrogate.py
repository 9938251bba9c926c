"""A model without links that prices the stocks near a given one almost as the true model does.

Each link is charged at the toll that the given stock leads to, which is exact there and right to first order nearby.
A price alone would let a plant shrink for ever at the same loss for each amount. So each hub asks for what it now
receives, and going without costs it what the customers would lose.
"""

from dataclasses import replace

import numpy as np

from msplan.model.links import Links
from msplan.model.model import Model
from msplan.problem.arrays import Floats, sum_by
from msplan.solvers.transport import Transport


def surrogate(model: Model, transport: Transport, stock: Floats) -> Model:
    service, design, slots = model.service, model.design, np.arange(model.service.slots)
    flows, broken, tolls = transport.operate(slots, service.by_slot(design.in_service(stock)))
    tolls = tolls * ~broken[:, None]
    cost, demand = service.cost[service.tariff] + tolls @ service.links.usage, service.demand
    if service.is_hub.any():
        routed, idle = (
            flows.where(flows.facility < service.facilities),
            ~service.is_route & service.is_hub[service.customer],
        )
        received = sum_by(routed.node * demand.shape[1] + routed.customer, routed.amount, demand.size).reshape(
            demand.shape
        )
        demand, shortage = np.where(service.is_hub, received, demand), ~service.is_route & ~idle
        cost[:, idle] = np.inf if service.mandatory.any() else cost[:, shortage].mean(1, keepdims=True)
    unlinked = replace(
        service,
        tariff=slots,
        cost=np.minimum(cost, np.where(service.is_route, np.inf, 1e200)),
        demand=demand,
        links=Links.none(len(slots), cost.shape[1]),
    )
    return replace(
        model, service=unlinked, design=replace(design, cost=design.cost - service.mean(service.links.worth(tolls)))
    )
