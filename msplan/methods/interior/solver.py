"""Mehrotra's predictor-corrector iteration, with steps that go past the boundary.

Among millions of flows, a few always block the textbook step. So the step may be several times longer, and each
flow, reduced cost or slack that it would take too far is held at a share of its value instead. Later steps repair
the rows that this upsets. When the error stops falling, the steps fall back towards the textbook's.
"""

from collections.abc import Callable, Iterator

import numpy as np

from msplan.methods.interior.newton import Newton, Step
from msplan.methods.interior.nodes import KEEP
from msplan.methods.interior.rows import Point
from msplan.methods.interior.start import start
from msplan.methods.program import Penalty, Program, Relaxed
from msplan.structure.team import ALONE, Team

MOST_ITERATIONS = 300
PATIENCE = 20  # iterations without a new least error
PAST_FLOWS, PAST_SLACKS = 10.0, 2.5  # how many times the textbook's step may be taken
LEAST_CENTRING = 0.01


class TreeSolver:
    """Solves one program's relaxation, as often as wanted and with any penalty."""

    def __init__(self, program: Program, team: Team = ALONE) -> None:
        self.program, self.point = program, Point(program)
        self.newton = Newton(self.point, team)
        self.error = np.inf

    def iterate(self, penalty: Penalty | None = None) -> Iterator[float]:
        """Yield the estimated relative error of each iterate, until the iterates stop improving."""
        point, newton, flow = self.point, self.newton, self.newton.flow
        linear, quadratic = np.zeros((2, point.units.size + point.thresholds.size))
        if penalty:
            linear[penalty.places], quadratic[penalty.places] = (
                penalty.weight - penalty.rho * penalty.centre,
                penalty.rho,
            )
        mass, magnitude = start(point, flow)
        step, untaken, boldness, least, idle = Step(), np.ones(2), 1.0, np.inf, 0
        for iteration in range(MOST_ITERATIONS):
            with np.errstate(all="ignore"):  # a breakdown shows in the error
                newton.eliminate(step)
                on_flows = flow.report[:, 0].sum()
                products = on_flows + point.slack.flat @ point.dual.flat
                error = (products + flow.report[:, 2].sum()) / max(self._cost(), 1e-9 * magnitude)
                error = max(error, 0.1 * untaken.max())
            idle = 0 if error < 0.95 * least or iteration < 5 else idle + 1
            if not np.isfinite(error) or idle > PATIENCE:
                return
            self.error, least = float(error), min(least, error) if iteration >= 5 else np.inf
            boldness *= 0.5 if idle and error < 0.1 else 1
            yield self.error
            with np.errstate(all="ignore"):
                newton.factor(linear, quadratic)
                newton.predict()
                primal, dual = self._lengths(1.0, boldness / 2)
                reached = on_flows * (1 - primal) + flow.report[:, 2:4].sum(0) @ [dual - primal, primal * dual]
                reached += (point.slack.flat + primal * newton.d_slack.flat) @ (
                    point.dual.flat + dual * newton.d_dual.flat
                )
                aim = float(np.clip((reached / products) ** 3, LEAST_CENTRING, 1) * products / mass)
                newton.correct(aim, min(primal, dual))
                step = Step(aim, min(primal, dual), *self._lengths(1 - KEEP, boldness))
                if not np.isfinite(step).all():
                    return
                self._move(step)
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
        return Relaxed(point.units.copy(), point.thresholds.copy(), prices, self.error)

    def _cost(self) -> float:
        program, point = self.program, self.point
        cost = np.vdot(program.on_units, point.units) + program.on_service @ self.newton.flow.report[:, 1]
        cost += program.on_threshold @ point.thresholds + program.on_excess[point.risky] @ point.slack.excess
        return abs(float(cost + program.offset))

    def _lengths(self, fraction: float, boldness: float) -> tuple[float, float]:
        point, newton = self.point, self.newton
        flows, costs = newton.flow.report[:, :2].max(0) / PAST_FLOWS**boldness
        slacks = -(newton.d_slack.flat / point.slack.flat).min() / PAST_SLACKS**boldness
        duals = -(newton.d_dual.flat / point.dual.flat).min()
        return float(fraction / np.max([flows, slacks, fraction])), float(fraction / np.max([costs, duals, fraction]))

    def _move(self, step: Step) -> None:
        point, newton = self.point, self.newton
        slack = point.slack.flat
        np.maximum(slack + step.primal * newton.d_slack.flat, KEEP * slack, out=slack)
        point.dual.flat[:] += step.dual * newton.d_dual.flat
        point.units += step.primal * newton.system.d_units[:, : newton.sites]
        point.thresholds += step.primal * newton.system.d_threshold
