"""The exact cost of capacity that the user chose."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from msplan.api.given_schedule import given_plan
from msplan.api.solve import solve_on
from msplan.engines.infeasibility.feasibility import nearest, short_customers
from msplan.io.orders import Orders
from msplan.io.tables.text import TableLike
from msplan.model.decisions import decision_map
from msplan.model.fixed import Fixed
from msplan.model.model import build_model, build_service
from msplan.problem.arrays import Floats, Ints
from msplan.problem.check import schedule_fault
from msplan.problem.completion import schedule_from_orders
from msplan.problem.errors import InfeasibleError, InputError
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.problem.plan import price_plan
from msplan.problem.result import Result, Status, Step, relative_gap
from msplan.problem.schedule import removed_units
from msplan.problem.words import some_of
from msplan.runtime.log import Log, labelled
from msplan.runtime.options import DEFAULT_GAP, Options
from msplan.runtime.world import world
from msplan.search.lagrangian import dual_bound, plain_prices
from msplan.solvers.transport import Transport

if TYPE_CHECKING:
    import pandas as pd


def evaluate(
    instance: Instance,
    units: "ArrayLike | TableLike",
    model: str = "multistage",
    *,
    sites: "ArrayLike | pd.DataFrame | None" = None,
    revise: Sequence[int] = (),
    then_adapt: bool = True,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    work_limit: float | None = None,
    threads: int | None = None,
    log: Callable[[str], object] | None = None,
    rules: Callable[[Any], object] | None = None,
) -> Result:
    """The exact cost of a plan of your own, with every node served at least cost.

    The plan is a table of orders, as a file or a data frame. It has the columns facility and ordered, and perhaps stage
    or node, removed, opened and closed. What it leaves out is 0, and a row without a stage or a node is for today.
    Only the stages that it names are fixed, and the others are planned within `gap` and the limits. With
    `then_adapt=False`, nothing is ordered at those others.

    Or `units` gives all units in service: as an array (nodes, facilities) in the order of `instance.tree.nodes` and
    `instance.facilities`, or as a table with the columns node, facility and units. Of a `Result.capacity`, edit either
    units or ordered. Without a column removed, the removals follow from the units.
    A site opens with its first order and never closes, unless `sites` says when it is open: an array (nodes, sites) of
    0 and 1 in the order of `instance.sites.names`, or a data frame with the columns node, site and open.

    The lower bound is a quick one that holds for every plan of `model`; `solve` proves a sharper one. `rules` is as for
    `solve`. Under MPI every rank calls this, though one may do so alone if there are no rules and no stages to plan.
    """
    started, say = time.monotonic(), log or (lambda text: None)
    if not isinstance(instance, Instance):
        raise InputError(f"evaluate needs an Instance, not a {type(instance).__name__}; read_instance reads a folder.")
    if rules is not None:
        from msplan.api.rules import with_rules

        with world().together():
            instance = with_rules(world(), instance, rules)
    refuse_doubtful(instance)
    decisions, (source, given) = decision_map(instance.tree, model, revise), given_plan(instance, units, sites)
    for note in given.notes:
        say(labelled("Note", note))
    schedule, alike = given.schedule, decisions.first_node[decisions.of_node]
    if then_adapt and not given.stages.all():
        if fault := _fault_within(instance, given, alike):
            raise InputError(f"{source}: {fault}.")
        options = Options(gap, time_limit, threads, revise=revise, work_limit=work_limit)
        return _adapted(instance, model, replace(options, fixed=Fixed(schedule, given.stages)), Log(log))
    if fault := schedule_fault(instance, schedule, alike):
        raise InputError(f"{source}: {fault}.")

    transport = Transport(build_service(instance))
    flows, _, short = transport.serve(np.arange(len(instance.tree)), schedule.units)
    for node in np.flatnonzero(short).tolist()[:1]:
        later = not given.stages[instance.tree.stage[node]] and node
        hint = " Or let msplan plan the stages that the orders leave out, without --no-then-adapt." * bool(later)
        raise InfeasibleError(_explain(instance, transport, node, schedule.units[node]) + hint)
    plan = price_plan(instance, schedule, flows)
    result = Result(instance, model, "evaluate", Status.FEASIBLE, plan, -np.inf, 0.0, revise=decisions.revise)
    return _with_bound(replace(result, seconds=time.monotonic() - started))


def _fault_within(instance: Instance, given: Orders, alike: Ints) -> str | None:
    """A fault that no decision of another stage can mend. After the first such stage, only the orders are judged."""
    tree, schedule, settled = instance.tree, given.schedule, np.logical_and.accumulate(given.stages)
    limits = [
        limit._replace(stage=t + 1, min=limit.min if settled[t] else -np.inf)
        for limit in instance.limits
        for t in range((limit.since or 1) - 1, tree.stages)
        if limit.stage in (None, t + 1) and (settled[t] or (limit.of == "ordered" and not limit.times))
    ]
    most: dict[str, Any] = {"max_units": np.where(instance.removes, np.inf, instance.max_units)}
    early, is_open = replace(instance, limits=tuple(limits), **most), schedule.open.copy()
    for level in tree.levels[settled.sum() :]:
        before = is_open[tree.parent[level]] if level.start else instance.sites.already_open
        is_open[level] = np.maximum(is_open[level], before)
    removed = removed_units(instance, schedule) * settled[tree.stage, None]
    return schedule_fault(early, schedule_from_orders(early, schedule.ordered, is_open, removed), alike)


def _adapted(instance: Instance, model: str, options: Options, log: Log) -> Result:
    """The solve's own bound holds only for the plans that keep the fixed stages, so it goes among the details."""
    assert options.fixed
    job, stages = world(), (np.flatnonzero(options.fixed.stages) + 1).tolist()
    with job.together():
        found = solve_on(job, instance, model, "auto", options, log=log if job.rank == 0 else None)
    details = {"fixed_stages": stages, "adapted_bound": found.lower_bound, "adapted_gap": found.gap}
    return _with_bound(replace(found, method="evaluate", details=details, hints={}))


def _with_bound(result: Result) -> Result:
    """With a quick bound on all plans of its model."""
    instance, plan = result.instance, result.plan
    parts = build_model(instance, decision_map(instance.tree, result.model, result.revise))
    bound = min(dual_bound(parts, plain_prices(parts, plan.node_cost)) - parts.lift, plan.objective)
    proven = relative_gap(plan.objective, bound) <= Options().for_instance(instance).gap
    status = result.status if result.status is Status.INTERRUPTED else Status.OPTIMAL if proven else Status.FEASIBLE
    return replace(result, lower_bound=bound, status=status, steps=(Step(result.seconds, 0, bound, plan.objective),))


def _explain(instance: Instance, transport: Transport, node: int, units: Floats) -> str:
    bottleneck = transport.bottleneck(node, units)
    assert bottleneck is not None
    service, sites = transport.service, some_of(instance.facilities, bottleneck.facilities)
    start = f'Infeasible at node "{instance.tree.nodes[node]}"'
    if bottleneck.link >= 0:
        figure = nearest(service, bottleneck.slot, bottleneck.link, bottleneck.shortfall)
        rule, remedy = service.links.names[bottleneck.link].about, f", or add units ({sites})" * bool(sites)
        return f"{start}: with these units, {rule} comes no nearer than {figure}.\nEase it{remedy}."
    who, need, when = short_customers(instance, service, bottleneck)
    return (
        f"{start}{when}: these units leave {bottleneck.shortfall:,.10g} unmet of the {need:,.12g} needed by {who}.\n"
        f"{f'Add units within reach ({sites})' if sites else 'Add a route'}, or set a shortage_cost."
    )
