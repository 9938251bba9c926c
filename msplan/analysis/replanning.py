"""Plan again at each stage of each path, as a planner would with `advance` and `solve`."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from msplan.analysis.optima import attempt
from msplan.analysis.rolling import nearest_child, one_stage_on
from msplan.problem.arrays import Floats, Ints
from msplan.problem.instance import Instance
from msplan.problem.plan import Schedule, capacity_cost
from msplan.problem.result import Result
from msplan.problem.schema import LARGEST
from msplan.runtime.log import SILENCE
from msplan.runtime.options import Options
from msplan.runtime.signals import stop_on_signals
from msplan.runtime.world import ONE_PROCESS
from msplan.workers import Workers

PROHIBITIVE = 1e4  # times the dearest way to serve one amount


class Course(NamedTuple):
    """What a policy does along paths."""

    nodes: Ints  # (paths, stages) whose prices and unit capacities hold
    units: Callable[[slice], Floats]  # (paths, stages, facilities) for some of the paths
    capacity_cost: Floats  # (paths,), discounted


def follow(result: Result, nodes: Ints) -> Course:
    cost = capacity_cost(result.instance, result.plan.schedule)[nodes].sum(1)
    return Course(nodes, lambda some: result.plan.units[nodes[some]], cost)


def replan(
    result: Result, demand: Floats, nodes: Ints, options: Options, workers: Workers, log: Callable[[str], object]
) -> Course:
    """The first orders are the plan's own. With data by node, `nodes` says which prices and outages occur."""
    done, spoken = list[int](), time.monotonic()

    def one(path: int) -> tuple[Floats, float]:
        nonlocal spoken
        if stop.requested:
            raise KeyboardInterrupt
        done.append(path)
        if time.monotonic() - spoken > SILENCE:
            spoken = time.monotonic()
            log(f"  Replanning path {len(done):,} of {len(demand):,}")
        return _along(result, demand[path], nodes[path], replace(options, threads=1))

    with stop_on_signals() as stop:
        units, costs = map(np.array, zip(*workers.each(one, range(len(demand))), strict=True))
        if stop.requested:
            raise KeyboardInterrupt
    return Course(nodes, units.__getitem__, costs)


def _along(result: Result, demand: Floats, given: Ints, options: Options) -> tuple[Floats, float]:
    """The units in service at each stage of one path, and their discounted cost."""
    instance, schedule, origin = result.instance, result.plan.schedule, np.arange(len(result.instance.tree))
    units, cost = [schedule.units[0]], capacity_cost(instance, schedule)[0]
    for t in range(1, len(demand)):
        child = (
            int(np.searchsorted(origin, given[t])) if result.instance.by_node else nearest_child(instance, demand[t])
        )
        instance, kept = one_stage_on(instance, schedule, child, demand[t])
        schedule, origin = Schedule._make(part[kept] for part in schedule), origin[kept]
        if instance.lead_time.min() < instance.tree.stages:  # or else no order could arrive
            revise = tuple(stage - t for stage in result.revise if stage - t > 1)
            model = "two-stage" if result.model == "adaptive" and not revise else result.model
            schedule = _solved(instance, model, replace(options, revise=revise, starts=[schedule]))
        units.append(schedule.units[0])
        cost += capacity_cost(instance, schedule)[0] * result.instance.discount[t]
    return np.array(units), float(cost)


def _solved(instance: Instance, model: str, options: Options) -> Schedule:
    """Where mandatory demand cannot be met any more, a planner meets as much as possible."""
    outcome = attempt(ONE_PROCESS, instance, model, "auto", options)
    if not isinstance(outcome, Result):
        price = np.minimum(instance.shortage_cost, _prohibitive(instance))
        outcome = attempt(ONE_PROCESS, replace(instance, shortage_cost=price), model, "auto", options)
    return outcome.plan.schedule if isinstance(outcome, Result) else options.starts[0]


def _prohibitive(instance: Instance) -> float:
    stages, size = instance.tree.stages, instance.at_nodes("unit_capacity")
    unit = (instance.at_nodes("build_cost") + stages * instance.at_nodes("maintenance_cost")).max()
    site = (instance.opening_cost + stages * instance.fixed_cost).max()
    others = np.r_[instance.routes.cost.ravel(), instance.shortage_cost]
    dearest = (unit + site) / size[size > 0].min(initial=np.inf) + others[np.isfinite(others)].max(initial=0)
    return float(min(PROHIBITIVE * (dearest or 1), LARGEST))
