"""Between the model's stock and prices, and the values and duals of a program."""

import numpy as np

from msplan.model.design import COLUMN_KINDS
from msplan.model.model import Model, Prices
from msplan.model.program import Duals, Program, Relaxed
from msplan.problem.arrays import Floats, ratio
from msplan.workers import SERIAL, Workers


def stock_of(model: Model, program: Program, values: Floats) -> Floats:
    """The whole program's `values`, or the design's alone, as a stock (decisions, columns) that never falls."""
    design, variables = model.design, program.variables
    stock = np.zeros(design.shape)
    stock.reshape(-1)[variables.source[variables.whole]] = values[: variables.whole.sum()]
    return _rising(model, stock)


def _rising(model: Model, stock: Floats) -> Floats:
    design = model.design
    return design.decisions.along_paths(np.maximum, np.clip(stock, design.origin, design.ceiling))


def stock_to_round(model: Model, program: Program, relaxed: Relaxed, workers: Workers = SERIAL) -> Floats:
    """The stock of all `workers`' programs without its vanishing orders, whose capacity goes to the other orders.

    They cost next to nothing, but would have a planner open sites for a unit or two.
    """
    design, variables = model.design, program.variables
    mass = (program.owned[variables.owner] if relaxed.mass is None else relaxed.mass)[variables.whole]

    def total(values: np.ndarray) -> Floats:
        flat = np.zeros(design.ceiling.size)
        flat[variables.source[variables.whole]] = mass * values[variables.whole]
        return model.summed(workers.total(flat).reshape(design.shape))

    stock = _rising(model, ratio(total(relaxed.values), total(variables.whole)))
    if relaxed.vanishing is None:
        return stock
    gone = total(~relaxed.vanishing) == 0
    service, facilities = model.service, slice(design.facilities)
    sizes = service.by_node(service.size, np.maximum)[design.decisions.first_node]
    if len(service.links):  # units of equal size need not stand in for each other
        return stock
    for level in design.decisions.levels:
        held = stock[design.decisions.parent[level], facilities] if level.start else design.origin[facilities]
        orders, size = stock[level, facilities] - held, np.where(sizes[level] > 0, sizes[level], sizes.max(0))
        kept = np.where(gone[level, facilities], 0, np.maximum(orders, 0))
        stock[level, facilities] = (
            held + kept * ratio(np.maximum((orders * size).sum(1), 0), (kept * size).sum(1))[:, None]
        )
    return stock


def values_of(model: Model, program: Program, stock: Floats, node_cost: Floats) -> Floats:
    """A plan as values of the program's variables."""
    variables = program.variables
    risk = program.variable_labels.take(~variables.whole)
    risk = risk._replace(kinds=risk.kinds[len(COLUMN_KINDS) :], kind=risk.kind - len(COLUMN_KINDS))
    return np.r_[
        stock.ravel()[variables.source[variables.whole]], model.risk.variables(risk, node_cost / program.scale.money)
    ]


def no_prices(model: Model) -> Prices:
    service = model.service
    return Prices._make(
        np.zeros(shape)
        for shape in (len(model.risk.tree), service.size.shape, len(model.design.rows), service.links.level.shape)
    )


def prices_of(model: Model, program: Program, duals: Duals, elsewhere: Prices | None = None) -> Prices:
    """The duals in the instance's units. Where the program owns no row, they are those of `elsewhere`, or 0."""
    (money, amount), labels, own = program.scale, program.row_labels, slice(len(program.rules))
    tail, capacity, rows, links = map(np.array, elsewhere) if elsewhere else no_prices(model)
    direct = program.has_ceiling & ~(model.risk.nested & (program.tree.stage > 1))
    tail[model.share.nodes[program.nodes[direct]]] = duals.ceiling[direct]
    tail[labels.node[labels.are("tail")]] = duals.rows[labels.are("tail")]
    owned = program.service.by_slot(program.owned)
    for whole, part in ((capacity, duals.capacity), (links, duals.links)):
        whole[program.slots[owned]] = part[owned] * (money / amount)
    rows[program.rules] = duals.rows[own] / program.row_scale[own] * money
    return Prices(tail, capacity, rows, links)


def duals_of(model: Model, program: Program, prices: Prices) -> Duals:
    """The duals that prove the bound of `prices`: those of the rows "keep" take up the stock's reduced costs."""
    design, (money, amount), labels, nodes = model.design, program.scale, program.row_labels, program.nodes
    tail, rows, own = model.risk.allowed(prices.tail), np.zeros(len(program.rows)), slice(len(program.rules))
    weight = model.risk.weights(tail)
    rows[own] = prices.rows[program.rules] * program.row_scale[own] / money
    rows[labels.are("tail")] = tail[labels.node[labels.are("tail")]]
    reduced = (
        design.reduced_costs(weight, model.service.by_node(prices.capacity * model.service.size), prices.rows) / money
    )
    for stage, level in reversed(list(enumerate(design.decisions.levels))):
        reduced[level] += design.decisions.from_children(np.maximum(reduced, 0), stage)  # the upper bound pays a loss
    keep = labels.are("keep")
    rows[keep] = np.maximum(reduced[design.decisions.of_node[labels.node[keep]], labels.item[keep]], 0)
    ceiling = np.maximum(weight[nodes] - program.on_service, 0) * program.has_ceiling
    capacity, links = (each[program.slots] * (amount / money) for each in (prices.capacity, prices.links))
    return Duals(rows, capacity, ceiling, links)


def charges(program: Program, duals: Duals) -> Floats:
    """What the duals pay for one more of each variable."""
    paid = program.rows.matrix.T @ duals.rows + program.capacity.matrix.T @ duals.capacity.ravel()
    return paid + program.ceiling.matrix.T @ duals.ceiling
