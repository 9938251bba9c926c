"""`solve`: check the request, set up the ranks and threads, run a method, and write the result."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from msplan.engines.approximation.scope import check_request as check_scope
from msplan.engines.infeasibility.feasibility import check_feasible
from msplan.engines.rounding.engine import begin
from msplan.io.result.checkpoint import Checkpoint
from msplan.io.result.writer import SUMMARY, claimed_for_result, result_inputs
from msplan.io.tables.parquet import require_pyarrow
from msplan.model.decisions import decision_map
from msplan.model.share import Share
from msplan.problem.errors import InfeasibleError, InputError, MsplanError
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.problem.plan import Flows
from msplan.problem.result import Result
from msplan.problem.start import Start
from msplan.problem.words import counted
from msplan.runtime.claims import held_by_first
from msplan.runtime.footprint import check_memory, fits
from msplan.runtime.launcher import load_mpi
from msplan.runtime.log import Log, labelled
from msplan.runtime.options import DEFAULT_GAP, Options
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.world import World, world
from msplan.search import schedule
from msplan.search.checkpoints import Saver
from msplan.search.run import Run, model_for

if TYPE_CHECKING:
    from msplan.io.tables.text import TableLike

Folder = str | os.PathLike[str]


def solve(
    instance: Instance,
    model: str = "multistage",
    method: str = "auto",
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    threads: int | None = None,
    seed: int = 0,
    solver: str | None = None,
    plain: bool = False,
    bundles: int | None = None,
    cuts: str | None = None,
    binary: bool = False,
    iterations: int | None = None,
    out: Folder | None = None,
    resume: bool = False,
    checkpoint_every: float = 30.0,
    log: Callable[[str], object] | None = None,
    revise: Sequence[int] = (),
    work_limit: float | None = None,
    start: "Result | TableLike | None" = None,
    rules: Callable[[Any], object] | None = None,
    parquet: bool = False,
    force: bool = False,
) -> Result:
    """Find a plan, and prove that none is cheaper by more than the share `gap`.

    `model` is "multistage", "two-stage", or "adaptive" with the stages at which to `revise`. Unless they are given,
    `gap`, `work_limit` and `time_limit` are the instance's own if it has any; `math.inf` lifts a limit.
    `method` is "auto", "direct", "ef", "ph", "approx" or "sddip".
    `solver`, a Pyomo solver, and `bundles` are for "ph". `cuts`, such as "benders,lagrangian", `binary` states and
    a limit on `iterations` are for "sddip".
    `plain` leaves the paper's formulation, without added cuts and starting plans.
    `start` is a plan to begin from, even of slightly different data: a result, its folder, or a table of orders.
    `rules` is called with each scenario's Pyomo model, and adds linear constraints on its units, ordered, removed and
    open. The plan keeps them, and the bound holds for the plans that do.
    With `out`, the result is also written to that folder, with a checkpoint every `checkpoint_every` seconds on the
    way; `resume` continues from the one there, and `parquet` has the large tables written in that format.
    A file there that msplan did not write, or that has been changed since, is replaced only with `force`.
    `log`, such as `print`, gets each line of the log.

    A limit or Ctrl-C ends the solve with the best plan so far. A unit of `work_limit` takes about a second. The same
    instance, options, threads and ranks give the same result, unless the time limit or a signal cuts the solve short.
    Under MPI every rank calls this and gets the result, but only the first rank's holds the flows.
    """
    job = world()
    with job.together():
        options = Options(
            gap, time_limit, threads, seed, solver, plain, bundles,
            cuts=cuts, binary=binary, iterations=iterations, resume=resume, checkpoint_every=checkpoint_every,
            revise=revise, work_limit=work_limit, parquet=parquet,
        )  # fmt: skip
        if parquet:
            require_pyarrow()
        if rules is not None and isinstance(instance, Instance):
            from msplan.api.rules import with_rules

            instance = with_rules(job, instance, rules)
        if isinstance(instance, Instance):
            refuse_doubtful(instance)
        if start is not None and isinstance(instance, Instance):
            options = replace(options, starts=[job.from_first(lambda: _start(start, instance))])
        inputs = result_inputs(Path(start)) if isinstance(start, str | os.PathLike) else []
        own_log = Log(log if job.rank == 0 else None)
        return solve_on(job, instance, model, method, options, out, own_log, force=force, inputs=inputs)


def _start(given: "Result | TableLike", instance: Instance) -> Start:
    from msplan.api.given_schedule import given_plan
    from msplan.io.result.start import start_from

    path = Path(given) if isinstance(given, str | os.PathLike) else None
    if isinstance(given, Result) or (path and _names_a_result(path)):
        return start_from(given, instance)
    orders = given_plan(instance, given, None)[1]
    return Start(orders.schedule, words="; ".join(["from the given orders", *orders.notes]))


def _names_a_result(path: Path) -> bool:
    """A Parquet table may be a folder too."""
    if path.is_dir():
        return path.suffix != ".parquet" or (path / SUMMARY).exists()
    return not (path.exists() or path.suffix)


def solve_on(
    job: World,
    instance: Instance,
    model: str,
    method: str,
    options: Options,
    out: Folder | None = None,
    log: Log | None = None,
    *,
    force: bool = False,
    inputs: Sequence[Path] = (),
) -> Result:
    """`solve` on the given processes. The result replaces none of the `inputs`."""
    started = time.monotonic()
    asked, (method, ranks) = method, _choose(job, instance, model, method, options)
    steps = schedule.METHODS[method] if asked == method else schedule.HEDGED_AUTO
    # The approximation is the paper's, as published.
    options = replace(options.for_instance(instance), plain=options.plain or method == "approx")
    threads = options.threads or (job.from_first(lambda: job.cores_alone) if ranks == 1 else job.least_cores)
    log, sharers = log or Log(None), min(ranks, job.neighbours)
    split = method in ("auto", "direct") and not options.fixed and schedule.starts_split(instance, ranks)
    if job.rank < ranks:
        check_memory(instance, method, options.solver, ranks, sharers, split)

    # The work is split by node, so a BLAS with threads of its own would only crowd the cores.
    with ExitStack() as stack:
        saver = checkpoint = None
        if out is not None:
            claim = claimed_for_result(
                out, instance, parquet=options.parquet, resume=options.resume, force=force, inputs=inputs
            )
            output = stack.enter_context(held_by_first(job, claim))
            saver = Saver(Path(out), output, options.checkpoint_every, options.parquet)
        if options.resume:
            found = _checkpoint(job, saver, instance, model, options)
            if isinstance(found, Start):
                options = replace(options, starts=[*options.starts, found], resume=False)
            else:
                checkpoint = found
        log.introduce(instance)
        workers = stack.enter_context(job.workers(ranks, threads))
        share = Share.of_rank(instance, workers) if split and workers else Share.everything(instance)
        parts = model_for(share, decision_map(share.instance.tree, model, options.revise), options.plain, options.fixed)
        check_feasible(parts)
        _announce(log, f"{model} by {method}", options, ranks, job.size, threads)
        stop = stack.enter_context(stop_on_signals())
        stack.enter_context(threadpool_limits(1))
        outcome: Result | MsplanError | None = None
        if workers:
            run = Run(parts, options, workers, log, stop, started)
            run.progress.method = method.replace("auto", "direct")
            run.may_widen = not (split and workers.any(not fits(instance, method, ranks, sharers)))
            del parts, share  # or they would stay beside the whole model
            try:
                _follow(run, steps, saver, checkpoint)
            except MsplanError as error:
                if ranks > 1 and not isinstance(error, InfeasibleError):
                    raise
                outcome = run.model.doubted(error)  # every rank at work has it, and the idle ones must hear of it too
            else:
                outcome = _conclude(run, saver)

        def deliver() -> dict[str, Any]:
            if isinstance(outcome, MsplanError):
                raise outcome
            assert outcome
            return vars(outcome) | {"instance": None, "plan": replace(outcome.plan, flows=Flows.join([]))}

        fields = job.from_first(deliver)
    return outcome if isinstance(outcome, Result) and job.rank == 0 else replace(Result(**fields), instance=instance)


def _announce(log: Log, task: str, options: Options, ranks: int, size: int, threads: int) -> None:
    place = counted(threads, "thread") if size == 1 else f"{ranks} of {size} ranks, {counted(threads, 'thread')} each"
    limits = {"units of work": options.work_limit, "s": options.time_limit}
    within = "".join(f" or {limit:g} {name}" for name, limit in limits.items() if limit not in (None, math.inf))
    log.line(labelled("Solving", f"{task}, to a gap of {100 * options.gap:g}%{within}, on {place}"))
    for start in (start for start in options.starts if start.words):
        log.line(labelled("Starting", start.words))


def _conclude(run: Run, saver: Saver | None) -> Result | MsplanError | None:
    """The first rank's result, with all the flows and saved, or why there is none. Other shares help it."""
    share = run.model.share
    if run.workers.rank and not share.is_split:
        return None
    try:
        result = run.result()
        result = replace(result, plan=replace(result.plan, flows=share.collected_flows(result.plan.flows)))
        if saver:
            saver.finish(run, result)
    except MsplanError as error:
        return error
    return result


