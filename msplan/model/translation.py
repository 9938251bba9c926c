"""Between the model's stock and prices, and the values and duals of its whole program."""

import numpy as np

from msplan.model.model import Model, Prices
from msplan.model.program import Duals, Program
from msplan.problem.arrays import Bools, Floats, ratio


def stock_of(model: Model, program: Program, values: Floats) -> Floats:
    """The program's `values`, or the design's alone, as a stock (decisions, columns) that never falls."""
    design, variables = model.design, program.variables
    stock = np.tile(design.origin, (len(design.decisions), 1))
    stock.reshape(-1)[variables.source[variables.whole]] = values[: variables.whole.sum()]
    return design.decisions.along_paths(np.maximum, np.clip(stock, design.origin, design.ceiling))


def stock_to_round(model: Model, program: Program, values: Floats, vanishing: Bools | None) -> Floats:
    """The stock without its `vanishing` orders, whose capacity goes to the decision's other orders.

    They cost next to nothing, but would have a planner open sites for a unit or two.
    """
    design, stock, variables = model.design, stock_of(model, program, values), program.variables
    if vanishing is None:
        return stock
    gone = np.zeros(design.shape, bool)
    gone.reshape(-1)[variables.source[variables.whole]] = vanishing[variables.whole]
    facilities, sizes = slice(design.facilities), model.service.size[design.decisions.first_node]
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
    risk = risk._replace(kinds=risk.kinds[2:], kind=risk.kind - 2)
    return np.r_[
        stock.ravel()[variables.source[variables.whole]], model.risk.variables(risk, node_cost / program.scale.money)
    ]


def prices_of(model: Model, program: Program, duals: Duals) -> Prices:
    """The program's duals in the instance's units."""
    (money, amount), tail, own = program.scale, duals.ceiling.copy(), slice(len(model.design.rows))
    passed = program.row_labels.are("tail")
    tail[program.row_labels.node[passed]] = duals.rows[passed]
    return Prices(tail, duals.capacity * (money / amount), duals.rows[own] / program.row_scale[own] * money)


def duals_of(model: Model, program: Program, prices: Prices) -> Duals:
    """The duals that prove the bound of `prices`: those of the rows "keep" take up the stock's reduced costs."""
    design, (money, amount), labels, variables = model.design, program.scale, program.row_labels, program.variables
    tail, rows, own = model.risk.allowed(prices.tail), np.zeros(len(program.rows)), slice(len(design.rows))
    ceiling = np.maximum(model.risk.weights(tail) - program.on_service, 0) * program.has_ceiling
    rows[own] = prices.rows * program.row_scale[own] / money
    rows[labels.are("tail")] = tail[labels.node[labels.are("tail")]]
    duals = Duals(rows, prices.capacity * (amount / money), ceiling)
    reduced = np.zeros(design.shape)
    reduced.reshape(-1)[variables.source[variables.whole]] = (variables.objective - charges(program, duals))[
        variables.whole
    ]
    for stage, level in reversed(list(enumerate(design.decisions.levels))):
        reduced[level] += design.decisions.from_children(np.maximum(reduced, 0), stage)  # the upper bound pays a loss
    keep = labels.are("keep")
    rows[keep] = np.maximum(reduced[design.decisions.of_node[labels.node[keep]], labels.item[keep]], 0)
    return duals


def charges(program: Program, duals: Duals) -> Floats:
    """What the duals pay for one more of each variable."""
    paid = program.rows.matrix.T @ duals.rows + program.capacity.matrix.T @ duals.capacity.ravel()
    return paid + program.ceiling.matrix.T @ duals.ceiling
