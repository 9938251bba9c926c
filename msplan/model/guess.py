"""A point of the right order of magnitude, well inside most rows, for interior methods to start from."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from msplan.model.affine import Labels
from msplan.model.design import GATE
from msplan.model.model import Model
from msplan.model.service import Service
from msplan.problem.arrays import Floats, Ints, ratio, sum_by

SPARE = 0.1  # capacity to spare, as a share of a facility's even share of demand


class Guess(NamedTuple):
    """For each variable of a program, in its scale."""

    value: Floats
    margin: Floats  # a comfortable distance from a row on it
    volume: Floats  # a facility's even share of demand where the variable acts


def first_guess(model: Model, free: Ints, risk: Labels) -> Guess:
    """Spread each demand evenly over its routes, and order with room to spare. `free` picks from the flat stock."""
    design, service, tree, (money, amount) = model.design, model.service, model.instance.tree, model.scale
    decisions, facilities = design.decisions, design.facilities
    load, carrying = even_service(service)
    volume, size = (service.by_node(each, np.maximum) for each in (usual_volume(service) / facilities, service.size))
    spare = SPARE * np.where(size > 0, ratio(volume[:, None], size), (volume / amount)[:, None])
    stock = design.least_stock(service.by_node(ratio(load, service.size), np.maximum))
    margin = np.full(design.shape, SPARE)
    margin[:, :facilities] = decisions.along_paths(np.maximum, np.maximum.reduceat(spare, decisions.first_node))
    stock += margin * (1 + decisions.stage[:, None] / tree.stages)
    stock[:, design.column_kind == GATE] += 0.5
    stock, margin = model.highest(np.minimum(stock, design.ceiling + margin.clip(max=1))), model.highest(margin)

    cost = model.share.gathered((np.maximum(design.cost(stock), 0) + service.mean(carrying)) / money)
    cost = np.maximum(cost, SPARE * cost.mean() or 1)
    room = SPARE * model.risk.node_values(cost)[risk.node]
    of_decision = model.highest(decisions.total(volume) / decisions.total(np.ones(len(tree))))
    return Guess(
        np.r_[stock.ravel()[free], model.risk.variables(risk, cost) + room],
        np.r_[margin.ravel()[free] / tree.stages, room],
        np.r_[of_decision[free // len(design.origin)], model.share.gathered(volume)[risk.node]] / amount,
    )


def even_service(service: Service) -> tuple[Floats, Floats]:
    """The loads (slots, facilities) and the costs (slots,) when each customer takes its routes in equal parts."""
    load, cost, customers = np.zeros(service.size.shape), np.zeros(service.slots), service.demand.shape[1]
    for tariff, slots in service.groups:
        price, supplies = service.cost[tariff], np.r_[service.size[slots].any(0), False]
        arcs = np.flatnonzero(np.isfinite(price) & supplies[service.supplier])
        customer = service.customer[arcs]
        share = 1 / np.bincount(customer)[customer]
        split = sparse.csr_array((share, (service.supplier[arcs], customer)), (service.facilities, customers))
        load[slots] = (split @ service.demand[slots].T).T
        cost[slots] = service.demand[slots] @ sum_by(customer, share * price[arcs], customers)
    return load, cost


def usual_volume(service: Service) -> Floats:
    """Each slot's total demand, but never far below the tree's usual one."""
    volume = service.demand[:, ~service.is_hub].sum(1) if service.is_hub.any() else service.demand.sum(1)
    return np.maximum(volume, 0.1 * volume.mean() or 1)
