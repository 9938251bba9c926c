"""The Newton system at one iterate. With r = rows(v) and D = u / s, the direction of the variables solves

    (Q + G' D G + J' M^-1 J) dv = -gradient + G' (target / s + D (s - r)) + J' (u + M^-1 e)

where e = usage + target / u - r on the coupling rows, and each row's product s u is aimed at its target.
"""

from collections.abc import Callable

import numpy as np

from msplan.problem.arrays import Floats
from msplan.solvers.simd import LANES, aligned, padded
from msplan.solvers.tree import flows
from msplan.solvers.tree.flows import NodeSystems, Scratch, Step
from msplan.solvers.tree.iterate import Iterate
from msplan.solvers.tree.multifrontal import Cholesky, Pool
from msplan.workers import Workers

TASK = 200_000  # array entries that repay handing a task to a thread


class Newton:
    def __init__(self, iterate: Iterate, workers: Workers) -> None:
        self.iterate, self.workers, self.cholesky = iterate, workers, Cholesky(iterate, workers)
        slots, rows = iterate.shape
        self.d_values, (self.d_slack, self.d_dual, self.ratio) = (
            np.zeros(len(iterate.values)),
            np.zeros((3, len(iterate.rows))),
        )
        self.activity = np.zeros(len(iterate.rows))
        self.nodes = NodeSystems(
            dual=np.zeros((slots, rows)),
            next_dual=iterate.by_slot(iterate.dual),
            d_dual=np.zeros((2, slots, rows)),
            slack_over_dual=iterate.by_slot(self.ratio),
            inverse=aligned(slots, rows, padded(rows)),
            usage=np.zeros((3, slots, rows)),
            report=aligned(4, slots),
            occupied=np.bincount(iterate.slot // LANES),
        )
        degree, twice = int(np.diff(iterate.arcs.first).max()), padded(2 * rows)
        self._spaces = Pool(
            lambda: Scratch(
                aligned(4, rows, LANES), aligned(2, rows, LANES), aligned(8, degree, LANES), aligned(rows, rows, LANES),
                aligned(twice, twice), np.zeros(rows, np.int64), aligned(twice),
            )
        )  # fmt: skip

    def eliminate(self, pending: Step) -> None:
        """Move the flows by the step that the rest of the iterate has taken, and eliminate them."""
        iterate, coupling, plain = self.iterate, self.iterate.coupling, self.iterate.plain
        np.divide(iterate.slack[coupling], iterate.dual[coupling], out=self.ratio[coupling])
        np.divide(iterate.dual[plain], iterate.slack[plain], out=self.ratio[plain])
        self._on_flows(flows.eliminate, pending)
        self.nodes.dual[:] = self.nodes.next_dual
        self.activity = iterate.rows(iterate.values)

    def factorise(self, linear: Floats, quadratic: Floats) -> None:
        """For the objective `linear . v + quadratic . v**2 / 2`."""
        self.cholesky.factorise(quadratic, self.ratio, self.nodes.inverse)
        self._gradient = linear + quadratic * self.iterate.values

    def predict(self) -> None:
        """The affine direction, which aims every product at 0."""
        self._solve(np.zeros_like(self.d_dual), self.nodes.usage[0], self.nodes.d_dual[0])
        self._on_flows(flows.predict)

    def correct(self, aim: float, second: float) -> None:
        target = aim * self.iterate.centre - second * self.d_slack * self.d_dual
        self._solve(target, np.tensordot([1.0, aim, second], self.nodes.usage, 1), self.nodes.d_dual[1])
        self._on_flows(flows.correct, Step(aim, second))

    def _solve(self, target: Floats, usage: Floats, d_coupling: Floats) -> None:
        iterate, coupling, plain, ratio = self.iterate, self.iterate.coupling, self.iterate.plain, self.ratio
        slack, dual, d_slack, d_dual = iterate.slack, iterate.dual, self.d_slack, self.d_dual
        target[coupling] /= dual[coupling]
        target[plain] /= slack[plain]
        excess = usage + iterate.by_slot(target) - iterate.by_slot(self.activity)
        residual = self.activity[plain] - slack[plain]

        # First the duals that a full step would reach if the variables stood still.
        self._apply_inverse(excess, iterate.by_slot(d_dual))
        d_dual[coupling] += dual[coupling]
        np.subtract(target[plain], ratio[plain] * residual, out=d_dual[plain])
        self.d_values = self.cholesky.solve(iterate.transpose @ d_dual - self._gradient)

        moved = iterate.rows.matrix @ self.d_values
        self._apply_inverse(excess - iterate.by_slot(moved), d_coupling)
        d_dual[coupling] = d_coupling.ravel()
        d_slack[coupling] = target[coupling] - ratio[coupling] * d_dual[coupling] - slack[coupling]
        np.add(moved[plain], residual, out=d_slack[plain])
        d_dual[plain] -= ratio[plain] * moved[plain] + dual[plain]

    def _apply_inverse(self, vectors: Floats, out: Floats) -> None:
        self._spread(flows.apply_inverse, (self.nodes, vectors, out), self.nodes.inverse[0].size // 4)

    def _on_flows(self, kernel: Callable[..., None], *step: Step) -> None:
        arcs = self.iterate.arcs
        self._spread(
            kernel, (arcs, self.iterate.flows, self.nodes, *step), len(arcs.supplier) + self.nodes.inverse[0].size
        )

    def _spread(self, kernel: Callable[..., None], arguments: tuple[object, ...], entries: int) -> None:
        def work(start: int, stop: int) -> None:
            with self._spaces.borrow() as space:
                kernel(*arguments, space, start, stop)

        self.workers.map(work, range(len(self.nodes.occupied)), TASK // (LANES * max(entries, 1)))