def _follow(run: Run, steps: tuple[schedule.Step, ...], saver: Saver | None, checkpoint: Checkpoint | None) -> None:
    begin(run)
    if saver:
        if checkpoint:
            saver.restore(run, checkpoint)
        elif run.options.resume:
            run.log.line(labelled("Note", f"{saver.folder} has no checkpoint, so the solve starts afresh."))
        saver.watch(run)
    run.record()
    schedule.follow(run, steps)
    run.record(always=True)


def _checkpoint(
    job: World, saver: Saver | None, instance: Instance, model: str, options: Options
) -> Checkpoint | Start | None:
    if saver is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    revise = decision_map(instance.tree, model, options.revise).revise
    return job.from_first(lambda: saver.find(instance, model, revise))


def _choose(job: World, instance: Instance, model: str, method: str, options: Options) -> tuple[str, int]:
    """The method to run, and on how many ranks."""
    if not isinstance(instance, Instance):
        raise InputError(f"solve needs an Instance, not a {type(instance).__name__}; read_instance reads a folder.")
    decision_map(instance.tree, model, options.revise)
    if method not in schedule.METHODS:
        raise InputError(f'the method "{method}" is unknown; choose one of {", ".join(schedule.METHODS)}.')
    if method == "approx":
        check_scope(instance, model)
    if method == "sddip":
        from msplan.engines.sddip.request import check_request

        check_request(instance, model, options)
    elif options.cuts is not None or options.binary or options.iterations is not None:
        raise InputError(f"cuts, binary and iterations are options of the method sddip, not of {method}.")
    ranks = min(job.size, len(instance.tree.scenarios), options.bundles or job.size)
    hedging = options.solver is not None or options.bundles is not None
    if method == "auto" and hedging:
        method = "ph"
    if method != "ph":
        if hedging:
            raise InputError(f"a solver and a number of bundles are options of the method ph, not of {method}.")
        return method, job.size if method in ("auto", "direct") and not schedule.is_small(instance) else 1
    load_mpi()
    if options.solver is not None:
        from msplan.solvers.pyomo.plugin import check_solver

        check_solver(options.solver)
    return method, ranks
