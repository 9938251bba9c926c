"""In each period, a hub's facilities send on exactly what it receives of each product."""

import numpy as np

from msplan.model.operations import FlowDraft
from msplan.problem.arrays import positions
from msplan.problem.instance import Instance


def link(instance: Instance, flows: FlowDraft) -> None:
    if not instance.supply:
        return
    hubs, sites, products = np.flatnonzero(instance.hubs), instance.sites, instance.products or ("",)
    place = np.r_[positions(hubs, len(sites.names)), -1]
    sent, received = (
        flows.sums(np.where(place[site] >= 0, flows.product * len(hubs) + place[site], -1), len(products) * len(hubs))
        for site in (sites.of_facility[flows.facility], flows.hub)
    )
    items = [" ".join(filter(None, (sites.names[hub], product))) for product in products for hub in hubs]
    flows.require("balance", sent - received, 0.0, items, exact=True)
