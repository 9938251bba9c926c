"""The first iterate, and the weights of the central path."""

import numpy as np

from msplan.methods.interior.rows import Point
from msplan.methods.interior.state import Flow
from msplan.structure.capacity import running_max

SPARE = 0.1  # capacity to spare at the start, as a share of a facility's even share of demand
# The weight of each kind of row on the central path, against all the flows of one facility.
ON_UNITS, ON_RISK, ON_CUTS = 0.1, 2.0, 0.3


def start(point: Point, flow: Flow) -> tuple[float, float]:
    """Spread each demand evenly over its routes, build with room to spare, and centre the duals.

    Weighting the path by probability and by demand makes the iteration blind to both. Returns the sum of
    the weights, and a cost of the right order.
    """
    program, slack, dual, centre, risky = point.program, point.slack, point.dual, point.centre, point.risky
    tree, decisions, sites = program.tree, program.decisions, len(program.lower)
    routes = flow.cost >= 0
    count = routes.sum(2)
    even = routes / np.maximum(count, 1)[:, :, None]
    load, service = np.zeros_like(point.size), np.zeros(len(tree))
    for t, level in enumerate(tree.levels):
        np.multiply(flow.demand[level, :, None], even[t], out=flow.amount[level])
        load[level] = flow.demand[level] @ even[t, :, :sites]
        service[level] = flow.demand[level] @ (even[t] * flow.cost[t]).sum(1)
    volume = flow.demand.sum(1)
    volume = np.maximum(volume, 0.1 * volume.mean() or 1)
    chance = np.maximum(tree.probability, 1e-2 / np.bincount(tree.stage)[tree.stage])
    rate = chance @ (service + volume * (point.unit_price / point.size).mean(1)) / (chance @ volume) or 1

    margin = SPARE * decisions.largest(volume[:, None] / sites / point.size)
    units = running_max(decisions, np.maximum(decisions.largest(load / point.size), program.lower))
    units += running_max(decisions, margin) * (1 + decisions.stage[:, None] / tree.stages)
    point.units[:] = np.minimum(units, program.upper + 1)
    held = point.units[decisions.of_node]
    cost = (point.unit_price * held).sum(1) + service
    point.thresholds[:] = 0
    np.maximum.at(point.thresholds, point.family, cost[risky])
    point.surplus(slack)
    slack.capacity[:] = np.maximum(point.size * held - load, SPARE * volume[:, None] / sites)
    slack.excess[:] = SPARE * rate * (volume * chance / np.maximum(program.on_excess, chance))[risky]
    slack.risk[:] = point.thresholds[point.family] + slack.excess - cost[risky]
    np.maximum(slack.keep, margin / tree.stages, out=slack.keep)
    np.maximum(slack.limit, margin[point.last], out=slack.limit)
    np.maximum(slack.cut, margin.mean(1, keepdims=True), out=slack.cut)

    share = chance * volume / sites
    flow.centre[:] = chance / (count.mean() or 1)
    centre.capacity[:] = ON_UNITS * share[:, None]
    centre.risk[:] = centre.excess[:] = ON_RISK * share[risky]
    centre.keep[:] = ON_UNITS * decisions.total(share)[:, None]
    centre.limit[:] = centre.keep[point.last]
    centre.cut[:] = ON_CUTS * decisions.total(share)[:, None]
    dual.flat[:] = rate * centre.flat / slack.flat
    dual.risk[:] = program.on_threshold[point.family] * tree.conditional[risky]
    dual.excess[:] = program.on_excess[risky] - dual.risk

    flow.weight[:] = program.on_service + point.tail()
    flow.price[:, :sites] = dual.capacity
    lowest = flow.price[:, : sites + routes[:, :, sites:].any()].min(1)
    for t, level in enumerate(tree.levels):
        nearest = np.where(routes[t], flow.cost[t], flow.cost[t].max()).min(1)
        flow.value[level] = flow.weight[level, None] * nearest + (lowest - rate * chance)[level, None]
    mass = centre.flat.sum() + flow.centre @ (flow.demand * count[tree.stage]).sum(1)
    return float(mass), float(rate * (chance @ volume))
