"""The Newton system at one iterate. With r = rows(v) and D = u / s, the direction of the variables solves

    (Q + G' D G + J' M^-1 J) dv = -gradient + G' (target / s + D (s - r)) + J' (u + M^-1 e)

where e = usage + target / u - r on the coupling rows, and each row's product s u is aimed at its target.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from msplan.engines.tree import flows, rows
from msplan.engines.tree.iterate import Iterate
from msplan.engines.tree.multifrontal import Cholesky, Pool
from msplan.engines.tree.systems import NodeSystems, Step, make_scratch
from msplan.problem.arrays import Floats
from msplan.solvers.simd import LANES, aligned

TASK = 200_000  # array entries that repay handing a task to a thread


class Newton:
    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self.workers, self.cholesky = iterate, iterate.workers, Cholesky(iterate)
        (slots, size), blocks = iterate.shape, iterate.shape[0] // LANES
        self.d_values, self._transpose = np.zeros(len(iterate.values)), rows.compress(iterate.transpose)
        activity, ratio, d_slack, d_dual = np.zeros((4, len(iterate.rows)))
        self.rows = rows.RowState(
            rows.compress(iterate.rows.matrix), iterate.rows.constant, iterate.of_risk,
            iterate.plain.start + len(iterate.plain_rows) * np.arange(blocks + 1) // blocks,
            iterate.centre, iterate.slack, iterate.dual, activity, ratio, d_slack, d_dual, np.zeros((blocks, 8)),
        )  # fmt: skip
        self.nodes = NodeSystems(
            dual=np.zeros((slots, size)),
            next_dual=iterate.by_lane(iterate.dual),
            d_dual=np.zeros((2, slots, size)),
            slack_over_dual=iterate.by_lane(self.rows.ratio),
            inverse=aligned(blocks, size * (size + 1) // 2, LANES),
            usage=np.zeros((3, slots, size)),
            report=aligned(4, slots),
            occupied=np.bincount(iterate.lane // LANES),
        )
        self._spaces = Pool(
            partial(
                make_scratch,
                size,
                iterate.mix.shape[1],
                len(iterate.flows.mix.first) > 0,
                int(np.diff(iterate.arcs.first).max()),
            )
        )

    def advance(self, step: Step) -> None:
        """Take the step along the latest direction, and eliminate the flows at the new iterate."""
        iterate, nodes = self.iterate, self.nodes
        if step.primal:
            iterate.values += step.primal * self.d_values

        def work(start: int, stop: int) -> None:
            rows.move(self.rows, iterate.values, step, start, stop)
            with self._spaces.borrow() as space:
                flows.eliminate(iterate.arcs, iterate.flows, nodes, step, space, start, stop)
            nodes.dual[start * LANES : stop * LANES] = nodes.next_dual[start * LANES : stop * LANES]

        self._on_blocks(work)

    def priced(self, duals: Floats, gradient: Floats) -> Floats:
        """rows' duals - gradient, of this rank's rows."""
        out = np.empty(len(gradient))
        self.workers.map(partial(rows.multiply, self._transpose, duals, gradient, out), range(len(out)), TASK // 4)
        return out

    def factorise(self, gradient: Floats, quadratic: Floats) -> None:
        """For an objective with this gradient, and with `quadratic` on the diagonal of its Hessian."""
        self.cholesky.factorise(quadratic, self.rows.ratio, self.nodes.inverse)
        self._gradient = gradient

    def predict(self) -> None:
        """The affine direction, which aims every product at 0."""
        self._solve(
            Step(), self.nodes.d_dual[0], partial(flows.predict, self.iterate.arcs, self.iterate.flows, self.nodes)
        )

    def correct(self, aim: float, second: float) -> None:
        step = Step(aim, second)
        self._solve(
            step, self.nodes.d_dual[1], partial(flows.correct, self.iterate.arcs, self.iterate.flows, self.nodes, step)
        )

    def _solve(self, step: Step, d_coupling: Floats, on_flows: Callable[..., None]) -> None:
        def prepare(start: int, stop: int) -> None:
            with self._spaces.borrow() as space:
                rows.prepare(self.rows, self.nodes, step, space, start, stop)

        def finish(start: int, stop: int) -> None:
            with self._spaces.borrow() as space:
                rows.finish(self.rows, self.nodes, step, self.d_values, d_coupling, space, start, stop)
                on_flows(space, start, stop)

        self._on_blocks(prepare)
        self.d_values = self.cholesky.solve(self.priced(self.rows.d_dual, self._gradient))
        self._on_blocks(finish)

    def _on_blocks(self, work: Callable[[int, int], None]) -> None:
        entries = LANES * len(self.iterate.arcs.supplier) + self.nodes.inverse[0].size
        self.workers.map(work, range(len(self.nodes.occupied)), TASK // entries)
