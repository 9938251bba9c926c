"""A lower bound from any prices at all, so that no solver has to be trusted for it.

For tail weights that the risk allows, the objective is at least the weighted sum of the nodes' costs. Pricing the
capacities, the links and the design's rows splits what is left into one choice for each customer and one for each
column of stock.
"""

import numpy as np

from msplan.model.decisions import DEEP
from msplan.model.design import Design
from msplan.model.model import Model, Prices
from msplan.model.service import Service
from msplan.model.translation import no_prices
from msplan.problem.arrays import Floats, ratio
from msplan.problem.plan import yearly_weight
from msplan.workers import SERIAL, Workers

ROUNDING = 4e-15  # of the terms' magnitudes, given up to floating point
BATCH = 1 << 16  # flows priced at a time


def dual_bound(model: Model, prices: Prices, workers: Workers = SERIAL) -> float:
    """No plan costs less than this, whatever `prices` holds. The `workers` are those that have the model's share."""
    tail, capacity, rows = (np.maximum(np.nan_to_num(part, nan=0, posinf=0, neginf=0), 0) for part in prices[:3])
    links, share = model.service.links.allowed(prices.links, model.service.hours), model.share
    weight = model.risk.weights(model.risk.allowed(tail))
    if share.is_split:  # then each term is the owner's alone, and the ranks' terms add up
        served = model.service.by_slot(share.owned)[:, None]
        weight, capacity, links = weight[share.nodes] * share.owned, capacity * served, links * served
        rows = rows * share.owned[model.design.labels.node]
    # A price above an order's cost is paid for either by ordering up to the bound, or by lowering the price.
    with np.errstate(over="ignore", invalid="ignore"):
        bound = lagrangian(model, weight, capacity, rows, links, workers)
        if lowered := _lowered(model, weight, capacity, rows):
            bound = max(bound, lagrangian(model, weight, *lowered, links, workers))
    return bound


def plain_prices(model: Model, node_cost: Floats) -> Prices:
    """Prices that need no solver: the tail of known costs, each node paying its own maintenance, and what a
    removal gains as the price of the right to it.
    """
    instance, service, tail = model.instance, model.service, model.risk.tail_of(node_cost)
    weight = model.risk.weights(tail)[model.share.nodes]
    rent = service.weighted(weight * yearly_weight(instance))[:, None] * ratio(
        service.by_slot(instance.at_nodes("maintenance_cost")), service.size
    )
    prices, design = no_prices(model)._replace(tail=tail, capacity=rent), model.design
    if design.shrinking:
        owned, paid = model.share.owned, service.by_node(rent * service.size)
        gain = -model.summed(design.reduced_costs(weight * owned, paid * owned[:, None], prices.rows))
        rows = design.labels.are("removable")
        decision, vintage = design.decisions.of_node[design.labels.node[rows]], design.labels.item[rows]
        prices.rows[rows] = gain[decision, design.shrinking.columns[vintage]].clip(0)
    return prices


def lagrangian(model: Model, weight: Floats, capacity: Floats, rows: Floats, links: Floats, workers: Workers) -> float:
    """The least weighted cost when capacity, the design's rows and the links are bought and sold at allowed prices."""
    design, rent = model.design, model.service.by_node(capacity * model.service.size).ravel()
    gross = abs(design.cost.matrix).T @ weight + abs(design.units.matrix).T @ rent + abs(design.rows.matrix).T @ rows
    service = _cheapest_service(model.service, model.service.weighted(weight), capacity, links, workers)
    stock = cheapest_stock(model, design.reduced_costs(weight, rent, rows))
    constants = (
        weight @ design.cost.constant,
        -rent @ design.units.constant,
        -rows @ (design.rows.constant + design.slack),
        -model.service.links.worth(links).sum(),
    )
    terms = np.array([service, stock, *constants])
    own = terms.sum() - ROUNDING * (abs(terms).sum() + gross @ design.ceiling.ravel() / 4)
    bound = model.share.workers.total(np.array([own]))[0]
    return float(bound) if 0 < bound < np.inf else 0.0


