"""The solver's rows, and an iterate on them: the variables v, a slack s and a dual u for each row, and the flows.

The *coupling rows* hold flows: J v + j - usage(y) >= 0. A slot has one for each supplier's capacity, one for each
link and, last, its ceiling. The *plain rows* G v + g >= 0 hold none: they are the program's rows and the variables'
bounds.

Slots are worked on LANES at a time, so those with the same costs are padded to whole blocks. A slot's place among them
is its *lane*. Whatever a lane lacks, its rows stand as 1 >= 0. Without periods, a slot is simply a node.
"""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import sparse

from msplan.engines.tree.periods import by_slot
from msplan.model.affine import Affine
from msplan.model.program import Program
from msplan.problem.arrays import Floats, Ints, Places, runs, starts
from msplan.solvers.simd import LANES, aligned, padded
from msplan.workers import Workers

GROUP = 48  # customers whose links are summed in one sweep
EASED = 1e-9  # every plain row is eased by this, so that fixed variables keep an interior


class Arcs(NamedTuple):
    """The list of arcs. A group is up to GROUP neighbouring customers that have the same suppliers.

    Where there are links, the kernels take the service's sources for the suppliers, and `Mix` leads to the rows.
    """

    supplier: Annotated[Places, "arcs"]
    first: Annotated[Places, "customers + 1"]  # each customer's arcs start here
    groups: Annotated[Ints, "_"]  # each group's customers start here
    cost: Annotated[Floats, "_, arcs"]  # c by tariff, and 0 where closed


class Mix(NamedTuple):
    """A, by which the rows' usage is A (the sources' loads, and then the cost). It is empty where A is the identity."""

    first: Annotated[Ints, "{0, sources + 1}"]  # each source's entries start here
    row: Annotated[Ints, "_entries"]
    value: Annotated[Floats, "_entries"]


class FlowState(NamedTuple):
    """The flows and the demand rows' duals, with the LANES slots of a block on the last axis.

    A flow that is 0 is closed, and stays so. Reduced costs z = weight * c + price - value are never stored.
    """

    tariff: Annotated[Ints, "blocks"]
    demand: Annotated[Floats, "blocks, customers, LANES"]  # d
    flow: Annotated[Floats, "blocks, arcs, LANES"]  # y
    value: Annotated[Floats, "blocks, customers, LANES"]
    d_value: Annotated[Floats, "2, blocks, customers, LANES"]  # its predictor and corrector directions
    centre: Annotated[Floats, "blocks, LANES"]  # times demand: a flow's weight on the central path
    on_service: Annotated[Floats, "blocks, LANES"]
    has_ceiling: Annotated[Floats, "blocks, LANES"]  # 1 or 0
    mix: Mix


