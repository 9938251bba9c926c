"""One solve in progress: the problem, the best plan and bound so far, and when to stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from msplan.methods.log import Log
from msplan.methods.program import Program, build_program
from msplan.methods.signals import StopRequest
from msplan.problem.arrays import Floats
from msplan.problem.decisions import decision_map
from msplan.problem.errors import InputError, SolverError
from msplan.problem.instance import Instance
from msplan.problem.plan import Plan
from msplan.problem.result import Result, Status, Step, relative_gap
from msplan.structure.bound import Prices, dual_bound, plain_prices
from msplan.structure.capacity import tighten
from msplan.structure.cover import cover_cuts, no_cuts
from msplan.structure.planning import complete_plan, nearest_plan
from msplan.structure.rounding import round_units
from msplan.structure.team import Team

LEAST_GAP = 1e-9  # what a gap of 0 means in floating point
OVERSIZE = 100  # even the plain model trims units this many times their load, which tolerances would take for free
WIDEST_RANGE = 1e5  # of unit sizes, beyond which a library's tolerances swallow the smallest
SOLVER_NOISE = 1e-6  # how far a library's bound may pass a plan's cost before it is disbelieved


@dataclass(frozen=True)
class Options:
    gap: float = 1e-4
    time_limit: float | None = None
    threads: int | None = None
    seed: int = 0
    solver: str | None = None
    plain: bool = False
    bundles: int | None = None
    resume: bool = field(default=False, kw_only=True)
    checkpoint_every: float = field(default=30.0, kw_only=True)
    cuts: str | None = field(default=None, kw_only=True)
    binary: bool = field(default=False, kw_only=True)
    iterations: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        ranges: dict[str, tuple[Any, float, float]] = {
            "gap": (Real, 0, 1),
            "time_limit": (Real | None, 0, math.inf),
            "checkpoint_every": (Real, 0, math.inf),
            "threads": (Integral | None, 1, 4096),
            "seed": (Integral, 0, 2**31 - 1),
            "bundles": (Integral | None, 1, math.inf),
            "iterations": (Integral | None, 1, math.inf),
        }
        if not isinstance(self.cuts, str | None):
            raise InputError(f'cuts is {self.cuts!r}; it must be text, such as "benders,lagrangian".')
        for name, (kind, low, high) in ranges.items():
            value = getattr(self, name)
            if not isinstance(value, kind) or (value is not None and not low <= value <= high):
                noun = "a whole number" if isinstance(1, kind) and not isinstance(0.5, kind) else "a number"
                span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
                raise InputError(f"{name} is {value!r}; it must be {noun} {span}.")


class Run:
    """Methods read the problem from here, and report to `offer` and `certify`. It starts with a plan and a bound."""

    def __init__(
        self, instance: Instance, model: str, options: Options, team: Team, log: Log, stop: StopRequest, started: float
    ) -> None:
        self.given, self.model, self.options, self.team, self.log = instance, model, options, team, log
        self.instance = tighten(instance, OVERSIZE if options.plain else 1)
        self.decisions = decision_map(instance.tree, model)
        self.cuts = (no_cuts if options.plain else cover_cuts)(self.instance, self.decisions)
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
        self._certified = self.claimed = 0.0
        self.plan = nearest_plan(self.instance, self.decisions, team)
        self.prices = plain_prices(self.instance, self.cuts, self.plan.node_cost)
        self.certify(self.prices)

    @cached_property
    def program(self) -> Program:
        return build_program(self.instance, self.decisions, self.cuts)

    @property
    def flows(self) -> int:
        """The size of the problem: nodes times facilities times customers."""
        return self.instance.demand.size * len(self.instance.facilities)

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.monotonic() - self._started

    @property
    def seconds_left(self) -> float:
        limit = math.inf if self.options.time_limit is None else self.options.time_limit
        return limit - self.closing_seconds - (time.monotonic() - self._started)

    @property
    def bound(self) -> float:
        believed = self.claimed if self.claimed <= self.plan.objective * (1 + SOLVER_NOISE) else 0.0
        return min(max(self._certified, believed), self.plan.objective)

    @property
    def gap(self) -> float:
        return relative_gap(self.plan.objective, self.bound)

    @property
    def target(self) -> float:
        return max(self.options.gap, LEAST_GAP)

    @property
    def proven(self) -> bool:
        return self.gap <= self.target

    @property
    def interrupted(self) -> bool:
        return self._halt is Status.INTERRUPTED

    def offer(self, plan: Plan) -> None:
        if plan.objective < self.plan.objective:
            self.plan = plan

    def offer_rounded(self, units: Floats) -> None:
        """Round fractional units (decisions, facilities), and offer the plan."""
        generosities = (0.5, 0.999) if math.isfinite(self.instance.shortage_cost.min()) else (0.5,)
        for generosity in generosities:
            whole = round_units(self.instance, self.decisions, units, generosity)
            self.offer(complete_plan(self.instance, self.decisions, whole, self.team, units))
            if self.proven:
                return

    def certify(self, prices: Prices) -> float:
        """Work out the bound that `prices` prove, and keep it if it is the best."""
        bound = dual_bound(self.instance, self.decisions, self.cuts, prices, self.team)
        if bound > self._certified:
            self._certified, self.prices = bound, prices
        return bound

    def claim(self, bound: float) -> None:
        """Take a bound from a solver whose status has been checked, if the data suit its tolerances."""
        if self.well_scaled and bound <= self.plan.objective * (1 + SOLVER_NOISE):
            self.claimed = max(self.claimed, bound)

    @cached_property
    def well_scaled(self) -> bool:
        sizes = self.instance.unit_capacity[self.instance.unit_capacity > 0]
        return not len(sizes) or bool(sizes.max() <= WIDEST_RANGE * sizes.min())

    def record(self, always: bool = False) -> None:
        """Add the present state to the progress table and the log."""
        step = Step(self.seconds, self.iteration, self.bound, self.plan.objective)
        if not self.steps or self.steps[-1][1:] != step[1:]:
            self.steps.append(step)
        self.log.row(step, always)
        self.on_report()

    def must_halt(self, reserve: float = 0.0) -> bool:
        """Whether this rank has been told to stop, or has under `reserve` seconds left."""
        if self._stop.requested:
            self._halt = Status.INTERRUPTED
        elif self.seconds_left <= reserve:
            self._halt = Status.TIME_LIMIT
        return self._halt is not None

    def finished(self) -> bool:
        """Whether the gap is proven or any rank must halt. Every rank calls it, and gets the same answer."""
        self.on_report()
        self.must_halt()
        for status in (Status.INTERRUPTED, Status.TIME_LIMIT):
            if self.team.any(self._halt is status):
                self._halt = status
                return True
        return self.team.any(self.proven)

    def result(self) -> Result:
        if self._certified > self.plan.objective * (1 + SOLVER_NOISE):
            raise SolverError(f"the bound {self._certified!r} passes a plan's cost {self.plan.objective!r}: a bug.")
        status = Status.OPTIMAL if self.proven else self._halt or Status.FEASIBLE
        return Result(
            self.given, self.model, self.method, status, self.plan, self.bound, self.seconds, self.team.ranks,
            tuple(self.steps), dict(self.details),
        )  # fmt: skip
