"""One solve in progress, as its engines see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from msplan.model.decisions import Decisions, decision_map
from msplan.model.fixed import Fixed
from msplan.model.model import Model, build_model
from msplan.model.program import Program, build_program
from msplan.model.share import Share
from msplan.model.split import Region
from msplan.model.stored_prices import restored_prices, stored_prices
from msplan.problem.arrays import Floats
from msplan.problem.errors import NoPlanError, SolverError
from msplan.problem.instance import Instance
from msplan.problem.plan import plan_from_costs, service_cost
from msplan.problem.result import Result, Status, Step, relative_gap
from msplan.problem.schedule import Schedule, capacity_cost
from msplan.problem.words import gap_in_words, money
from msplan.runtime.log import Log
from msplan.runtime.options import Options
from msplan.runtime.signals import StopRequest
from msplan.search.bound import LIFTED_NOISE, SOLVER_NOISE, Bound
from msplan.search.incumbent import Incumbent
from msplan.search.limits import Limits
from msplan.search.planner import Planner
from msplan.search.progress import Progress
from msplan.search.stall import FIRST_TRIES, LEAST_WORK, WINDOW, Stall
from msplan.search.work import UNIT, lanes
from msplan.workers import Workers

LEAST_GAP = 1e-9  # what a gap of 0 means in floating point
BREAK_EVEN = 1e-6  # of the cheapest unit's price
OVERSIZE = 100  # even the plain model trims units this many times their load, which tolerances would take for free
STALLED = "The gap has stalled at {}, so the solve ends here. With --work-limit inf it goes on, perhaps for hours."
FRUITLESS = "The search has long found no plan, so the solve ends here."
UNLIMITED = "To prove more, give a max_units to the facilities that have a resale or are tied together by `times`."
NO_PLAN = {
    Status.STALLED: ("before the search stalled", "With --work-limit inf it goes on."),
    Status.WORK_LIMIT: ("by the work limit", "Raise --work-limit."),
    Status.TIME_LIMIT: ("by the time limit", "Allow more time."),
    Status.INTERRUPTED: ("before the request to stop", "Allow more time."),
}


@dataclass
class Starts:
    """What one engine leaves for another to start from."""

    fractional: Floats | None = None  # the relaxation's stock
    ascent: Any = None  # the bound by site's multipliers, which are only ever forked
    effort: float = 0.0  # ticks that one thread would need for the opening climb


class Run:
    """On several ranks it may begin with a split model, for the engines that need no more than their share."""

    def __init__(
        self, model: Model, options: Options, workers: Workers, log: Log, stop: StopRequest, started: float
    ) -> None:
        self.instance, self.options, self.workers, self.log = model.share.whole, options, workers, log
        self.flows = self.instance.flow_count
        self.limits, self.progress, self.starts = Limits(options, stop, started), Progress(log), Starts()
        self.may_widen = True  # whether every rank has room for the whole model
        self.stall = Stall()
        self._work_on(model)

    def _work_on(self, model: Model) -> None:
        self.model, self.planner = model, Planner(model, self.workers, self.limits.spend, self.overdue)
        self.incumbent = Incumbent(self.planner)
        self.bound = Bound(model, self.incumbent, self.workers, self.limits)

    def widen(self) -> bool:
        """Give every rank the whole model, with the plan and the bound so far. Returns whether it has that now."""
        part, share, bound, plan = self.model, self.model.share, self.bound, self.incumbent.plan
        if not (share.is_split and self.may_widen):
            return not share.is_split
        prices, decisions = self.workers.broadcast(stored_prices(part, bound.prices)), part.design.decisions
        whole = decision_map(self.instance.tree, decisions.model, decisions.revise)
        self._work_on(model_for(self.instance, whole, self.options.plain))
        if plan:
            schedule = Schedule._make(map(share.gathered, plan.schedule))
            self.incumbent.plan = replace(plan, schedule=schedule, flows=share.collected_flows(plan.flows))
        if self.starts.fractional is not None:
            self.starts.fractional = share.gathered(self.starts.fractional[decisions.of_node])[whole.first_node]
        self.bound.certified, self.bound.claimed, self.bound.relaxed = bound.certified, bound.claimed, bound.relaxed
        self.bound.certify(restored_prices(self.model, prices))
        return True

    @cached_property
    def program(self) -> Program:
        return build_program(self.model)

    def program_of(self, model: Model) -> Program:
        """Of the run's model, or of one that an engine has derived from it."""
        return self.program if model is self.model else build_program(model)

    def capped_program(self, region: Region | None = None, stages: int | None = None) -> Program:
        program = build_program(self.model, stages, region=region) if region else self.program
        return program.capped(self.incumbent.cost)

    @property
    def effort(self) -> float:
        """The ticks of a first climb on one thread, as counted or else as guessed. Searches are sized by it."""
        return self.starts.effort or 2_000 * (5_000 + self.flows)

    @property
    def gap(self) -> float:
        """In the model's money."""
        return relative_gap(self.incumbent.cost, self.bound.value)

    @property
    def stated_gap(self) -> float:
        """As a share of the instance's own objective."""
        step = self._step()
        return relative_gap(step.objective, step.lower_bound)

    @property
    def likely_cost(self) -> float:
        """The best guess at the optimum."""
        return self.incumbent.cost if self.incumbent.plan else self.bound.value

    @property
    def target(self) -> float:
        """The `gap` that proves the one asked for."""
        return self.target_at(self.likely_cost)

    def target_at(self, cost: float) -> float:
        lift = self.model.lift
        asked = max(self.options.gap, LEAST_GAP)
        if not lift or cost <= 0:  # a cost below 0 is the lift's rounding error
            return asked
        return (asked * abs(cost - lift) if abs(cost - lift) > self._nothing else self._nothing) / cost

    @cached_property
    def _nothing(self) -> float:
        """A smaller objective, and a smaller gap beside it, are rounding errors of 0."""
        prices = self.instance.maintenance_cost + self.instance.build_cost
        return BREAK_EVEN * float(prices[prices > 0].min(initial=min(self.model.scale.money, self.model.lift)))

    @property
    def proven(self) -> bool:
        return self.incumbent.plan is not None and self.gap <= self.target

    def record(self, always: bool = False) -> None:
        """Add the present state to the table of progress and to the log."""
        self.progress.record(self._step(), always)

    def must_halt(self, reserve: float = 0.0) -> bool:
        """Whether this rank has reached a limit, or has under `reserve` seconds left. It keeps the log alive."""
        if self.log.is_due(self.limits.seconds):
            self.log.row(self._step())
        return self.limits.reached(reserve)

    def finished(self, reserve: float = 0.0) -> bool:
        """Whether the gap is proven or any rank must halt. Every rank calls it, and gets the same answer."""
        self.progress.on_report()
        self.must_halt(reserve)
        if self.limits.agree(self.workers) or self.workers.any(self.proven):
            return True
        self._end_if_stalled()
        return self.limits.status is not None

    def out_of_work(self) -> bool:
        """Whether counted work ends the solve, so that unfinished work must be dropped. Every rank calls this."""
        return self.finished() and self.limits.is_spent

    def serving_seconds(self) -> float:
        """What a last plan would take, to keep it within the time limit."""
        return self.planner.seconds or self.planner.ticks / UNIT

    def worth_serving(self) -> bool:
        """Not once the gap is proven or the work is spent, nor if it would hold up a request to stop.

        Every rank calls this.
        """
        status, quick = self.limits.status, self.serving_seconds() < (0.2 if self.limits.stop.urgent else 2)
        pointless = self.proven or self.limits.is_spent or (status is Status.INTERRUPTED and not quick)
        return not self.workers.any(pointless)

    def overdue(self) -> bool:
        """A solve does not give up the plan that would be its first, unless that is slow."""
        return self.limits.overdue() and (self.incumbent.plan is not None or self.planner.slow)

    def _end_if_stalled(self) -> None:
        """The ranks have agreed on the work, so all take the same way here."""
        limits = self.limits
        self.stall.record(limits.work, self.incumbent.cost - self.bound.value)
        if limits.ends_by_stall and limits.work >= LEAST_WORK:
            window = max(WINDOW, FIRST_TRIES * self.effort / UNIT / lanes(self.workers))
            if self.workers.any(self.stall.has_lasted(window)):
                limits.status = Status.STALLED
                self.log.notice(STALLED.format(gap_in_words(self.stated_gap)) if self.incumbent.plan else FRUITLESS)

    def result(self) -> Result:
        """For the first rank. Of a split model every rank calls this, and the flows are still only that rank's own."""
        plan, limits, progress, decisions = self.incumbent.plan, self.limits, self.progress, self.model.design.decisions
        if not plan:
            by_method = f"by the method {progress.method}", "Another method may find one, and auto tries the most."
            when, advice = NO_PLAN[limits.status] if limits.status else by_method
            bound = self.bound.value - self.model.lift
            earns = self.instance.uses("price")
            least = f"earns at most {money(-bound)}" if earns else f"costs at least {money(bound)}"
            raise NoPlanError(f"no plan was found {when}. If there is one, it {least}. {advice}", bound)
        if self.bound.certified > plan.objective * (1 + SOLVER_NOISE) + LIFTED_NOISE * self.model.lift:
            raise SolverError(f"the bound {self.bound.certified!r} passes a plan's cost {plan.objective!r}: a bug.")
        status = Status.OPTIMAL if self.proven else limits.status or Status.FEASIBLE
        bound = self.bound.value
        if bound >= self.model.beyond and not self.proven:
            self.log.notice(UNLIMITED)
        share = self.model.share
        if self.model.lift:
            cost = capacity_cost(share.instance, plan.schedule) + service_cost(share.instance, plan.flows)
            plan = plan_from_costs(self.instance, plan.schedule, plan.flows, share.gathered(cost))
            bound = min(bound - self.model.lift, plan.objective)
            if self.proven and abs(plan.objective) <= self._nothing:
                bound = plan.objective
        plan = replace(plan, schedule=Schedule._make(map(share.collected, plan.schedule)))
        return Result(
            self.instance, decisions.model, progress.method, status, plan, bound, limits.seconds,
            self.workers.ranks, tuple(progress.steps), dict(progress.details), decisions.revise,
            limits.earlier_work + limits.work, self.workers.threads, self.options.repeatable,
            stored_prices(self.model, self.bound.prices),
        )  # fmt: skip

    def _step(self) -> Step:
        lift = self.model.lift
        return Step(self.limits.seconds, self.progress.iteration, self.bound.value - lift, self.incumbent.cost - lift)


def model_for(instance: Instance | Share, decisions: Decisions, plain: bool, fixed: Fixed | None = None) -> Model:
    return build_model(instance, decisions, not plain, OVERSIZE if plain else 1, fixed)
