"""The solver's rows, and an iterate on them: the variables v, a slack s and a dual u for each row, and the flows.

The *coupling rows* hold flows: J v + j - usage(y) >= 0. A node has one for each supplier's capacity and, last, its
ceiling. The *plain rows* G v + g >= 0 hold none: they are the program's rows and the variables' bounds.

Nodes are worked on LANES at a time, so each stretch of stages with the same costs is padded to whole blocks.
A node's place among them is its *slot*. Whatever a slot lacks, its rows stand as 1 >= 0.
"""

from typing import Annotated, NamedTuple

import numpy as np

from msplan.model.affine import Affine
from msplan.model.program import Program
from msplan.problem.arrays import Floats, Ints, Places, runs, starts
from msplan.solvers.simd import LANES, aligned, padded
from msplan.workers import Workers

GROUP = 24  # customers whose links are summed in one sweep
EASED = 1e-9  # every plain row is eased by this, so that fixed variables keep an interior


class Arcs(NamedTuple):
    """The list of arcs. A group is up to GROUP neighbouring customers that have the same suppliers."""

    supplier: Annotated[Places, "arcs"]
    first: Annotated[Places, "customers + 1"]  # each customer's arcs start here
    groups: Annotated[Ints, "_"]  # each group's customers start here
    cost: Annotated[Floats, "_, arcs"]  # c by stage, and 0 where closed


class FlowState(NamedTuple):
    """The flows and the demand rows' duals, with the LANES nodes of a block on the last axis.

    A flow that is 0 is closed, and stays so. Reduced costs z = weight * c + price - value are never stored.
    """

    stage: Annotated[Ints, "blocks"]
    demand: Annotated[Floats, "blocks, customers, LANES"]  # d
    flow: Annotated[Floats, "blocks, arcs, LANES"]  # y
    value: Annotated[Floats, "blocks, customers, LANES"]
    d_value: Annotated[Floats, "2, blocks, customers, LANES"]  # its predictor and corrector directions
    centre: Annotated[Floats, "blocks, LANES"]  # times demand: a flow's weight on the central path
    on_service: Annotated[Floats, "blocks, LANES"]
    has_ceiling: Annotated[Floats, "blocks, LANES"]  # 1 or 0


class Iterate:
    def __init__(self, program: Program, workers: Workers) -> None:
        self.workers = workers if program.shared.any() else workers.local()
        self.shared = np.flatnonzero(program.shared[program.variables.owner])  # every rank has these variables
        self.program, service, variables, count = program, program.service, program.variables, len(program)
        changes = np.r_[True, (service.cost[1:] != service.cost[:-1]).any(1)][: program.tree.stages]
        stretch = (np.cumsum(changes) - 1)[service.stage]
        self.stretches, sizes = runs(stretch), np.bincount(stretch)
        blocks = np.array([padded(size) for size in sizes]) // LANES
        self.slot = np.arange(len(stretch)) + np.r_[0, np.cumsum(blocks * LANES - sizes)][stretch]
        self.suppliers = service.facilities + int(not service.mandatory.all())
        self.shape = int(blocks.sum()) * LANES, self.suppliers + 1  # of the coupling rows
        self.coupling, self.plain = slice(0, self.shape[0] * self.shape[1]), slice(self.shape[0] * self.shape[1], None)

        lower, upper = np.flatnonzero(variables.needs_lower), np.flatnonzero(variables.needs_upper)
        bounds = [
            Affine.variables(lower, count) - variables.lower[lower],
            -Affine.variables(upper, count) + variables.upper[upper],
        ]
        self.plain_rows = Affine.stack([program.rows, *bounds], count) + EASED
        self.host = np.r_[program.host, variables.owner[lower], variables.owner[upper]]
        self.rows = Affine.stack([self._coupling_rows(), self.plain_rows], count)
        self.transpose = self.rows.matrix.T.tocsr()
        # The rows that keep the stock from falling, and those that hold a variable of the risk.
        self.orders = self.plain.start + np.flatnonzero(np.r_[program.row_labels.are("keep"), variables.whole[lower]])
        self.of_risk = self.rows.largest(~variables.whole[self.rows.matrix.indices])

        self.values = np.zeros(count)
        self.slack, self.dual, self.centre = np.zeros((3, len(self.rows)))
        self.arcs = _arcs(program)
        customers, stage = service.demand.shape[1], np.repeat(np.flatnonzero(changes), blocks)
        self.flows = FlowState(
            stage=stage,
            demand=self.in_lanes(service.demand),
            flow=aligned(len(stage), len(service.supplier), LANES),
            value=aligned(len(stage), customers, LANES),
            d_value=aligned(2, len(stage), customers, LANES),
            centre=aligned(len(stage), LANES),
            on_service=self.in_lanes(program.on_service),
            has_ceiling=self.in_lanes(program.has_ceiling),
        )

    def summed(self, vector: Floats) -> Floats:
        """From each rank's terms for the variables to their sums, in place."""
        vector[self.shared] = self.workers.total(vector[self.shared])
        return vector

    def by_slot(self, rows: np.ndarray) -> np.ndarray:
        """A view of the coupling rows' entries; (slots, suppliers + 1)."""
        return rows[self.coupling].reshape(self.shape)

    def in_lanes(self, values: np.ndarray) -> Floats:
        """(nodes, ...) in, (blocks, ..., LANES) out."""
        lanes = aligned(self.shape[0] // LANES, *values.shape[1:], LANES)
        np.moveaxis(lanes, -1, 1)[self.slot // LANES, self.slot % LANES] = values
        return lanes

    def _coupling_rows(self) -> Affine:
        program, facilities = self.program, self.program.service.facilities
        source = np.full(self.shape, -1)
        own = np.arange(len(program.capacity)).reshape(-1, facilities)
        source[self.slot, :facilities] = np.where(program.service.size > 0, own, -1)
        source[self.slot, -1] = np.where(program.has_ceiling, own.size + np.arange(len(own)), -1)
        rows = Affine.stack([program.capacity, program.ceiling, Affine.zeros(1, len(program)) + 1], len(program))
        rows = rows[source.ravel()]
        if self.suppliers > facilities:  # shortage is a supplier that never runs out
            rows.constant.reshape(self.shape)[self.slot, facilities] += 2 * program.service.demand.sum(1)
        return rows


def _arcs(program: Program) -> Arcs:
    service = program.service
    first = starts(service.customer, service.demand.shape[1])
    lists, groups = [each.tobytes() for each in np.split(service.supplier, first[1:-1])], [0]
    for j in range(1, len(lists) + 1):
        if j == len(lists) or j - groups[-1] == GROUP or lists[j] != lists[j - 1]:
            groups.append(j)
    cost = np.ascontiguousarray(np.where(np.isfinite(service.cost), service.cost, 0))
    return Arcs(service.supplier.astype(np.uint32), first.astype(np.uint32), np.array(groups), cost)
