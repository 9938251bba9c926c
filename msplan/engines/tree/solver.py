"""Mehrotra's predictor-corrector iteration, with steps that go past the boundary.

Among millions of flows, a few always block the textbook step. So the step may be several times longer, and each
flow, reduced cost or slack that it would take too far is clipped at a share of its value instead. Later steps repair
the residuals that this leaves. When the error rises the steps fall back towards the textbook's, and if it stalls the
solver starts again with only those.
"""

from collections.abc import Callable, Iterator
from contextlib import nullcontext

import numpy as np
from threadpoolctl import threadpool_limits

from msplan.engines.tree.dense import LARGE
from msplan.engines.tree.iterate import Iterate
from msplan.engines.tree.newton import Newton
from msplan.engines.tree.rows import PRODUCTS, SLACKS
from msplan.engines.tree.start import start
from msplan.engines.tree.systems import FLOOR, Step
from msplan.model.program import Duals, Penalty, Program, Relaxed
from msplan.problem.arrays import Floats
from msplan.search.work import UNMETERED, interior_ticks
from msplan.workers import SERIAL, Workers

MOST_ITERATIONS = 300
# How many times the textbook's step may be taken, for each kind of variable that blocks it.
PAST_FLOWS, PAST_SLACKS, PAST_PRICES, PAST_DUALS = 40.0, 10.0, 10.0, 3.0
LEAST_CENTRING = 0.1
RECENTRING = 0.1  # after a change of penalty, the complementarity is kept above this share of the residuals
MOST_DAMAGE = 0.2  # what clipping reduced costs may add to the complementarity, as a share of it
GOOD_ENOUGH = 1e-6  # an error that stalls below this is arithmetic's, and a second attempt would meet it too


