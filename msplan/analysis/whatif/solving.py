"""`what_if`: solve the cases side by side, each starting from the base's plan."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from msplan.analysis.commitments import Today, keeping, removed_today, restated, with_first_removals, without_removed
from msplan.analysis.optima import NoPlan, Span, attempt, figure_in_words, in_words, optimum, rounding
from msplan.analysis.proven import difference_in_words
from msplan.analysis.sharing import sharing
from msplan.analysis.whatif.answers import BASE, Answer, WhatIf, answer, decided_today
from msplan.analysis.whatif.cases import Edit, parse_cases
from msplan.analysis.whatif.edits import edited
from msplan.analysis.whatif.titles import title
from msplan.analysis.whatif.today import TODAY
from msplan.io.result.start import start_from
from msplan.io.tables.headings import standard
from msplan.io.wording import quoted
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.problem.result import Result
from msplan.problem.schedule import capacity_cost
from msplan.problem.start import Start
from msplan.problem.words import goal_of
from msplan.runtime.log import BriefLog
from msplan.runtime.options import DEFAULT_GAP, Options
from msplan.runtime.world import ONE_PROCESS

INFEASIBLE = "The base's {} are infeasible here."
UNKNOWN = "No plan that keeps the base's {} was found within the limits on work and time."


def what_if(
    base: Instance | Result,
    cases: str | Sequence[str],
    *,
    model: str = "multistage",
    revise: Sequence[int] = (),
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    work_limit: float | None = None,
    threads: int | None = None,
    log: Callable[[str], object] | None = None,
) -> WhatIf:
    """Solve `cases` such as "demand*1.3", "Kent.max_units=0" and "risk_weight=0,0.5,1" beside the base.

    The base is an instance, which is solved first, or a result, which also sets `model` and `revise`.
    `gap` and the limits hold for each solve. Under MPI every rank calls this, and the ranks share the cases.
    """
    with sharing(log) as team:
        if not isinstance(base, Instance | Result):
            raise InputError(f"what_if needs an Instance or a Result, not a {type(base).__name__}.")
        instance = base.instance if isinstance(base, Result) else base
        instance.refuse_rules("what-if cannot keep")
        refuse_doubtful(instance)
        edits = parse_cases([cases] if isinstance(cases, str) else list(cases))
        for name, each in edits.items():  # so that a fault shows before any solve
            _check_case(instance, name, each)
        options = Options(gap, time_limit, threads, revise=revise, work_limit=work_limit)
        (plan, best), goal = team.base(base, model, options), goal_of(instance)

        def solved(name: str, options: Options) -> tuple[Result | NoPlan, Answer]:
            own, kept = _case(edited(instance, edits[name]), plan, options, lambda text: team.say(f"  {name}, {text}"))
            if isinstance(kept, str) and any(standard(edit.datum) in TODAY for edit in edits[name]):
                kept = ""  # it needs no saying that a case which forces a decision rules out another
            row = answer(name, own, kept, plan, title(instance, edits[name]), best)
            change = row.proven_difference if isinstance(own, Result) else None
            beside = f", a difference of {difference_in_words(instance, change.shown(goal))}" if change else ""
            team.say(f"Solved {name}: {in_words(own, goal)}{beside}")
            return own, row

        found = team.each(solved, list(edits), replace(options, revise=plan.revise))
        results = {BASE: plan} | {row.case: own for own, row in found if isinstance(own, Result)}
        first = answer(BASE, plan, optimum(plan), plan, "the plan as it is")
        if best.objective < plan.objective - rounding(plan):
            first = first._replace(
                note=f"Differences count from the best plan, at {figure_in_words(best.objective, goal)}."
            )
        rows = first, *(row for _, row in found)
        return WhatIf(rows, results, team.interrupted())


def _check_case(instance: Instance, name: str, edits: Sequence[Edit]) -> None:
    case = edited(instance, edits)
    try:
        refuse_doubtful(case)
    except InputError as error:
        raise InputError(f"in the case {quoted(name)}, {error}") from None


def _case(
    instance: Instance, base: Result, options: Options, say: Callable[[str], object]
) -> tuple[Result | NoPlan, Span | str]:
    """The case's best plan, and its cost under today's decisions. Solving that first gives the other a start."""
    schedule, today = base.plan.schedule, Today.of(base.instance, base.plan.schedule).within(instance)
    goal, words = goal_of(base.instance), decided_today([base.instance, instance])
    same = restated(base.instance, schedule, instance, today.ordered)
    starts, kept, span = [start_from(base, instance)._replace(schedule=same, words="")], INFEASIBLE, None
    removed = removed_today(base, instance)
    rest = without_removed(instance, removed)
    left = today.removed - (instance.owned_units[0] - rest.owned_units[0])
    fixed, stated = keeping(rest, today._replace(removed=left))
    if fixed:
        start = starts[0]._replace(
            schedule=restated(rest, with_first_removals(instance, same, rest, left), fixed, stated)
        )
        price = float(capacity_cost(instance, same)[0] - capacity_cost(fixed, start.schedule)[0])  # that it leaves out
        log = BriefLog(lambda text: say(f"keeping the base's {words}, {text.strip()}"), goal, price)
        outcome = attempt(ONE_PROCESS, fixed, base.model, "auto", replace(options, starts=[start]), log)
        if isinstance(outcome, Result):
            whole = restated(fixed, outcome.plan.schedule, rest, today.ordered)
            whole = with_first_removals(rest, whole, instance, today.removed)
            starts.append(Start(whole))
            price = float(capacity_cost(instance, whole)[0] - capacity_cost(fixed, outcome.plan.schedule)[0])
            span = Span(outcome.lower_bound + price, outcome.objective + price)
        elif outcome.status != "infeasible":
            kept = UNKNOWN
    log = BriefLog(lambda text: say(text.strip()), goal)
    own = attempt(ONE_PROCESS, instance, base.model, "auto", replace(options, starts=starts), log)
    same_units = isinstance(own, Result) and (rest is instance or (own.plan.schedule.removed[0] == removed).all())
    if isinstance(own, Result) and same_units and Today.of(instance, own.plan.schedule).equals(today):
        span = Span(max(own.lower_bound, span.low if span else own.lower_bound), own.objective)
    return own, span or kept.format(words)