def cheapest_stock(model: Model, price: Floats) -> float:
    """The least `sum(price * stock)` over stocks within their bounds that never fall along a path.

    Each layer of stock is added at the best decisions from the first stage at which the upper bound admits it.
    In a split model, `price` and the answer are each share's terms of a sum.
    """
    design, decisions = model.design, model.design.decisions
    layers, counted = np.diff(design.upper, axis=0, prepend=design.origin[None]), model.share.owned[decisions.owner]
    subtree, best, total = model.summed(decisions.subtree_sums(price)), np.zeros_like(price), 0.0
    for stage, level in reversed(list(enumerate(decisions.levels))):
        later = model.summed(decisions.from_children(best, stage), level)
        best[level] = np.minimum(subtree[level], later) * counted[level, None]
        total += layers[stage] @ best[level].sum(0)
    return float(design.origin @ subtree[0] * counted[0] + total)


def _lowered(model: Model, weight: Floats, capacity: Floats, rows: Floats) -> tuple[Floats, Floats] | None:
    """Lower the prices of capacity and of cuts, latest orders first, until no order gains unless a rule stops it."""
    design, decisions, service = model.design, model.design.decisions, model.service
    free, changed = ~design.binding & (np.arange(len(design.origin)) < design.facilities), False
    margin = income = None

    def below(values: Floats) -> Floats:
        return model.summed(decisions.subtree_sums(values))

    together = -(-len(decisions.levels) // DEEP)  # stages at a time, which may lower prices more than is needed
    for last in range(len(decisions.levels), 0, -together):
        level = slice(decisions.levels[max(last - together, 0)].start, decisions.levels[last - 1].stop)
        if margin is None or income is None:
            rent = service.by_node(capacity * service.size)
            margin = below(design.reduced_costs(weight, rent, rows))
            income = below(-design.reduced_costs(0 * weight, rent, 0 * rows))
        loss = np.maximum(-margin[level], 0) * free
        if not model.share.workers.any(bool(loss.any())):
            continue
        cut = np.zeros(design.shape)
        cut[level] = np.minimum(ratio(loss, income[level]), 1)
        capacity = capacity * (1 - service.by_slot(_by_node(design, cut)))
        if model.share.largest((left := loss - np.maximum(income[level], 0)).max()) > 0:
            toll = below((design.rows.matrix.T @ (rows * design.is_cut)).reshape(design.shape))
            cut[level] = np.clip(ratio(left, toll[level]), 0, 1)
            rows = rows * (1 - design.is_cut * _by_node(design, cut).max(1)[design.labels.node])
        margin, changed = None, True
    return (capacity, rows) if changed else None


def _by_node(design: Design, of_orders: Floats) -> Floats:
    """Spread a number for each order of one stage to the nodes at which it serves; (nodes, facilities)."""
    stock = design.decisions.along_paths(np.add, of_orders)
    return (design.units.matrix @ stock.ravel()).reshape(design.arrived.shape).clip(0, 1)


def _cheapest_service(service: Service, weight: Floats, capacity: Floats, links: Floats, workers: Workers) -> float:
    """Every customer takes its cheapest arc, at the slot's weighted cost plus the prices of capacity and links."""
    batch = max(1, BATCH // max(len(service.supplier), 1))
    toll, source = service.charges(capacity, links)
    order = np.argsort(service.tariff, kind="stable")
    tariffs = service.tariff[order]

    def work(start: int, stop: int) -> float:
        total, known = 0.0, -1
        while start < stop:
            if tariffs[start] != known:
                arcs = np.flatnonzero(np.isfinite(service.cost[known := tariffs[start]]))
                cost, first = service.cost[known, arcs], np.flatnonzero(np.diff(service.customer[arcs], prepend=-1))
                sources, customers = source[arcs], service.customer[arcs[first]]
            part = order[start : min(start + batch, stop, int(np.searchsorted(tariffs, known, "right")))]
            price = toll[part].take(sources, axis=1)
            price += weight[part, None] * cost
            least = np.minimum.reduceat(price, first, axis=1)
            demand = service.demand[part][:, customers]
            least[(demand == 0) | np.isinf(least)] = 0
            dearest = (least * service.mandatory[customers]).max(1, initial=0)
            total += (demand * least).sum() - service.forgiven[part] @ dearest
            start += len(part)
        return total

    return float(workers.total(np.array([sum(workers.map(work, workers.share(len(weight)), least=4 * batch))]))[0])
