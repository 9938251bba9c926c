"""`explain`: solve a plan's questions side by side, each starting from that plan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np

from msplan.analysis.commitments import changes_today
from msplan.analysis.explain.explanation import ALTERNATIVES, Explanation, question_in_words
from msplan.analysis.explain.questions import Question, by_site, questions
from msplan.analysis.explain.reasons import DROP, EASE, Agreement, Alternative, Reason, Reasons
from msplan.analysis.optima import NoPlan, Span, attempt, rounding
from msplan.analysis.proven import Difference, difference_in_words
from msplan.analysis.sharing import sharing
from msplan.io.result.start import start_from
from msplan.problem.completion import schedule_from_orders
from msplan.problem.errors import InputError
from msplan.problem.objections import refuse_doubtful
from msplan.problem.result import Result, Status, Step, relative_gap
from msplan.problem.schedule import removed_units
from msplan.problem.start import Start
from msplan.problem.words import goal_of, listing
from msplan.runtime.log import BriefLog
from msplan.runtime.options import DEFAULT_GAP, Options
from msplan.runtime.world import ONE_PROCESS

WORK = 24.0  # units that all questions share unless a limit is given: well under a minute on two cores
DIFFERENT = 0.05  # the share of today's ordered capacity by which they must differ


def explain(
    plan: Result,
    *,
    near: float = 0.01,
    most: int = 12,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    work_limit: float | None = None,
    threads: int | None = None,
    log: Callable[[str], object] | None = None,
) -> Explanation:
    """What each site that orders now is worth, what others would cost, and what easing each binding limit gains.

    It asks about the `most` sites and limits that matter most. A plan is near-best if its objective is within the share
    `near` of the best that is found. `gap` and the limits hold for each solve, and without a limit the solves share 24
    units of work. Under MPI every rank calls this, and the ranks share the questions.
    """
    with sharing(log) as team:
        if not isinstance(plan, Result):
            raise InputError(f"explain needs a Result, not a {type(plan).__name__}; solve or read_result gives one.")
        if not (isinstance(near, Real) and 0 <= near <= 1):
            raise InputError(f"near is {near!r}; it must be a share from 0 to 1.")
        if not (isinstance(most, Integral) and most >= 1):
            raise InputError(f"most is {most!r}; it must be a whole number of at least 1.")
        refuse_doubtful(plan.instance)
        (asked, left_out), instance = team.job.from_first(lambda: questions(plan, most)), plan.instance
        if work_limit is None and time_limit is None:
            work_limit = WORK / max(len(asked), 4)
        options = Options(gap, time_limit, threads, revise=plan.revise, work_limit=work_limit)
        (base, best), goal = team.base(plan, plan.model, options), goal_of(instance)

        def solved(question: Question, options: Options) -> Result | NoPlan:
            own, words = question.instance(instance), question_in_words(instance, question.kind, question.subject)
            progress = BriefLog(lambda text: team.say(f"  {words}, {text.strip()}"), goal)
            options = replace(options, starts=_starts(best, question))
            outcome = attempt(ONE_PROCESS, own, base.model, "auto", options, progress)
            found = _reason(question, outcome, base, [best]).proven
            team.say(f"{words}: {difference_in_words(instance, found.shown(goal))}")
            return outcome

        outcomes = list(zip(asked, team.each(solved, asked, options), strict=True))
        return _explanation(base, best, outcomes, near, left_out, team.interrupted())


def _starts(base: Result, question: Question) -> list[Start]:
    """The plan, with the site's first orders put off by a stage, or with one unit brought forward."""
    instance, schedule, start = base.instance, base.plan.schedule, start_from(base, base.instance)._replace(words="")
    if question.kind == EASE:
        return [start]
    ordered, own = schedule.ordered.copy(), instance.sites.of_facility == question.site
    second = instance.tree.stage == 1
    if question.kind == DROP:
        moved = -ordered[0] * own
    else:
        price = instance.at_nodes("build_cost")[0] + instance.at_nodes("maintenance_cost")[0]
        able = np.flatnonzero(own & (instance.arrival[0] < instance.tree.stages))
        moved = np.arange(len(own)) == able[np.lexsort((price[able], ordered[second].sum(0)[able] == 0))[0]]
    ordered[0] += moved
    ordered[second] = (ordered[second] - moved).clip(0)
    new = schedule_from_orders(instance, ordered, removed=removed_units(instance, schedule))
    closes = instance.sites.closable & (np.arange(len(instance.sites.names)) != question.site)
    return [start._replace(schedule=new._replace(open=np.where(closes, schedule.open, new.open)))]


