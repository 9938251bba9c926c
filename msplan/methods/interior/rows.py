"""The solver's iterate, apart from the flows: units, thresholds, and a slack and a dual for each row."""

from typing import NamedTuple

import numpy as np

from msplan.methods.program import Program
from msplan.problem.arrays import Floats


class Rows(NamedTuple):
    """A number for each row, as views of one flat array.

    The Newton system is solved for the duals of the first three kinds, and for the slacks of the rest.
    """

    flat: Floats
    capacity: Floats  # (nodes, facilities)
    risk: Floats  # (nodes with a risk row,)
    excess: Floats  # (nodes with a risk row,)
    keep: Floats  # (decisions, facilities): no fewer units than the parent
    limit: Floats  # (decisions of the last stage, facilities)
    cut: Floats  # (decisions, rows)

    @property
    def by_dual(self) -> slice:
        return slice(0, self.capacity.size + 2 * self.risk.size)

    @property
    def by_slack(self) -> slice:
        return slice(self.by_dual.stop, None)


class Point:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.risky = np.flatnonzero(program.on_excess > 0)
        self.family = program.tree.parent[self.risky]
        self.last = program.decisions.levels[-1]
        self.size = np.where(program.size > 0, program.size, 1)[program.tree.stage]  # no route uses a size of 0
        self.unit_price = program.unit_price[program.tree.stage]
        self.units, self.thresholds = np.zeros_like(program.on_units), np.zeros_like(program.on_threshold)
        self.slack, self.dual = self.rows(), self.rows()
        self.centre = self.rows()  # each row's share of the complementarity

    def rows(self) -> Rows:
        shapes = [self.size.shape, self.risky.shape, self.risky.shape, self.units.shape]
        shapes += [self.units[self.last].shape, self.program.cuts.need.shape]
        sizes = [int(np.prod(shape)) for shape in shapes]
        flat = np.zeros(sum(sizes))
        return Rows(flat, *map(np.reshape, np.split(flat, np.cumsum(sizes)[:-1]), shapes))

    def tail(self) -> Floats:
        """The dual of each node's risk row; (nodes,)."""
        tail = np.zeros(len(self.size))
        tail[self.risky] = self.dual.risk
        return tail

    def apply(self, units: Floats, out: Rows) -> None:
        """The left-hand sides of the rows that hold only units."""
        out.keep[0] = units[0]
        np.subtract(units[1:], units[self.program.decisions.parent[1:]], out=out.keep[1:])
        np.negative(units[self.last], out=out.limit)
        np.einsum("kri,ki->kr", self.program.cuts.weight, units, out=out.cut)

    def surplus(self, out: Rows) -> None:
        """By how much the units satisfy those rows. The limit is eased, so that fixed units keep an interior."""
        self.apply(self.units, out)
        out.keep[0] -= self.program.lower
        out.limit[:] += self.program.upper + 1e-9
        out.cut[:] -= self.program.cuts.need