class TreeSolver:
    """Solves one program's relaxation, as often as wanted and with any penalty.

    If the program shares nodes, every rank solves its own together with the others, and makes the same calls.
    """

    def __init__(
        self, program: Program, workers: Workers = SERIAL, spend: Callable[[float], None] = UNMETERED.spend
    ) -> None:
        self._spend, self._ticks = spend, interior_ticks(program, workers)
        self.program, self.iterate = program, Iterate(program, workers)
        self.newton, self.workers = Newton(self.iterate), self.iterate.workers
        self.error, self.iterations = np.inf, 0
        self._scales: tuple[float, float] | None = None  # of `start`, while the iterate is fit to go on from
        self._untaken = 1.0  # what is left of the first primal residuals
        nodes = self.workers.total(np.array([program.owned.sum()]))[0] * program.service.periods
        # Clipping duals is the riskier half, and pays only from a few hundred nodes.
        self._dual_overshoot = float(np.clip(np.log10(nodes / 100), 0, 1))

    def errors(self, penalty: Penalty | None = None) -> Iterator[float]:
        """Iterate, and yield the estimated relative error of each iterate until they stop improving."""
        linear, quadratic = self.iterate.program.variables.objective.copy(), np.zeros(len(self.iterate.program))
        if penalty:
            linear[penalty.places] += penalty.weight - penalty.rho * penalty.centre
            quadratic[penalty.places] = penalty.rho
        uses_blas = max(self.newton.cholesky.width.max(), 2 * self.iterate.shape[1]) >= LARGE
        with threadpool_limits(1) if uses_blas else nullcontext():
            for warm, overshoot, patience in ((True, 1.0, 6), (False, 1.0, 12), (False, 0.0, 25))[not self._scales :]:
                milestone, idle = np.inf, 0
                for iteration, error in enumerate(self._attempt(linear, quadratic, overshoot, warm)):
                    milestone, idle = (error, 0) if error < 0.9 * milestone or iteration < 5 else (milestone, idle + 1)
                    if idle > patience or iteration > MOST_ITERATIONS:
                        break
                    yield error
                if milestone < GOOD_ENOUGH:
                    return

    def solve(self, penalty: Penalty | None, tolerance: float, halt: Callable[[], bool]) -> Relaxed:
        """A good iterate: at `tolerance`, unless the solver halts or stalls first."""
        best = None
        for error in self.errors(penalty):
            done = error <= tolerance or halt()
            if best is None or error < best.error / (1 if done or error < 100 * tolerance else 10):
                best = self.solution()
            if done:
                break
        return best or self.solution()

    def solution(self) -> Relaxed:
        """A copy of the latest iterate."""
        iterate, program, orders = self.iterate, self.iterate.program, self.iterate.orders
        coupling, plain = iterate.by_lane(iterate.dual)[iterate.lane], iterate.dual[iterate.plain]
        capacity = coupling[:, : program.service.facilities] * (program.service.size > 0)
        ceiling = program.service.by_node(coupling[:, -1] * program.has_ceiling)
        ceiling[program.host[iterate.sums]] = plain[iterate.sums]
        duals = Duals(plain[: len(self.program.rows)].copy(), capacity, ceiling, coupling[:, iterate.suppliers : -1])
        # An order is on its way to 0 if it is falling, and smaller than its reduced cost, each against its kind.
        ordered = iterate.rows.matrix[orders].maximum(0)
        size = iterate.slack[orders] / np.maximum(ordered @ program.guess.volume, 1)
        worth = ordered @ program.tree.probability[program.variables.owner]
        falling = self.newton.rows.d_slack[orders] < -0.1 * iterate.slack[orders]
        vanishing = ordered.T @ (falling & (size * worth < iterate.dual[orders]) & (size < 0.01)) > 0
        return Relaxed(iterate.values[: iterate.given].copy(), duals, self.error, vanishing[: iterate.given])

    def _attempt(self, linear: Floats, quadratic: Floats, most_overshoot: float, warm: bool) -> Iterator[float]:
        """An `overshoot` of 0 takes the textbook's steps, and one of 1 the longest allowed."""
        iterate, newton = self.iterate, self.newton
        if not (warm and self._scales):
            self._scales, self._untaken = start(iterate), 1.0
        (mass, magnitude), step, overshoot, self.error = self._scales, Step(), most_overshoot, np.inf
        while True:
            with np.errstate(all="ignore"):  # a breakdown shows in the error
                newton.advance(step)
                gradient = linear + quadratic * iterate.values
                on_flows, products, residuals, cost = self._measures(gradient)
                error = float(max((products + residuals) / max(abs(cost), 1e-9 * magnitude), 0.1 * self._untaken))
            if not np.isfinite(error):
                return
            overshoot = overshoot / 4 if 0.1 > error > self.error else min(most_overshoot, 1.5 * overshoot)
            self.error = error
            self._spend(self._ticks)
            yield error
            with np.errstate(all="ignore"):
                newton.factorise(gradient, quadratic)
                step = self._step(on_flows, products, mass, overshoot, warm * RECENTRING * residuals)
            if not np.isfinite(step).all():
                return
            self._untaken, self.iterations = self._untaken * (1 - step.primal), self.iterations + 1

    def _measures(self, gradient: Floats) -> Floats:
        """The flows' complementarity, all complementarity, the worth of the residuals, and the cost."""
        program, iterate, newton = self.iterate.program, self.iterate, self.newton
        on_flows, service, unbalanced = newton.nodes.report[:3]
        stationarity = iterate.summed(newton.priced(iterate.dual, gradient))
        residuals = unbalanced.sum() + abs(stationarity * iterate.values) @ program.owned[program.variables.owner]
        cost = (
            program.variables.objective @ iterate.values + iterate.flows.on_service.ravel() @ service + program.offset
        )
        products = on_flows.sum() + newton.rows.report[:, PRODUCTS].sum()
        return self.workers.total(np.array([on_flows.sum(), products, residuals, cost]))

    def _step(self, on_flows: float, products: float, mass: float, overshoot: float, least: float) -> Step:
        """Predict and correct."""
        newton, report = self.newton, self.newton.nodes.report
        newton.predict()
        primal, dual, _ = self._lengths(1.0, overshoot / 2)
        reached = report[2:].sum(1) @ [dual - primal, primal * dual]
        reached += newton.rows.report[:, :SLACKS].sum(0) @ [1, primal, dual, primal * dual]
        reached = self.workers.total(np.array([reached]))[0] + on_flows * (1 - primal)
        aim, second = (
            float(max(np.clip((reached / products) ** 3, LEAST_CENTRING, 1) * products, least) / mass),
            min(primal, dual),
        )
        newton.correct(aim, second)
        primal, dual, safe = self._lengths(1 - FLOOR, overshoot)
        damage, finite = self.workers.total(np.array([report[2].sum(), 0 * newton.rows.report.sum()]))
        # The damage is convex in the dual step, and starts where the first reduced cost is clipped.
        dual = float(np.minimum(dual, safe + (1 - safe) * MOST_DAMAGE * products / (damage + 1e-300)))
        return Step(aim, second, primal + float(finite), dual)

    def _lengths(self, fraction: float, overshoot: float) -> tuple[float, float, float]:
        """The primal and the dual step, and the dual step that clips no reduced cost.

        The risk's duals must keep their sums, so they are never clipped.
        """
        newton, on_duals = self.newton, overshoot * self._dual_overshoot
        falls = np.r_[newton.nodes.report[:2].max(1), newton.rows.report[:, SLACKS:].max(0)]
        flows, costs, slacks, prices, others, risks = self.workers.largest(np.where(np.isnan(falls), np.inf, falls))
        primal = max(flows / PAST_FLOWS**overshoot, slacks / PAST_SLACKS**overshoot)
        dual = max(costs / PAST_FLOWS**overshoot, prices / PAST_PRICES**on_duals, others / PAST_DUALS**on_duals, risks)
        return (
            float(fraction / max(primal, fraction)),
            float(fraction / max(dual, fraction)),
            float(fraction / max(costs, fraction)),
        )