def _reason(question: Question, outcome: Result | NoPlan, base: Result, others: Sequence[Result] = ()) -> Reason:
    """A question only narrows the choice of plans, or only widens it, so the sign of its answer is known.

    The `others` are further plans of the instance, and any that the question allows may answer it better.
    """
    plans = base, *others
    own = min([outcome.objective, *(plan.objective for plan in plans if question.allows(plan))])
    best, sign = Span(base.lower_bound, min(plan.objective for plan in plans)), -1 if question.kind == EASE else 1
    found = Difference.between(Span(outcome.lower_bound, own), best, rounding(base), sign)
    note = " ".join(outcome.reason.split()) if isinstance(outcome, NoPlan) and own == math.inf else ""
    return Reason(question.kind, question.subject, *found.finite, note)


def _explanation(
    base: Result,
    solved: Result,
    outcomes: Sequence[tuple[Question, Result | NoPlan]],
    near: float,
    left_out: int,
    interrupted: bool,
) -> Explanation:
    instance, noise = base.instance, rounding(base)
    further = [solved, *(own for question, own in outcomes if question.kind != EASE and isinstance(own, Result))]
    by_orders = {
        (own.plan.schedule.ordered + 0.0).tobytes(): own for own in sorted(further, key=lambda own: -own.objective)
    }
    by_orders.pop((base.plan.schedule.ordered + 0.0).tobytes(), None)
    others = sorted(by_orders.values(), key=lambda own: own.objective)
    best = min([base.objective, *(own.objective for own in further)])
    reasons = [_reason(question, own, base, further) for question, own in outcomes]
    ceiling = best + near * abs(best) + noise
    close = [_of_the_instance(own, base) for own in others if own.objective <= ceiling]

    chosen = [base]
    for own in close:
        chosen += [own] * all(_differ(own, other) for other in chosen)
    plans = tuple(chosen[1 : ALTERNATIVES + 1])
    alternatives = [
        Alternative(own.objective - base.objective, listing(changes_today(own, base), 6), f"alternative-{k}")
        for k, own in enumerate(plans, 1)
    ]
    needed = {question.site for question, own in outcomes if question.kind == DROP and own.lower_bound > ceiling}
    counted = [base] * (base.objective <= ceiling or not close) + close
    ordered, first = np.array([own.plan.schedule.ordered[0] for own in counted], int), base.plan.schedule.ordered[0]
    agreement = [
        Agreement(instance.facilities[i], int(first[i]), int(own.min()), int(own.max()), int(site) in needed)
        for i, (own, site) in enumerate(zip(ordered.T, instance.sites.of_facility, strict=True))
        if own.any() or first[i]
    ]
    found = Reasons(tuple(sorted(reasons, key=_rank)), tuple(alternatives), tuple(agreement))
    return Explanation(base, found, plans, near, len(counted), left_out, interrupted)


def _differ(one: Result, other: Result) -> bool:
    """Whether two plans order at other sites now, and by more than a sliver of their capacity."""
    instance, orders = one.instance, [each.plan.schedule.ordered[0] for each in (one, other)]
    first, second = (by_site(instance, each * instance.unit_capacity.max(0)) for each in orders)
    moved = abs(first - second).sum() >= DIFFERENT * max(first.sum(), second.sum())
    return bool(moved and ((first > 0) != (second > 0)).any())


def _rank(reason: Reason) -> tuple[int, float]:
    """The dearest to drop, the cheapest to add and the best to ease come first."""
    estimate = math.inf if reason.difference is None else reason.difference
    return "dae".index(reason.question[0]), -estimate if reason.question == DROP else estimate


def _of_the_instance(own: Result, base: Result) -> Result:
    """A question's plan as one of the instance itself, for which only the base's bound holds."""
    bound = min(base.lower_bound, own.objective)
    proven = relative_gap(own.objective, bound) <= own.request.get("gap", 0)
    status, steps = Status.OPTIMAL if proven else Status.FEASIBLE, (Step(own.seconds, 0, bound, own.objective),)
    changes = {"method": "explain", "status": status, "lower_bound": bound, "steps": steps, "details": {}, "hints": {}}
    return replace(own, instance=base.instance, **changes)  # type: ignore[arg-type]
