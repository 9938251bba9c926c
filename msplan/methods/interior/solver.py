"""Mehrotra's predictor-corrector iteration, with steps that go past the boundary.

Among millions of flows, a few always block the textbook step. So the step may be several times longer, and each
flow, reduced cost or slack that it would take too far is held at a share of its value instead. Later steps repair
the rows that this upsets. When the error rises the steps fall back towards the textbook's, and if it stalls the
solver starts again with only those.
"""

from collections.abc import Callable, Iterator

import numpy as np

from msplan.methods.interior.newton import Newton, Step
from msplan.methods.interior.nodes import KEEP
from msplan.methods.interior.rows import Point
from msplan.methods.interior.start import start
from msplan.methods.program import Penalty, Program, Relaxed
from msplan.problem.arrays import Floats
from msplan.structure.team import ALONE, Team

MOST_ITERATIONS = 300
# How many times the textbook's step may be taken, for each kind of variable that blocks it.
PAST_FLOWS, PAST_SLACKS, PAST_PRICES, PAST_DUALS = 40.0, 4.0, 10.0, 3.0
LEAST_CENTRING = 0.1
GOOD_ENOUGH = 1e-6  # an error that stalls below this is arithmetic's, and a second attempt would meet it too


class TreeSolver:
    """Solves one program's relaxation, as often as wanted and with any penalty."""

    def __init__(self, program: Program, team: Team = ALONE) -> None:
        self.program, self.point = program, Point(program)
        self.newton = Newton(self.point, team)
        self.error = np.inf
        # Holding duals back is the riskier half, and pays only from a few hundred nodes.
        self._dual_boldness = float(np.clip(np.log10(len(program.tree) / 100), 0, 1))

    def iterate(self, penalty: Penalty | None = None) -> Iterator[float]:
        """Yield the estimated relative error of each iterate, until the iterates stop improving."""
        linear, quadratic = np.zeros((2, self.point.units.size + self.point.thresholds.size))
        if penalty:
            linear[penalty.places] = penalty.weight - penalty.rho * penalty.centre
            quadratic[penalty.places] = penalty.rho
        for boldness, patience in ((1.0, 12), (0.0, 25)):
            milestone, idle = np.inf, 0
            for iteration, error in enumerate(self._attempt(linear, quadratic, boldness)):
                milestone, idle = (error, 0) if error < 0.9 * milestone or iteration < 5 else (milestone, idle + 1)
                if idle > patience or iteration > MOST_ITERATIONS:
                    break
                yield error
            if milestone < GOOD_ENOUGH:
                return

    def _attempt(self, linear: Floats, quadratic: Floats, most_boldness: float) -> Iterator[float]:
        point, newton, report = self.point, self.newton, self.newton.flow.report
        mass, magnitude = start(point, newton.flow)
        step, untaken, held, boldness, self.error = Step(), np.ones(2), 0.0, most_boldness, np.inf
        while True:
            with np.errstate(all="ignore"):  # a breakdown shows in the error
                newton.eliminate(step)
                on_flows = report[:, 0].sum()
                products = on_flows + point.slack.flat @ point.dual.flat
                error = (products + report[:, 2].sum() + held) / max(self._cost(), 1e-9 * magnitude)
                error = float(max(error, 0.1 * untaken.max()))
            if not np.isfinite(error):
                return
            boldness = boldness / 4 if 0.1 > error > self.error else min(most_boldness, 1.5 * boldness)
            self.error = error
            yield error
            with np.errstate(all="ignore"):
                newton.factor(linear, quadratic)
                newton.predict()
                primal, dual = self._lengths(1.0, boldness / 2)
                slacks = point.slack.flat + primal * newton.d_slack.flat
                reached = on_flows * (1 - primal) + report[:, 2:4].sum(0) @ [dual - primal, primal * dual]
                reached += slacks @ (point.dual.flat + dual * newton.d_dual.flat)
                aim = float(np.clip((reached / products) ** 3, LEAST_CENTRING, 1) * products / mass)
                newton.correct(aim, min(primal, dual))
                step = Step(aim, min(primal, dual), *self._lengths(1 - KEEP, boldness))
                if not np.isfinite(step).all():
                    return
                held = self._move(step) + (1 - step.dual) * held
                untaken *= 1 - step.primal, 1 - step.dual

    def solve(self, penalty: Penalty | None, tolerance: float, halt: Callable[[], bool]) -> Relaxed:
        """A good iterate: at `tolerance`, unless the solver halts or stalls first."""
        best = None
        for error in self.iterate(penalty):
            done = error <= tolerance or halt()
            if best is None or error < best.error / (1 if done or error < 100 * tolerance else 10):
                best = self.solution()
            if done:
                break
        return best or self.solution()

    def solution(self) -> Relaxed:
        """A copy of the latest iterate."""
        point = self.point
        prices = self.program.prices(point.tail(), point.dual.capacity, point.dual.cut)
        # An addition is on its way to 0 if it is falling, and smaller than its reduced cost, each against its kind.
        size = point.slack.keep / np.maximum(point.units.mean(1, keepdims=True), 1)
        worth = self.program.decisions.total(self.program.tree.probability[:, None] * point.unit_price)
        falling = self.newton.d_slack.keep < -0.1 * point.slack.keep
        vanishing = falling & (size * worth < point.dual.keep) & (size < 0.01)
        return Relaxed(point.units.copy(), point.thresholds.copy(), prices, self.error, vanishing)

    def _cost(self) -> float:
        program, point = self.program, self.point
        cost = np.vdot(program.on_units, point.units) + program.on_service @ self.newton.flow.report[:, 1]
        cost += program.on_threshold @ point.thresholds + program.on_excess[point.risky] @ point.slack.excess
        return abs(float(cost + program.offset))

    def _lengths(self, fraction: float, boldness: float) -> tuple[float, float]:
        """The primal and the dual step. Tail weights must keep their sums, so they are never held back."""
        point, newton, daring = self.point, self.newton, boldness * self._dual_boldness
        flows, costs = newton.flow.report[:, :2].max(0) / PAST_FLOWS**boldness
        slacks = -(newton.d_slack.flat / point.slack.flat).min() / PAST_SLACKS**boldness
        changes = np.split(newton.d_dual.flat / point.dual.flat, [point.size.size, point.dual.by_dual.stop])
        prices, tails, others = (-change.min(initial=0) for change in changes)
        duals = [costs, prices / PAST_PRICES**daring, tails, others / PAST_DUALS**daring, fraction]
        return float(fraction / np.max([flows, slacks, fraction])), float(fraction / np.max(duals))

    def _move(self, step: Step) -> float:
        """Take the step in all but the flows. Returns the worth of the capacity whose prices were held back."""
        point, newton = self.point, self.newton
        slack, dual = point.slack.flat, point.dual.flat
        np.maximum(slack + step.primal * newton.d_slack.flat, KEEP * slack, out=slack)
        unchecked = dual + step.dual * newton.d_dual.flat
        np.maximum(unchecked, KEEP * dual, out=dual)
        newton.flow.next_price[:, : newton.sites] = point.dual.capacity
        point.units += step.primal * newton.system.d_units[:, : newton.sites]
        point.thresholds += step.primal * newton.system.d_threshold
        return float((dual - unchecked)[: point.size.size] @ abs(newton.capacity).ravel())
