"""The extensive form as one sparse matrix, with a copy of each variable for each node."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from msplan.methods.program import Program
from msplan.problem.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Matrix:
    """Minimise `objective @ x + offset`, with the entries stored column by column."""

    objective: Floats
    offset: float
    column_lower: Floats
    column_upper: Floats
    row_lower: Floats
    row_upper: Floats
    starts: Ints
    rows: Ints
    values: Floats
    columns_of: dict[str, Ints]  # units, which come first, then flows, thresholds and excess
    rows_of: dict[str, Ints]  # demand, capacity, keep, risk and cut
    routes: tuple[Ints, ...]  # each flow's node, facility and customer; one facility past the last is shortage
    risky: Ints  # the nodes that have a risk row and an excess


class Builder:
    """Collects named blocks of columns and rows, and the entries between them."""

    def __init__(self) -> None:
        self.columns_of: dict[str, Ints] = {}
        self.rows_of: dict[str, Ints] = {}
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[list[np.ndarray]] = []

    def columns(self, name: str, cost: ArrayLike, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf) -> Ints:
        self.columns_of[name] = self._block(self._columns, cost, lower, upper)
        return self.columns_of[name]

    def rows(self, name: str, lower: ArrayLike, upper: ArrayLike = np.inf) -> Ints:
        self.rows_of[name] = self._block(self._rows, lower, upper)
        return self.rows_of[name]

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        parts = [part.ravel() for part in np.broadcast_arrays(rows, columns, values)]
        self._entries.append([part[parts[2] != 0] for part in parts])

    def finish(self, offset: float, routes: tuple[Ints, ...], risky: Ints) -> Matrix:
        objective, column_lower, column_upper = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        order = np.argsort(columns, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(columns, minlength=len(objective)))]
        return Matrix(
            objective, offset, column_lower, column_upper, row_lower, row_upper, starts, rows[order], values[order],
            self.columns_of, self.rows_of, routes, risky,
        )  # fmt: skip

    @staticmethod
    def _block(blocks: list[Floats], *parts: ArrayLike) -> Ints:
        arrays = np.broadcast_arrays(*parts)
        first = sum(block.shape[1] for block in blocks)
        blocks.append(np.array([array.ravel() for array in arrays], float))
        return first + np.arange(arrays[0].size).reshape(arrays[0].shape)


def extensive_matrix(program: Program) -> Matrix:
    tree, decisions, sites = program.tree, program.decisions, len(program.lower)
    n, i, j = routes = np.nonzero(np.isfinite(program.cost)[tree.stage] & (program.demand > 0)[:, None])
    price, real = program.cost[tree.stage[n], i, j], i < sites
    risky = np.flatnonzero(program.on_excess > 0)
    build = Builder()

    units = build.columns("units", program.on_units, program.lower, program.upper)
    flows = build.columns("flows", program.on_service[n] * price)
    thresholds = build.columns("thresholds", program.on_threshold)
    excess = build.columns("excess", program.on_excess[risky])
    held = units[decisions.of_node]

    build.put(build.rows("demand", program.demand, program.demand)[n, j], flows, 1.0)

    capacity = build.rows("capacity", np.zeros(held.shape))
    build.put(capacity, held, program.size[tree.stage])
    build.put(capacity[n[real], i[real]], flows[real], -1.0)

    keep = build.rows("keep", np.zeros(units[1:].shape))
    build.put(keep, units[1:], 1.0)
    build.put(keep, units[decisions.parent[1:]], -1.0)

    risk = np.full(len(tree), -1)
    risk[risky] = build.rows("risk", np.zeros(len(risky)))
    build.put(risk[risky], excess, 1.0)
    build.put(risk[risky], thresholds[tree.parent[risky]], 1.0)
    build.put(risk[risky, None], held[risky], -program.unit_price[tree.stage[risky]])
    build.put(risk[n], flows, np.where(risk[n] >= 0, -price, 0))

    build.put(build.rows("cut", program.cuts.need)[:, :, None], units[:, None], program.cuts.weight)
    return build.finish(program.offset, routes, risky)
