"""Flows at once, for a first plan: customers take their cheapest arcs in turn, as far as those have room."""

import numpy as np

from msplan.model.service import Service
from msplan.problem.arrays import Floats, Ints, starts
from msplan.problem.plan import Flows


def greedy_flows(service: Service, capacity: Floats, slots: range) -> Flows:
    """In some `slots`, given all slots' `capacity`. Mandatory demand goes first, and some may be left unmet.

    The flows are least-cost only if no facility turns anybody away.
    """
    parts = []
    for t, group in service.groups:
        own = np.arange(service.slots)[group]
        if not len(own := own[(own >= slots.start) & (own < slots.stop)]):
            continue
        room, left = np.c_[capacity[own], np.full(len(own), np.inf)], service.demand[own]
        arcs = np.flatnonzero(np.isfinite(service.cost[t]) & room.any(0)[service.supplier])
        arcs = arcs[np.lexsort((service.cost[t, arcs], service.customer[arcs]))]
        first = starts(service.customer[arcs], left.shape[1])
        for kind in (service.mandatory, ~service.mandatory):
            for choice in range(np.diff(first).max()):
                if not len(asking := np.flatnonzero(kind & left.any(0) & (np.diff(first) > choice))):
                    break
                supplier = service.supplier[arcs[first[asking] + choice]]
                taken = _share_out(left[:, asking], supplier, room)
                left[:, asking] -= taken
                node, k = np.nonzero(taken * (supplier < service.facilities))
                parts.append(Flows(own[node], supplier[k], asking[k], taken[node, k]))
    flows = Flows.join(parts)
    return flows.where(np.lexsort((flows.customer, flows.node)))


def _share_out(wanted: Floats, supplier: Ints, room: Floats) -> Floats:
    """What each request (nodes, requests) gets of its supplier's `room`, in their order. The room falls by that."""
    taken, order = np.zeros_like(wanted), np.argsort(supplier, kind="stable")
    for same in np.split(order, np.flatnonzero(np.diff(supplier[order])) + 1):
        asked, own = wanted[:, same], room[:, supplier[same[0]]]
        taken[:, same] = np.clip(own[:, None] - (asked.cumsum(1) - asked), 0, asked)
        np.maximum(own - asked.sum(1), 0, out=own)
    return taken
