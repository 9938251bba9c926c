"""Take back the units of a rounded stock that pass a limit."""

import numpy as np

from msplan.model.design import Design
from msplan.model.model import Model
from msplan.problem.arrays import Floats, Ints


def within_limits(model: Model, stock: Floats, wish: Floats) -> Floats:
    """Stage by stage, put off the orders that break a rule, first those that most exceed the fractional `wish`.

    Where no order is left to put off, units are removed.
    """
    design, tree = model.design, model.instance.tree
    if design.is_cut.all():
        return stock
    stock = design.settled(stock)
    stage, done = tree.stage[design.labels.node], -1
    while (broken := design.broken(stock) & (stage > done)).any():
        done = stage[broken].min()
        for row in np.flatnonzero(broken & (stage == done)):
            _put_off(design, int(row), stock, wish)
        stock = design.settled(stock)
    return stock


def _put_off(design: Design, row: int, stock: Floats, wish: Floats) -> None:
    matrix = design.rows.matrix
    entries = slice(*matrix.indptr[row : row + 2])
    weight, (decision, column) = matrix.data[entries], np.divmod(matrix.indices[entries], design.shape[1])
    while (excess := -design.rows.constant[row] - weight @ stock[decision, column]) > design.slack[row]:
        held = stock[decision, column]
        ordered = held - np.where(decision > 0, stock[design.decisions.parent[decision], column], design.origin[column])
        free = np.flatnonzero((weight < 0) & (ordered > 0) & (column < design.facilities))
        if not len(free):
            if _remove(design, decision[weight > 0], column[weight > 0], stock, wish):
                continue
            return
        k = free[np.lexsort(((held - wish[decision, column])[free], decision[free]))[-1]]
        stock[decision[k], column[k]] -= np.clip(excess // (-2 * weight[k]), 1, ordered[k])


def _remove(design: Design, decision: Ints, column: Ints, stock: Floats, wish: Floats) -> bool:
    """Raise the one of these entries that is a removal with room, and most wished for."""
    if not design.shrinking:
        return False
    most, removes = np.zeros(design.shape), design.shrinking.removal >= 0
    removable = design.shrinking.removable(stock, design.origin, design.decisions.stage)
    most[:, design.shrinking.removal[removes]] = removable[:, removes]
    room, wanted = ((each - stock)[decision, column] for each in (most, wish))
    if not (room >= 1).any():
        return False
    k = np.where(room >= 1, wanted, -np.inf).argmax()
    stock[decision[k], column[k]] += np.clip(np.floor(wanted[k]), max(room[k] // 64, 1), room[k])
    return True