class Iterate:
    def __init__(self, program: Program, workers: Workers) -> None:
        self.given, (program, links, self.sums) = len(program), by_slot(program)
        self.workers = workers if program.shared.any() else workers.local()
        self.shared = np.flatnonzero(program.shared[program.variables.owner])  # every rank has these variables
        self.program, service, variables, count = program, program.service, program.variables, len(program)
        changes = np.r_[True, (service.cost[1:] != service.cost[:-1]).any(1)]
        same, stretch = np.unique(np.cumsum(changes)[service.tariff], return_inverse=True)
        order, sizes = np.argsort(stretch, kind="stable"), np.bincount(stretch)
        self.stretches = [order[run] for run in runs(stretch[order])]
        blocks = np.array([padded(size) for size in sizes]) // LANES
        self.lane = np.argsort(order) + np.r_[0, np.cumsum(blocks * LANES - sizes)][stretch]
        self.suppliers = service.facilities + int(not service.mandatory.all())
        self.shape = int(blocks.sum()) * LANES, self.suppliers + len(service.links) + 1  # of the coupling rows
        self.limits = self._limits(links)  # the J v + j of each slot's suppliers and links, as far as any has variables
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
        self.arcs, self.mix = _arcs(program), self._mix()
        customers, tariff = service.demand.shape[1], np.repeat(np.flatnonzero(changes)[same - 1], blocks)
        listed = self.mix.tocsc() if len(service.links) else sparse.csc_array((0, 0))
        self.flows = FlowState(
            tariff=tariff,
            demand=self.in_lanes(service.demand),
            flow=aligned(len(tariff), len(service.supplier), LANES),
            value=aligned(len(tariff), customers, LANES),
            d_value=aligned(2, len(tariff), customers, LANES),
            centre=aligned(len(tariff), LANES),
            on_service=self.in_lanes(program.on_service),
            has_ceiling=self.in_lanes(program.has_ceiling),
            mix=Mix(
                listed.indptr[: len(listed.indptr) * bool(listed.nnz)].astype(np.int64),
                listed.indices.astype(np.int64),
                listed.data,
            ),
        )

    def summed(self, vector: Floats) -> Floats:
        """From each rank's terms for the variables to their sums, in place."""
        vector[self.shared] = self.workers.total(vector[self.shared])
        return vector

    def by_lane(self, rows: np.ndarray) -> np.ndarray:
        """A view of the coupling rows' entries; (lanes, rows)."""
        return rows[self.coupling].reshape(self.shape)

    def in_lanes(self, values: np.ndarray) -> Floats:
        """(slots, ...) in, (blocks, ..., LANES) out."""
        lanes = aligned(self.shape[0] // LANES, *values.shape[1:], LANES)
        np.moveaxis(lanes, -1, 1)[self.lane // LANES, self.lane % LANES] = values
        return lanes

    def _limits(self, links: Affine) -> Affine:
        program, service = self.program, self.program.service
        if not len(links):
            return program.capacity
        own = np.arange(len(program.capacity) + len(links))
        none = np.full((service.slots, self.suppliers - service.facilities), -1)
        order = np.c_[
            own[: len(program.capacity)].reshape(service.slots, -1),
            none,
            own[len(program.capacity) :].reshape(service.slots, -1),
        ]
        return Affine.stack([program.capacity, links, Affine.zeros(1, len(program))], len(program))[order.ravel()]

    def _coupling_rows(self) -> Affine:
        program, service, facilities = self.program, self.program.service, self.program.service.facilities
        source, own = np.full(self.shape, -1), np.arange(len(self.limits)).reshape(service.slots, -1)
        source[self.lane, : own.shape[1]] = own
        source[self.lane, :facilities] = np.where(service.size > 0, own[:, :facilities], -1)
        source[self.lane, facilities : self.suppliers] = -1
        source[self.lane, -1] = np.where(program.has_ceiling, own.size + np.arange(len(own)), -1)
        rows = Affine.stack([self.limits, program.ceiling, Affine.zeros(1, len(program)) + 1], len(program))
        rows = rows[source.ravel()]
        if self.suppliers > facilities:  # shortage is a supplier that never runs out
            rows.constant.reshape(self.shape)[self.lane, facilities] += 2 * service.demand.sum(1)
        return rows

    def _mix(self) -> sparse.csr_array:
        """A; (rows, sources + 1)."""
        service = self.program.service
        if not len(service.links):
            return sparse.eye_array(self.shape[1], format="csr")
        _, supplier, usage = service.sources
        own = sparse.csr_array(
            (np.ones(len(supplier)), (supplier, np.arange(len(supplier)))), (self.suppliers, len(supplier))
        )
        return sparse.block_diag([sparse.vstack([own, usage]), [[1.0]]], format="csr")


def _arcs(program: Program) -> Arcs:
    service = program.service
    first = starts(service.customer, service.demand.shape[1])
    supplier = service.sources[0] if len(service.links) else service.supplier
    lists, groups = [each.tobytes() for each in np.split(supplier, first[1:-1])], [0]
    for j in range(1, len(lists) + 1):
        if j == len(lists) or j - groups[-1] == GROUP or lists[j] != lists[j - 1]:
            groups.append(j)
    cost = np.ascontiguousarray(np.where(np.isfinite(service.cost), service.cost, 0))
    return Arcs(supplier.astype(np.uint32), first.astype(np.uint32), np.array(groups), cost)
