"""Plan again at each stage of each path, as a planner would with `advance` and `solve`."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from msplan.analysis.optima import attempt
from msplan.analysis.reach import BY_DEMAND, except_at, sunk_stages, without_lost_limits
from msplan.analysis.rolling import nearest_child, one_stage_on
from msplan.analysis.shapes import levels_tell_all, spread
from msplan.problem import schema
from msplan.problem.arrays import Floats, Ints
from msplan.problem.completion import schedule_from_counts
from msplan.problem.instance import Instance
from msplan.problem.objections import refuse_doubtful
from msplan.problem.plan import usable_capacity
from msplan.problem.result import Result
from msplan.problem.rules import Limit
from msplan.problem.schedule import Schedule, capacity_cost, removed_units
from msplan.problem.start import Start
from msplan.runtime.log import SILENCE
from msplan.runtime.options import Options
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.world import ONE_PROCESS
from msplan.workers import Workers

PROHIBITIVE = 1e4  # times the dearest way to serve one amount
MOMENT = 1e-2  # of the shortest period: what one of duration 0 lasts when its demand must get a price


class Course(NamedTuple):
    """What a policy does along paths."""

    nodes: Ints  # (paths, stages) whose prices and unit capacities hold
    units: Callable[[slice], Floats]  # (paths, stages, facilities) for some of the paths
    capacity_cost: Floats  # (paths,), discounted


def follow(result: Result, nodes: Ints) -> Course:
    refuse_doubtful(result.instance)
    cost = capacity_cost(result.instance, result.plan.schedule)[nodes].sum(1)
    return Course(nodes, lambda some: result.plan.units[nodes[some]], cost)


def replan(
    result: Result, demand: Floats, nodes: Ints, options: Options, workers: Workers, log: Callable[[str], object]
) -> Course:
    """The first stage's decisions are the plan's own. `nodes` says which prices, outages and shapes of demand occur."""
    refuse_doubtful(result.instance)
    result.instance.refuse_rules("replanning cannot keep")
    done, spoken, bound = list[int](), time.monotonic(), not levels_tell_all(result.instance)

    def one(path: int) -> tuple[Floats, float]:
        nonlocal spoken
        if stop.requested:
            raise KeyboardInterrupt
        done.append(path)
        if time.monotonic() - spoken > SILENCE:
            spoken = time.monotonic()
            log(f"  Replanning path {len(done):,} of {len(demand):,}")
        return _along(result, demand[path], nodes[path], bound, replace(options, threads=1))

    with stop_on_signals() as stop:
        units, costs = map(np.array, zip(*workers.each(one, range(len(demand))), strict=True))
        if stop.requested:
            raise KeyboardInterrupt
    return Course(nodes, units.__getitem__, costs)


def _along(result: Result, demand: Floats, given: Ints, bound: bool, options: Options) -> tuple[Floats, float]:
    """The units in service at each stage of one path, and their discounted cost.

    If it is `bound` to the `given` nodes, they are the children that it advances to.
    """
    instance, schedule, origin = result.instance, result.plan.schedule, np.arange(len(result.instance.tree))
    units, cost = [schedule.units[0]], capacity_cost(instance, schedule)[0]
    needs = spread(instance, given, demand)
    for t in range(1, len(demand)):
        child = int(np.searchsorted(origin, given[t])) if bound else nearest_child(instance, demand[t])
        removed = removed_units(instance, schedule)
        instance, kept = one_stage_on(instance, schedule, child, needs[t])
        rest, origin = schedule.at(kept), origin[kept]
        schedule = schedule_from_counts(instance, rest.ordered, removed[kept], rest.units)._replace(open=rest.open)
        if sunk_stages(instance) < instance.tree.stages or instance.shrinks:  # or else nothing is left to decide
            revise = tuple(stage - t for stage in result.revise if stage - t > 1)
            model = "two-stage" if result.model == "adaptive" and not revise else result.model
            schedule = _solved(instance, model, replace(options, revise=revise, starts=[Start(schedule)]))
        units.append(schedule.units[0])
        cost += capacity_cost(instance, schedule)[0] * result.instance.discount[t]
    return np.array(units), float(cost)


def _solved(instance: Instance, model: str, options: Options) -> Schedule:
    outcomes = (attempt(ONE_PROCESS, each, model, "auto", options) for each in _concessions(instance))
    return next((each.plan.schedule for each in outcomes if isinstance(each, Result)), options.starts[0].schedule)


def _concessions(instance: Instance) -> Iterator[Instance]:
    """The instance, and ever easier ones: where not all can be met any more, a planner meets as much as possible."""
    yield instance
    if (eased_limits := without_lost_limits(instance)) is not instance:
        yield (instance := eased_limits)
    if instance.operations and sunk_stages(instance):
        yield (reachable := _within_reach(instance))
        instance = instance if instance.shrinks else reachable  # it may be that some units have to go
    duration, mandatory = instance.values("duration"), np.isinf(instance.shortage_cost)
    eased: dict[str, Any] = {"duration": np.where(duration > 0, duration, MOMENT * duration[duration > 0].min())}
    price = _prohibitive(instance)
    if mandatory.any():
        yield replace(instance, shortage_cost=np.minimum(instance.shortage_cost, price), **eased)
    floors = [one for one in instance.limits if one.of in BY_DEMAND and one.min > -np.inf]
    if floors or instance.uses("min_served") or any(one.of == "reserve" for one in instance.limits):
        promised = mandatory | (instance.values("min_served") > 0) | bool(floors)
        rest = (one._replace(min=-np.inf) if one in floors else one for one in instance.limits if one.of != "reserve")
        eased |= {"min_served": 0.0, "limits": tuple(one for one in rest if (one.min, one.max) != (-np.inf, np.inf))}
        yield replace(
            instance, shortage_cost=schema.compact(np.where(promised, price, instance.shortage_cost)), **eased
        )


def _within_reach(instance: Instance) -> Instance:
    """Without the demand of the stages that pass before any order can arrive, and the limits that it bears on.

    That demand is still there, so no unit is removed in those stages.
    """
    tree, sunk = instance.tree, sunk_stages(instance)
    early = list(range(1, sunk + 1))
    limits = [row for one in instance.limits for row in except_at(instance, one, early * (one.of in BY_DEMAND))]
    if instance.removes.any():
        limits += [Limit("held", "units", stage=t, min=float(instance.owned_units[t - 1].sum())) for t in early]
    return replace(instance, demand=(instance.demand.T * (tree.stage >= sunk)).T.copy(), limits=tuple(limits))


def _prohibitive(instance: Instance) -> float:
    years, size = np.ptp(instance.calendar.years), usable_capacity(instance, np.ones(1))
    duration, resale = instance.values("duration"), np.maximum(-instance.values("removal_cost"), 0)
    unit = (instance.at_nodes("build_cost") + resale + years * instance.at_nodes("maintenance_cost")).max()
    site = (instance.opening_cost + years * instance.fixed_cost).max()
    least = size[size > 0].min(initial=np.inf) * duration[duration > 0].min() / instance.values("load").max()
    rates = [each.cost for each in (instance.routes, instance.supply) if each]
    rates += [instance.values(name) for name in ("shortage_cost", "operating_cost", "price")]
    dearest = (unit + site) / least + max(np.max(each, initial=0, where=np.isfinite(each)) for each in rates)
    return float(min(PROHIBITIVE * (dearest or 1), schema.LARGEST))
