"""`advance`: the instance one stage on, for the next round of planning."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from msplan.analysis.commitments import on_order
from msplan.analysis.paths import distances
from msplan.analysis.shapes import levels, spread
from msplan.analysis.transplant import transplanted
from msplan.io.observed import observed_demand
from msplan.io.wording import quoted, suggestion
from msplan.model import features
from msplan.problem.arrays import Floats, Ints, ratio
from msplan.problem.errors import InputError
from msplan.problem.instance import Instance
from msplan.problem.result import Result
from msplan.problem.rules import Existing
from msplan.problem.schedule import Schedule
from msplan.problem.schema import LARGEST
from msplan.problem.tree import Tree
from msplan.problem.words import listing

if TYPE_CHECKING:
    from msplan.io.tables.text import TableLike


def advance(
    result: Result, to: str | None = None, *, demand: "TableLike | Mapping[Any, Any] | None" = None
) -> Instance:
    """The instance one stage on, in which the plan's first orders and openings are existing units and open sites.

    Its tree is the subtree of the root's child `to`. Or give the `demand` that really came, for each customer: it
    becomes the root, and the nearest child's subtree is rescaled to it. Money is discounted to the new first stage.
    With products, a table has a `product` column, and a mapping has the keys (customer, product).
    """
    if not isinstance(result, Result):
        raise InputError(f"advance needs a Result, not a {type(result).__name__}; read_result reads a folder.")
    instance, tree = result.instance, result.instance.tree
    if (to is None) == (demand is None):
        raise InputError("advance needs either the node to go to, or the demand that came.")
    if tree.stages < 2:
        raise InputError("the tree has only one stage, so there is no next one. Fit a new tree with msplan fit.")
    if demand is not None:
        came = observed_demand(demand, instance)
        by_period = came.ndim == 3
        child = nearest_child(instance, levels(instance, came[None])[0] if by_period else came)
        needs = came if by_period else spread(instance, np.array([child]), came)[0]
        return one_stage_on(instance, result.plan.schedule, child, needs)[0]
    children = [name.strip() for name in tree.nodes[tree.levels[1]]]
    if (name := str(to).strip()) not in children:
        hint = suggestion(name, children) * (name not in tree.nodes)
        choices = listing(list(map(quoted, children)))
        raise InputError(f"{quoted(name)} is not a node of the next stage, which has {choices}.{hint}")
    return one_stage_on(instance, result.plan.schedule, 1 + children.index(name))[0]


def nearest_child(instance: Instance, demand: Floats) -> int:
    """To these levels of demand. Of two that are as near, the likelier."""
    children = instance.tree.levels[1]
    apart = distances(instance, levels(instance, instance.needs[children]), demand)
    return 1 + int(np.lexsort((-instance.tree.conditional[children], apart))[0])


def one_stage_on(
    instance: Instance, schedule: Schedule, child: int, came: Floats | None = None
) -> tuple[Instance, Ints]:
    """The new instance, and the places of its nodes in the old tree. `came` is (periods, products, customers)."""
    old = instance.tree
    nodes = np.flatnonzero(old.path_sums(1.0 * (np.arange(len(old)) == child)))
    parent, chance = np.r_[-1, np.searchsorted(nodes, old.parent[nodes[1:]])], np.r_[1.0, old.conditional[nodes[1:]]]
    tree = Tree(tuple(old.nodes[n] for n in nodes), parent, old.stage[nodes] - 1, chance)
    limits = tuple(one._replace(stage=one.stage and one.stage - 1) for one in instance.limits if one.stage != 1)
    return transplanted(
        instance,
        tree,
        lambda values: values[nodes],
        np.arange(1, old.stages),
        demand=instance.demand[nodes] if came is None else _rescaled(instance, nodes, came),
        existing=_owned(instance, schedule),
        limits=limits,
        columns=tuple((name, own) for name, own in instance.columns if any(one.times == name for one in limits)),
        stage_names=instance.stage_names[1:],
        risk_weight=np.r_[0.0, instance.risk_weight[2:]],
        confidence=np.r_[0.0, instance.confidence[2:]],
        notes=(),
        **{name: values for carry in features.hooks("carry") for name, values in carry(instance, schedule).items()},
    ), nodes


def _rescaled(instance: Instance, nodes: Ints, came: Floats) -> Floats:
    """In proportion for each product of each customer; where none was expected, what came is added."""
    needs = instance.needs[nodes]
    expected, level = levels(instance, np.stack([needs[0], came])).reshape(2, *came.shape[1:])
    later = np.where(expected > 0, needs[1:] * ratio(level, expected), needs[1:] + came * (level > 0))
    return np.concatenate([came[None], np.minimum(later, LARGEST)]).reshape(-1, *instance.demand.shape[1:])


def _owned(instance: Instance, schedule: Schedule) -> tuple[Existing, ...]:
    """A row of 0 units keeps a site open that has none left."""
    rows = [
        Existing(row.facility, row.units, max(row.first_stage - 1, 1), row.last_stage and row.last_stage - 1)
        for row in (*instance.existing, *on_order(instance, schedule.ordered[0]))
        if row.last_stage != 1
    ]
    sites = instance.sites
    bare = (schedule.open[0] > 0) & (sites.opening_cost + sites.fixed_cost > 0)
    bare[sites.of_facility[[*np.flatnonzero(instance.initial_units), *(row.facility for row in rows)]]] = False
    return *rows, *(Existing(int(np.argmax(sites.of_facility == s)), 0.0) for s in np.flatnonzero(bare))
