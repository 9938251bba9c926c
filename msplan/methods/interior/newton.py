"""The Newton system at one iterate: its right-hand sides in NumPy, and its solution by the kernels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from msplan.methods.interior import nodes, sweep
from msplan.methods.interior.rows import Point
from msplan.methods.interior.state import aligned, allocate
from msplan.problem.arrays import Floats, sum_by
from msplan.structure.team import Team

TASK = 200_000  # array entries that repay handing a task to a thread


class Step(NamedTuple):
    aim: float = 0.0  # the complementarity aimed at
    second: float = 0.0  # how much of the predictor's second-order term the corrector takes
    primal: float = 0.0
    dual: float = 0.0


class Newton:
    def __init__(self, point: Point, team: Team) -> None:
        self.point, self.program, self.team = point, point.program, team
        self.flow, self.node, self.system = allocate(point.program)
        self.sites, (_, self.clients, self.width) = point.size.shape[1], self.flow.amount.shape
        self.d_slack, self.d_dual, self.goal, self.ratio, self.residual = (point.rows() for _ in range(5))

    def eliminate(self, pending: Step) -> None:
        """Move the flows by the step that the rest of the point has taken, and eliminate them."""
        point, flow, node, ratio = self.point, self.flow, self.node, self.ratio
        np.divide(point.slack.flat[ratio.by_dual], point.dual.flat[ratio.by_dual], out=ratio.flat[ratio.by_dual])
        np.divide(point.dual.flat[ratio.by_slack], point.slack.flat[ratio.by_slack], out=ratio.flat[ratio.by_slack])
        node.give[:, : self.sites] = ratio.capacity
        node.risk_give[:] = np.inf
        node.risk_give[point.risky] = ratio.risk + ratio.excess
        self._nodes(
            lambda work, *span: nodes.prepare(flow, node, *pending, work, aligned(self.clients, self.width), *span)
        )

    def factor(self, linear: Floats, quadratic: Floats) -> None:
        """Factor the system in units and thresholds, whose objective has the given extra terms."""
        point, program, node, system, sites = self.point, self.program, self.node, self.system, self.sites
        count = point.units.size
        system.tie[:, :sites] = self.ratio.keep
        system.diagonal[:, :sites] = quadratic[:count].reshape(-1, sites)
        system.diagonal[point.last, :sites] += self.ratio.limit
        system.cut_stiffness[:] = self.ratio.cut
        system.pull[:] = quadratic[count:]
        self._decisions(
            lambda work, *span: sweep.factor(node, system, work, aligned(1, sites, self.width), *span),
            -1,
            1 + sites / 8,
        )
        # What the predictor and the corrector share of their right-hand sides.
        point.surplus(self.residual)
        self.residual.flat[self.residual.by_slack] -= point.slack.flat[self.residual.by_slack]
        held = point.units[program.decisions.of_node]
        self.capacity, self.overrun = point.size * held, np.einsum("ni,ni->n", point.unit_price, held)
        self.overrun[point.risky] -= point.thresholds[point.family]
        extra = linear + quadratic * np.r_[point.units.ravel(), point.thresholds]
        self.force = program.decisions.total(
            point.size * point.dual.capacity - point.tail()[:, None] * point.unit_price
        )
        self.force -= program.on_units + extra[:count].reshape(-1, sites)
        self.threshold_force = sum_by(point.family, point.dual.risk, len(point.thresholds))
        self.threshold_force -= program.on_threshold + extra[count:]

    def predict(self) -> None:
        flow, node, system = self.flow, self.node, self.system
        self.goal.flat[:] = 0
        self._solve(flow.load[0], flow.service[0], flow.d_weight[0])
        self._nodes(lambda *given: nodes.predict(flow, node, system.d_units, *given))
        self._recover(0)

    def correct(self, aim: float, second: float) -> None:
        flow, node, system = self.flow, self.node, self.system
        self.goal.flat[:] = aim * self.point.centre.flat - second * self.d_slack.flat * self.d_dual.flat
        blend = np.array([1.0, aim, second])
        self._solve(np.tensordot(blend, flow.load, 1), blend @ flow.service, flow.d_weight[1])
        self._nodes(lambda *given: nodes.correct(flow, node, system.d_units, aim, second, *given))
        self._recover(1)

    def _solve(self, load: Floats, service: Floats, d_weight: Floats) -> None:
        """The direction of the units, thresholds and tail weights that takes each row's product to its goal."""
        point, node, system, goal, sites = self.point, self.node, self.system, self.goal, self.sites
        goal.flat[goal.by_dual] /= point.dual.flat[goal.by_dual]
        goal.flat[goal.by_slack] /= point.slack.flat[goal.by_slack]
        goal.flat[goal.by_slack] -= self.ratio.flat[goal.by_slack] * self.residual.flat[goal.by_slack]
        node.overload[:, :sites] = load[:, :sites] + goal.capacity - self.capacity
        node.overrun[:] = service + self.overrun
        node.overrun[point.risky] += goal.risk - goal.excess
        force = self.force + goal.keep + np.einsum("kr,kri->ki", goal.cut, self.program.cuts.weight)
        force[point.last] -= goal.limit
        force[: point.last.start] -= sum_by(self.program.decisions.parent[1:], goal.keep[1:], point.last.start)
        system.d_units[:, :sites], system.d_threshold[:] = force, self.threshold_force
        self._nodes(lambda _, *span: nodes.press(node, *span), 0.25)
        self._decisions(lambda *given: sweep.ascend(node, system, *given), -1)
        self._decisions(lambda *given: sweep.descend(node, system, d_weight, *given), 1)

    def _recover(self, which: int) -> None:
        """The directions of the slacks and duals."""
        point, d_slack, d_dual, goal, ratio = self.point, self.d_slack, self.d_dual, self.goal.flat, self.ratio.flat
        d_dual.capacity[:] = self.flow.d_price[which, :, : self.sites]
        d_dual.risk[:] = self.flow.d_weight[which, point.risky]
        d_dual.excess[:] = -d_dual.risk
        rows = d_dual.by_dual
        d_slack.flat[rows] = goal[rows] - ratio[rows] * d_dual.flat[rows] - point.slack.flat[rows]
        point.apply(self.system.d_units[:, : self.sites], d_slack)
        rows = d_dual.by_slack
        d_dual.flat[rows] = goal[rows] - ratio[rows] * d_slack.flat[rows] - point.dual.flat[rows]
        d_slack.flat[rows] += self.residual.flat[rows]

    def _nodes(self, kernel: Callable[..., None], effort: float = 1) -> None:
        self._spread(kernel, range(len(self.program.tree)), effort * self.clients * self.width)

    def _decisions(self, kernel: Callable[..., None], order: int, effort: float = 1) -> None:
        for level in self.program.decisions.levels[::order]:
            self._spread(kernel, range(level.start, level.stop), effort * self.sites * self.width / 2)

    def _spread(self, kernel: Callable[..., None], items: range, entries: float) -> None:
        self.team.map(lambda start, stop: kernel(aligned(6, self.width), start, stop), items, int(TASK / entries))
