"""The rows of the page's tables."""

from typing import NamedTuple

import numpy as np

from msplan.problem.actions import Actions, actions_at
from msplan.problem.result import Result
from msplan.problem.schedule import added_units, removed_units, retired_units
from msplan.problem.words import largest_first, ordering_now
from msplan.report.figures import paid, spread

MOST_SITES = 60
MOST_STAGES = 8
MOST_NODES = 40


class Build(NamedTuple):
    """What one facility orders at the first stage, and what it then has in service."""

    facility: str
    held: int
    added: int
    units: int
    capacity: float
    build_cost: float  # as paid
    maintenance_cost: float
    ordered: int
    first_stage: int  # in which the order serves


class Removal(NamedTuple):
    """What one facility takes out of service at the first stage."""

    facility: str
    held: int
    removed: int
    units: int  # in service afterwards
    cost: float  # negative for a resale


class Capacity(NamedTuple):
    """For each site listed, and for all together, a mean, a least and a most at each stage listed."""

    stages: list[int]
    sites: list[tuple[str, list[list[float]]]]
    total: list[list[float]]
    largest: float  # mean of one site
    unlisted: int
    unused: int


class Branch(NamedTuple):
    node: str
    stage: int
    probability: float
    demand: float
    added: float
    units: float
    cost: float
    ordered: float
    retired: float
    actions: Actions


def build_now(result: Result) -> list[Build]:
    """The facilities that order now, the largest order first."""
    instance, schedule = result.instance, result.plan.schedule
    held, units, ordered = instance.owned_units[0], schedule.units[0], schedule.ordered[0]
    added = added_units(instance, schedule)[0] if instance.removes.any() else units - held
    size, price, upkeep = (instance.at_nodes(name)[0] for name in ("unit_capacity", "build_cost", "maintenance_cost"))
    return [
        Build(
            instance.facilities[i],
            int(held[i]),
            int(added[i]),
            int(units[i]),
            float(units[i] * size[i]),
            float(ordered[i] * price[i]),
            float(units[i] * upkeep[i]),
            int(ordered[i]),
            1 + int(instance.arrival[0, i]),
        )
        for i in ordering_now(schedule)
    ]


def remove_now(result: Result) -> list[Removal]:
    """The facilities that remove units now, the largest removal first."""
    instance, units = result.instance, result.plan.units[0]
    held, removed = instance.owned_units[0], removed_units(instance, result.plan.schedule)[0]
    price = instance.values("removal_cost")[0]
    return [
        Removal(instance.facilities[i], int(held[i]), int(removed[i]), int(units[i]), float(removed[i] * price[i]))
        for i in largest_first(removed)
    ]


def capacity(result: Result) -> Capacity:
    tree, units = result.instance.tree, result.plan.units
    stages = np.linspace(0, tree.stages - 1, min(tree.stages, MOST_STAGES)).round().astype(int)
    each, total = (np.stack(spread(tree, values), axis=-1)[stages] for values in (units, units.sum(1)))
    held = units.any(0) | (result.instance.owned_units[0] > 0)
    used = [i for i in np.argsort(-each[-1, :, 0], kind="stable") if held[i]]
    sites = [(result.instance.facilities[i], each[:, i].tolist()) for i in used[:MOST_SITES]]
    largest, unused = float(each[..., 0].max()), units.shape[1] - len(used)
    return Capacity((stages + 1).tolist(), sites, total.tolist(), largest, len(used) - len(sites), unused)


def branches(result: Result) -> list[Branch]:
    """Every node, each before its children; nothing for a tree too large to read as a table."""
    instance, plan, tree = result.instance, result.plan, result.instance.tree
    if len(tree) > MOST_NODES:
        return []
    order = dict.fromkeys(tree.paths(np.arange(len(tree))[tree.leaves]).ravel().tolist())
    totals = instance.total_demand, added_units(instance, plan.schedule).sum(1), plan.units.sum(1)
    turnover = plan.schedule.ordered.sum(1), retired_units(instance, plan.schedule).sum(1)
    cost, actions = paid(result), actions_at(instance, plan.schedule, range(len(tree)))
    rows = list(map(Branch, tree.nodes, (tree.stage + 1).tolist(), tree.probability, *totals, cost, *turnover, actions))
    return [rows[n] for n in order]
