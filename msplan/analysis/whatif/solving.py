"""`what_if`: solve the cases side by side, each starting from the base's plan."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from msplan.analysis.commitments import Today, keeping, restated
from msplan.analysis.optima import NoPlan, Span, attempt, in_words
from msplan.analysis.whatif.answers import WhatIf, answer, decided_today
from msplan.analysis.whatif.cases import parse_cases
from msplan.analysis.whatif.edits import edited
from msplan.api.solve import solve_on
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.schedule import capacity_cost
from msplan.problem.words import goal_of
from msplan.runtime.agreement import anywhere
from msplan.runtime.log import BriefLog
from msplan.runtime.options import DEFAULT_GAP, Options
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.world import ONE_PROCESS, world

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
    job = world()
    say = log if log and job.rank == 0 else lambda text: None
    with job.together(), stop_on_signals() as stop, threadpool_limits(1):
        if not isinstance(base, Instance | Result):
            raise InputError(f"what_if needs an Instance or a Result, not a {type(base).__name__}.")
        instance = base.instance if isinstance(base, Result) else base
        edits = parse_cases([cases] if isinstance(cases, str) else list(cases))
        for each in edits.values():  # so that a fault shows before any solve
            edited(instance, each)
        threads = job.cores if threads is None else threads
        options = Options(gap, time_limit, threads, revise=revise, work_limit=work_limit)
        if isinstance(base, Instance):
            base = solve_on(job, base, model, "auto", options, log=BriefLog(say))
            say(f"Solved the base: {in_words(base)}")
        plan, names, cores = base, list(edits), options.threads or 1
        mine = names[job.rank :: job.size]
        options = replace(options, revise=plan.revise, threads=max(cores // max(len(mine), 1), 1))

        def solved(name: str) -> tuple[str, tuple[Result | NoPlan, Span | str]]:
            progress = BriefLog(lambda text: say(f"  {name},{text[1:]}"))
            outcome = _case(edited(instance, edits[name]), plan, options, progress)
            say(f"Solved {name}: {in_words(outcome[0], goal_of(instance))}")
            return name, outcome

        with job.workers(job.size, cores) as workers:
            assert workers
            own = workers.each(solved, mine)
            workers.broadcast(None)  # waits without spinning
            found = dict(pair for part in workers.broadcast(workers.collect(own)) for pair in part)
        interrupted = anywhere(job, stop.requested)
    rows = {"base": (plan, Span(plan.lower_bound, plan.objective))} | {name: found[name] for name in names}
    results = {name: own for name, (own, _) in rows.items() if isinstance(own, Result)}
    return WhatIf(tuple(answer(name, own, kept, plan) for name, (own, kept) in rows.items()), results, interrupted)


def _case(instance: Instance, base: Result, options: Options, log: BriefLog) -> tuple[Result | NoPlan, Span | str]:
    """The case's best plan, and its cost under today's decisions. Solving that first gives the other a start."""
    schedule, today = base.plan.schedule, Today.of(base.instance, base.plan.schedule).within(instance)
    starts, kept, span = [restated(base.instance, schedule, instance, today.ordered)], INFEASIBLE, None
    fixed, stated = keeping(instance, today)
    if fixed:
        start = restated(base.instance, schedule, fixed, stated)
        outcome = attempt(ONE_PROCESS, fixed, base.model, "auto", replace(options, starts=[start]), log)
        if isinstance(outcome, Result):
            starts.append(whole := restated(fixed, outcome.plan.schedule, instance, today.ordered))
            price = float(capacity_cost(instance, whole)[0] - capacity_cost(fixed, outcome.plan.schedule)[0])
            span = Span(outcome.lower_bound + price, outcome.objective + price)
        elif outcome.status != "infeasible":
            kept = UNKNOWN
    own = attempt(ONE_PROCESS, instance, base.model, "auto", replace(options, starts=starts), log)
    if isinstance(own, Result) and Today.of(instance, own.plan.schedule).equals(today):
        span = Span(own.lower_bound, own.objective)
    return own, span or kept.format(decided_today([base.instance, instance]))
