"""Is multistage worth it? What adapting capacity to demand saves over fixing it now."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeGuard

from threadpoolctl import threadpool_limits

from msplan.analysis.foresight import LeftOut, mean_demand_plan, perfect_information
from msplan.analysis.optima import (
    NoPlan,
    Span,
    attempt,
    difference,
    figure_in_words,
    in_words,
    optimum,
    rounding,
    share_captured,
)
from msplan.analysis.paper_bounds import Findings, guideline, paper_bounds
from msplan.analysis.verdict import Revision, Value
from msplan.engines.approximation.scope import beyond_the_paper
from msplan.problem.errors import InfeasibleError, InputError
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.problem.result import Result
from msplan.problem.words import gap_in_words, goal_of
from msplan.runtime.log import BriefLog
from msplan.runtime.options import DEFAULT_GAP, Budget, Options, Unstated
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.threads import Threads
from msplan.runtime.world import World, world

DELTA1, DELTA2 = Unstated(0.1), Unstated(0.3)  # the paper's, which only `Value.case` uses


def value_of_multistage(
    instance: Instance,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    work_limit: float | None = None,
    threads: int | None = None,
    delta1: float = DELTA1,
    delta2: float = DELTA2,
    bounds_only: bool = False,
    revisions: bool = False,
    log: Callable[[str], object] | None = None,
) -> Value:
    """Prove an interval for the two-stage optimum less the multistage one, and work out the paper's bounds on it.

    `delta1` and `delta2` are the guideline's thresholds, as shares of the two-stage cost or profit; the words cite
    only those that are given. `bounds_only` skips the
    multistage solve, and the yardsticks of perfect information and mean demand. `revisions` also solves the adaptive
    model with one revision at each stage in turn. `time_limit` and `work_limit` are for all the solves together. Unless
    they are given, they and `gap` are the instance's own if it has any.
    """
    job = world()
    with job.together():
        if isinstance(instance, Instance):
            refuse_doubtful(instance)
        return value_on(
            job, instance, gap=gap, time_limit=time_limit, work_limit=work_limit, threads=threads, delta1=delta1,
            delta2=delta2, bounds_only=bounds_only, revisions=revisions, extras=not bounds_only, log=log,
        )  # fmt: skip


def value_on(
    job: World,
    instance: Instance,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    work_limit: float | None = None,
    threads: int | None = None,
    delta1: float = DELTA1,
    delta2: float = DELTA2,
    bounds_only: bool = False,
    revisions: bool = False,
    extras: bool = True,
    log: Callable[[str], object] | None = None,
) -> Value:
    """`value_of_multistage` on the given processes; `extras` are the two yardsticks."""
    if not isinstance(instance, Instance):
        raise InputError(f"value needs an Instance, not a {type(instance).__name__}; read_instance reads a folder.")
    instance.refuse_rules("value cannot keep")
    for name, delta in (("delta1", delta1), ("delta2", delta2)):
        if not (isinstance(delta, int | float) and 0 <= delta <= 1):
            raise InputError(f"{name} is {delta!r}; it must be a share from 0 to 1, such as 0.1 for 10%.")
    threads = job.cores if threads is None else threads
    options = Options(gap, time_limit, threads, work_limit=work_limit).for_instance(instance)
    say = log if log and job.rank == 0 else lambda text: None
    beyond, stages = beyond_the_paper(instance), range(2, instance.tree.stages + 1 if revisions else 0)
    # The yardsticks share one turn, which leaves more for the solves that the interval rests on.
    budget = Budget(options, 2 + len(stages) + (not beyond and not bounds_only) + extras)

    def solved(model: str, method: str = "auto", **changes: Any) -> Result | NoPlan:
        outcome = attempt(job, instance, model, method, replace(budget.take(), **changes), BriefLog(say))
        if model == "multistage" and _infeasible(outcome):
            raise InfeasibleError(outcome.reason)
        name = f"{model} model" + "".join(f" revised at stage {stage}" for stage in changes.get("revise", ()))
        if isinstance(outcome, Result):
            budget.settle(outcome.work)
            figure = figure_in_words(outcome.objective, goal_of(instance))
            say(f"Solved the {name}: {figure}, gap {gap_in_words(outcome.gap)}, {outcome.seconds:.2f} s")
        else:
            say(f"In the {name}, {in_words(outcome)}")
        return outcome

    with stop_on_signals() as stop:
        two_stage = solved("two-stage")
        multistage = None if bounds_only else solved("multistage")
        by_the_paper = two_stage if isinstance(two_stage, Result) and not beyond else None
        known = [optimum(multistage)] if multistage else []
        if not (multistage or by_the_paper):  # the relaxation and its rounding stand in for the paper's bounds
            known.append(optimum(solved("multistage", "direct", plain=True)))
        adaptive = {stage: solved("adaptive", revise=(stage,)) for stage in stages}
        found: dict[str, Any] = {"paper_bounds": None, "case": None}
        notes = [f"The two-stage model has no plan. {two_stage.reason}"] if _infeasible(two_stage) else []
        if by_the_paper:
            say("Working out the paper's bounds")
            bounds, low, high = job.from_first(partial(_paper_bounds, by_the_paper, budget.take()))
            known.append(Span(low, high))
            found = {"paper_bounds": bounds, "case": guideline(bounds, two_stage.objective, delta1, delta2)}
        elif beyond:
            notes.append(f"The paper's bounds and guideline do not apply here: they do not cover {beyond}.")
        else:
            notes.append("The paper's bounds and guideline are left out, since they need a two-stage plan.")
        if extras and isinstance(multistage, Result):
            say("Planning for mean demand, and for each scenario as if it were known")
            yardsticks, left_out = job.from_first(lambda: _yardsticks(instance, budget.take()))
            found, notes = found | yardsticks, notes + left_out
        elif extras:
            notes.append("Perfect information and planning for the mean are left out, for want of a multistage plan.")
        found["interrupted"] = job.from_first(lambda: stop.requested)

    # A plan of a stiffer model is a plan of a freer one, and a bound on a freer one is a bound on a stiffer one.
    between = [optimum(each) for each in adaptive.values()]
    adapting = Span(max(each.low for each in known), min(each.high for each in (*known, *between, optimum(two_stage))))
    fixed = Span(max(each.low for each in (adapting, *between, optimum(two_stage))), two_stage.objective)
    low, high = difference(fixed, adapting)
    if paper := found["paper_bounds"]:
        high = min(high, paper.ub)
        low = min(max(low, paper.lb, paper.lb1), high)
    found["revisions"] = tuple(_revision(*each, fixed, adapting, high) for each in adaptive.items())
    return Value(two_stage, multistage, low, high, delta1=delta1, delta2=delta2, notes=tuple(notes), **found)


def _infeasible(outcome: Result | NoPlan) -> TypeGuard[NoPlan]:
    return outcome.status == "infeasible"


def _revision(stage: int, outcome: Result | NoPlan, fixed: Span, adapting: Span, most: float) -> Revision:
    own = Span(max(outcome.lower_bound, adapting.low), min(outcome.objective, fixed.high))
    saving = Span(*(min(end, most) for end in difference(fixed, own)))
    share = share_captured(fixed, own, adapting, rounding(outcome))
    return Revision(stage, outcome, None if _infeasible(outcome) else saving, share)


def _paper_bounds(two_stage: Result, options: Options) -> Findings:
    with threadpool_limits(1), closing(Threads(options.threads or 1)) as workers:
        return paper_bounds(two_stage, workers, options)


def _yardsticks(instance: Instance, options: Options) -> tuple[dict[str, Any], list[str]]:
    """The two as attributes of a `Value`, and the reason for any that is left out."""
    found: dict[str, Any] = {}
    notes, budget = [], Budget(options, 2)
    with threadpool_limits(1), closing(Threads(options.threads or 1)) as workers:
        try:
            found["mean_demand"], found["mean_demand_breaks"] = mean_demand_plan(instance, budget.take(), workers)
        except LeftOut as reason:
            notes.append(f"Planning for the mean is left out: {reason}")
        try:
            found["foresight"] = perfect_information(instance, budget.take())
        except LeftOut as reason:
            notes.append(f"Perfect information is left out: {reason}")
    return found, notes
