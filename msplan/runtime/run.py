"""One solve in progress: the problem, the best plan and bound so far, and when to stop."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from msplan.bounds.lagrangian import dual_bound, plain_prices
from msplan.heuristics.planning import Planner
from msplan.model.decisions import Decisions
from msplan.model.model import Model, Prices, build_model
from msplan.model.program import Duals, Program, Relaxed, build_program
from msplan.model.split import Region
from msplan.model.translation import prices_of, stock_to_round
from msplan.problem.arrays import Floats
from msplan.problem.errors import InfeasibleError, NoPlanError, SolverError
from msplan.problem.instance import Instance
from msplan.problem.plan import Flows, Plan
from msplan.problem.result import Result, Status, Step, money, relative_gap
from msplan.runtime.log import Log
from msplan.runtime.options import Options
from msplan.runtime.signals import StopRequest
from msplan.workers import Workers

GRACE = 1.2  # seconds
LEAST_GAP = 1e-9  # what a gap of 0 means in floating point
OVERSIZE = 100  # even the plain model trims units this many times their load, which tolerances would take for free
WIDEST_RANGE = 1e5  # of unit sizes, beyond which a library's tolerances swallow the smallest
SOLVER_NOISE = 1e-6  # how far a library's bound may pass a plan's cost before it is disbelieved


class Run:
    """Methods read the model from here, and report to `offer` and `certify`. It starts with a bound and, if one comes
    at once, a plan.
    """

    def __init__(
        self, model: Model, options: Options, workers: Workers, log: Log, stop: StopRequest, started: float
    ) -> None:
        self.model, self.instance, self.options, self.workers, self.log = model, model.instance, options, workers, log
        self.flows = model.instance.flow_count
        self.method = ""
        self.iteration = 0
        self.steps: list[Step] = []
        self.details: dict[str, Any] = {}
        self.restored: dict[str, np.ndarray] = {}  # the method's own state, from a checkpoint
        self.export_state: Callable[[], dict[str, np.ndarray]] = dict  # the method's own state, for a checkpoint
        self.on_report: Callable[[], None] = lambda: None
        self.earlier_seconds = 0.0  # spent before the checkpoint that this run resumes
        self.closing_seconds = 0.0  # of the time limit, kept for writing the result
        self._stop, self._started = stop, started
        self._halt: Status | None = None
        self._certified = self._by_prices = self.claimed = 0.0
        self.fractional: Floats | None = None  # the latest fractional stock that is worth a search from its rounding
        self.rounds: Any = None  # of the bound by site and the search, once they have begun
        self.relaxed = False  # whether the prices come from a solver of the relaxation
        self.plan: Plan | None = None  # the incumbent
        self.planner = Planner(model, workers, self.overdue)
        self.offer(self.planner.first())
        self.prices = plain_prices(model, self.plan.node_cost if self.plan else model.service.demand.sum(1))
        self.certify(self.prices)

    @cached_property
    def program(self) -> Program:
        return build_program(self.model)

    def capped_program(self, region: Region | None = None, stages: int | None = None) -> Program:
        return (build_program(self.model, stages, region=region) if region else self.program).capped(self.cost)

    @property
    def cost(self) -> float:
        """The incumbent's objective, or inf."""
        return self.plan.objective if self.plan else math.inf

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        limit = math.inf if self.options.time_limit is None else self.options.time_limit
        return limit - self.closing_seconds - (time.monotonic() - self._started)

    @property
    def bound(self) -> float:
        believed = self.claimed if self.claimed <= self.cost * (1 + SOLVER_NOISE) else 0.0
        return min(max(self._certified, believed), self.cost)

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.bound)

    @property
    def target(self) -> float:
        return max(self.options.gap, LEAST_GAP)

    @property
    def proven(self) -> bool:
        return self.plan is not None and self.gap <= self.target

    @property
    def interrupted(self) -> bool:
        return self._halt is Status.INTERRUPTED

    @property
    def urgent(self) -> bool:
        return self._stop.urgent

    def offer(self, plan: Plan | None) -> None:
        """Keep a plan from the run's planner, which has checked it, if it is the best."""
        if plan and plan.objective < self.cost:
            self.plan = plan

    def offer_stock(self, stock: Floats) -> None:
        """Offer the plan that a whole stock leads to."""
        self.offer(self.planner.complete(stock))

    def offer_rounded(self, stock: Floats) -> None:
        """Offer the plans near a fractional stock."""
        self.fractional = stock
        for plan in self.planner.rounded(stock):
            self.offer(plan)
            if self.proven:
                return

    def offer_relaxed(self, program: Program, relaxed: Relaxed) -> None:
        """The ranks' programs together cover the tree."""
        self.offer_rounded(stock_to_round(self.model, program, relaxed, self.workers))

    def certify(self, prices: Prices) -> float:
        """Work out the bound that `prices` prove, and keep it if it is the best."""
        bound = dual_bound(self.model, prices, self.workers)
        if bound > self._by_prices:
            self._by_prices, self.prices = bound, prices
        self.prove(bound)
        return bound

    def prove(self, bound: float) -> None:
        """Keep a bound that rests on no library's tolerances, if it is the best."""
        self._certified = max(self._certified, bound)

    def certify_duals(self, program: Program, duals: Duals) -> float:
        self.relaxed = True
        return self.certify(self.prices_from(program, duals))

    def prices_from(self, program: Program, duals: Duals) -> Prices:
        """The ranks' duals add up to the whole tree's."""
        return Prices._make(map(self.workers.total, prices_of(self.model, program, duals)))

    def claim(self, bound: float) -> None:
        """Take a bound from a solver whose status has been checked, if the data suit its tolerances."""
        if self.well_scaled and bound <= self.cost * (1 + SOLVER_NOISE):
            self.claimed = max(self.claimed, bound)

    @cached_property
    def well_scaled(self) -> bool:
        sizes = self.model.service.size[self.model.service.size > 0]
        return not len(sizes) or bool(sizes.max() <= WIDEST_RANGE * sizes.min())

    def record(self, always: bool = False) -> None:
        """Add the present state to the progress table and the log."""
        step = Step(self.seconds, self.iteration, self.bound, self.cost)
        if not self.steps or self.steps[-1][1:] != step[1:]:
            self.steps.append(step)
        self.log.row(step, always)
        self.on_report()

    def must_halt(self, reserve: float = 0.0) -> bool:
        """Whether this rank has been told to stop, or has under `reserve` seconds left. It keeps the log alive."""
        if self.log.is_due(self.seconds) and self.steps:
            self.log.row(Step(self.seconds, self.iteration, self.bound, self.cost))
        if self._stop.requested:
            self._halt = Status.INTERRUPTED
        elif self.seconds_left <= reserve:
            self._halt = Status.TIME_LIMIT
        return self._halt is not None

    def overdue(self) -> bool:
        """Whether even a plan that is being served must be given up, to keep the time limit or to save in time."""
        late = self.seconds_left < -max(GRACE, 0.03 * (self.options.time_limit or 0))
        return bool(self.plan) and (late or self.urgent)

    def finished(self) -> bool:
        """Whether the gap is proven or any rank must halt. Every rank calls it, and gets the same answer."""
        self.on_report()
        self.must_halt()
        for status in (Status.INTERRUPTED, Status.TIME_LIMIT):
            if self.workers.any(self._halt is status):
                self._halt = status
                return True
        return self.workers.any(self.proven)

    @contextmanager
    def alone(self) -> Iterator[bool]:
        """Work on the first rank only, which gets True. Afterwards every rank has its plan, bound and status,
        or its InfeasibleError.
        """
        workers, first, refusal = self.workers, self.workers.rank == 0, None
        self.workers = self.planner.workers = workers.local()
        try:
            yield first
        except InfeasibleError as error:
            refusal = error
        finally:
            self.workers = self.planner.workers = workers
        plan = self.plan and replace(self.plan, flows=Flows.join([]))
        plan, self.claimed, self.iteration, self._halt, refusal = workers.broadcast(
            (plan, self.claimed, self.iteration, self._halt, refusal)
        )
        if refusal:
            raise refusal
        self.plan = self.plan if first else plan

    def result(self) -> Result:
        if not self.plan:
            ending = {Status.TIME_LIMIT: "by the time limit", Status.INTERRUPTED: "before the request to stop"}
            when = ending[self._halt] if self._halt else f"by the method {self.method}"
            advice = "Allow more time." if self._halt else "Try the method auto on one process."
            raise NoPlanError(
                f"no plan was found {when}. If there is one, it costs at least {money(self.bound)}. {advice}",
                self.bound,
            )
        if self._certified > self.cost * (1 + SOLVER_NOISE):
            raise SolverError(f"the bound {self._certified!r} passes a plan's cost {self.cost!r}: a bug.")
        status = Status.OPTIMAL if self.proven else self._halt or Status.FEASIBLE
        return Result(
            self.instance, self.model.design.decisions.model, self.method, status, self.plan, self.bound, self.seconds,
            self.workers.ranks, tuple(self.steps), dict(self.details), self.model.design.decisions.revise,
        )  # fmt: skip


def model_for(instance: Instance, decisions: Decisions, plain: bool) -> Model:
    return build_model(instance, decisions, cuts=not plain, oversize=OVERSIZE if plain else 1)
